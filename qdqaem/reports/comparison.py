"""Telling a comparison as text, as JSON and as files."""

import textwrap
from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from qdqaem.atomic import all_or_nothing
from qdqaem.reports.tabular import text_table
from qdqaem.studies.comparison.result import Comparison
from qdqaem.studies.comparison.rows import listing

if TYPE_CHECKING:
    from qdqaem.reports.html import Page

_FORMAT_VERSION = 1

_ERROR_MEANING = (
    "The error of a setting is measured against the exact E step, at the worst of the first, "
    "middle and last annealed iterations. It is the largest of the errors in the responsibilities "
    "and, after one M step, in the mixing weights and the components."
)
# A title, an explanation and the columns of each table of details.
_DETAILS = (
    (
        "Errors of each quantity",
        "Responsibilities: the mean total variation from the exact ones. Mixing weights: the "
        "largest difference. Means: the largest shift, as a share of the component's standard "
        "deviation. Covariances: the largest relative error of a variance in any direction. "
        "Components, in other families: the largest relative change of a component's density.",
        ("mean_tv_error", "mixing_error", "means_error", "covariance_error", "density_error"),
    ),
    (
        "Where the error in the responsibilities comes from",
        "The product formula, the finite number of shots and a device's noise each add to it.",
        ("trotter_error", "shot_error", "device_error"),
    ),
    (
        "Cost of one E step",
        "Qubits, depth and gates are those of one sample's circuit. A shot is kept if every "
        "ancilla reads 0. With a power above 1, the circuit cools only to β divided by it, and a "
        "classical matrix power does the rest.",
        ("qubits", "depth", "two_qubit_gates", "power", "kept_share", "device_seconds"),
    ),
    (
        "Whole fits",
        "Same labels is the share of the samples that are labelled as in the exact fit. To save "
        "time, only the recommended setting's fit runs on Aer. The fits on trotter multiply out "
        "the same circuit's probabilities, and draw the same shots from them.",
        ("fit_backend", "circuit_e_steps", "log_likelihood", "label_agreement"),
    ),
)


def as_document(comparison: Comparison) -> dict[str, Any]:
    """Everything but the traces, for JSON, with the recommendation first."""
    names = [field.name for field in fields(comparison) if field.name not in ("traces", "by_gamma")]
    names.sort(key=lambda name: name not in ("recommendation", "device_recommendation", "advice"))
    sweep = [{"gamma": gamma} | as_document(part) for gamma, part in comparison.by_gamma.items()]
    document = {name: getattr(comparison, name) for name in names}
    return {"format_version": _FORMAT_VERSION, **document, "by_gamma": sweep}


def as_text(comparison: Comparison) -> str:
    """The advice and then the tables behind it, for a terminal. A sweep has the advice alone."""
    notes = [textwrap.fill(note, 100) for note in (comparison.scope(), _ERROR_MEANING)]
    sweep = comparison.sweep_tables()
    tables = [f"{title}\n\n{text_table(*table)}" for title, table in sweep or comparison.overview()]
    return "\n\n".join([*tables, *notes] if sweep else [str(comparison), *notes, *tables])


def output_paths(folder: Path) -> list[Path]:
    """Every file that `write_outputs` makes."""
    return [folder / name for name in ("comparison.csv", "stages.csv", "report.html")]


def write_outputs(
    folder: Path, comparison: Comparison, source: str, columns: Sequence[str]
) -> None:
    """Write the rows, the rows by stage, and a page about the table `source` and its `columns`."""
    from qdqaem.io.csv_output import write_csv

    *tables, page_path = output_paths(folder)
    with all_or_nothing():
        for path, name in zip(tables, ("rows", "stage_rows"), strict=True):
            table = [row for part in comparison.parts for row in getattr(part, name)]
            # As objects, since pandas would turn a column of integers and None into floats.
            write_csv(pd.DataFrame(table, dtype=object), path)
        _page(comparison, source, columns).write(page_path)


def _page(comparison: Comparison, source: str, columns: Sequence[str]) -> "Page":
    from qdqaem.reports.html import Page

    page = Page(f"Exact and Trotterized E steps on {source}")
    for title, table in comparison.sweep_tables():
        page.table(*table, caption=title)
    if not comparison.by_gamma:
        _add_answers(page, comparison)
    page.paragraph(f"{comparison.scope()} The columns are {', '.join(columns)}.")
    page.paragraph(_ERROR_MEANING)
    if not comparison.by_gamma:
        _add_overview(page, comparison)
        _add_details(page, comparison)
        return page
    caption = "The error of the advised settings at each Γ, beside that of leaving the term out."
    _draw(page, comparison, "plot_comparison_gamma", caption)
    for gamma, part in comparison.by_gamma.items():
        page.heading(f"At Γ = {gamma:g}")
        _add_answers(page, part)
        for title, table in part.overview():
            page.table(*table, folded=title)
    return page


def _add_answers(page: "Page", comparison: Comparison) -> None:
    for sentence, facts in comparison.answers():
        page.answer(sentence, facts)


def _draw(page: "Page", comparison: Comparison, plot: str, caption: str) -> None:
    from qdqaem import plots
    from qdqaem.plots.canvas import new_figure

    figure = new_figure(9, 4.6)
    getattr(plots, plot)(comparison, ax=figure.add_subplot())
    page.figure(figure, caption)


def _add_overview(page: "Page", comparison: Comparison) -> None:
    draw = partial(_draw, page, comparison)
    (fits_title, fits), (grid_title, grid) = comparison.overview()
    page.heading(grid_title)
    draw(
        "plot_comparison_steps",
        "A setting carries the quantum term as far as it lies below the line of Γ = 0."
        + "".join(
            f" The error of Strang's formula of order {order} falls as steps^-{fitted:.2f}."
            for order, fitted in comparison.convergence_orders.items()
            if fitted is not None
        ),
    )
    page.table(*grid)
    draw("plot_comparison_cost", "The same errors against their cost. Steps rise along a line.")
    page.heading(fits_title)
    page.table(*fits)
    draw(
        "plot_comparison_fits",
        "How far each fit's negative free energy G is from the exact fit's, at each iteration. "
        "While Γ is above 0 this is mostly the formula's error in G itself, which no M step uses.",
    )


def _add_details(page: "Page", comparison: Comparison) -> None:
    page.heading("Every setting in detail")
    page.paragraph(
        "comparison.csv has these figures and more. It also has the expm and trotter backends, "
        "whose rows repeat those of the exact backend and of Aer without shot noise."
    )
    rows = [row for row in comparison.rows if row["backend"] not in ("exact", "expm", "trotter")]
    rows += filter(None, [comparison.baseline])
    marked = next((at for at, row in enumerate(rows) if row is comparison.advice[0]["row"]), None)
    for title, explanation, keys in _DETAILS:
        page.table(*listing(rows, keys), caption=explanation, marked=marked, folded=title)
