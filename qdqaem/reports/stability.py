"""The stability of a fit's clusters, for a terminal, JSON and the report."""

import textwrap
from typing import Any

import numpy as np

from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import describe
from qdqaem.reports.html import Page
from qdqaem.reports.tabular import text_table
from qdqaem.studies.stability.result import DISSOLVES, HOLDS_UP, Stability

_MOST_IN_TEXT, _MOST_IN_PAGE, _LINE = 40, 500, 100
_ERRORS = "Estimates, with their standard errors"


def stability_document(result: Stability) -> dict[str, Any]:
    """The value of the JSON key "stability"."""
    verdicts, clusters = result.verdicts, range(len(result.jaccard))
    return {
        "n_refits": result.n_refits,
        "jaccard": result.jaccard,
        "verdicts": [verdicts.get(cluster) for cluster in clusters],
        "traits": [result.traits.get(cluster) for cluster in clusters],
        "stderr": result.stderr,
    }


def stability_text(model: BaseMixture, result: Stability) -> str:
    """The sentences and the standard errors."""
    lines = (textwrap.fill(line, _LINE, subsequent_indent="  ") for line in result.sentences())
    errors = text_table(*_error_table(model, result, _MOST_IN_TEXT))
    return "\n".join([result.title, *lines, "", _ERRORS, errors])


def add_stability(page: Page, model: BaseMixture, result: Stability) -> None:
    """Add the report's section on which clusters hold up."""
    page.heading("Which clusters hold up")
    for sentence in result.sentences():
        page.paragraph(sentence)
    page.paragraph(
        f"{result.title}: the Jaccard index is 1 if every refit finds the cluster's very rows. A "
        f"cluster holds up from {HOLDS_UP}, and does not below {DISSOLVES}. One that holds up can "
        "still be a slice of a skewed or curved cloud, so look at the picture too."
    )
    caption = (
        f"{_ERRORS} in brackets. For a cluster that holds up, 1.96 standard errors on either side "
        "make a 95 % interval."
    )
    page.table(*_error_table(model, result, _MOST_IN_PAGE), caption=caption)


def _error_table(
    model: BaseMixture, result: Stability, most: int
) -> tuple[list[str], list[list[str]]]:
    """A column for each cluster, with its weight and its first `most` characteristic numbers."""
    fitted = describe(model)
    rows = [("weight", fitted.parameters["weights"], result.stderr["weights"])]
    # Profiles pick entries of the parameters, so raising those by their errors shows which.
    raised = {n: fitted.parameters[n] + np.nan_to_num(error) for n, error in result.stderr.items()}
    shown, above = fitted.profiles(), fitted.profiles(fitted.parameters | raised)
    if shown is not None and above is not None:
        rows += zip(
            shown.labels[:most], shown.values.T, (above.values - shown.values).T, strict=False
        )
    cells = [
        [label, *(_with_error(float(values[k]), float(errors[k])) for k in fitted.used)]
        for label, values, errors in rows
    ]
    return ["cluster", *map(str, fitted.used)], cells


def _with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to as many decimals."""
    if not error > 0:
        return f"{value:.4g} (-)"
    decimals = 1 - int(f"{error:.1e}".partition("e")[2])
    if decimals > 8 or abs(value) > 1e15:
        return f"{value:.6g} ({error:.2g})"
    return f"{value:.{max(decimals, 0)}f} ({error:.{max(decimals, 0)}f})"
