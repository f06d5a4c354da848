"""Choosing the number of components and the covariance type."""

import copy
import logging
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.backends.base import member
from qdqaem.data.rows import Rows
from qdqaem.data.summary import Summary, distinct_rows, summarise
from qdqaem.errors import FitWarning, InputError
from qdqaem.estimators import DEFAULT_COMPONENTS
from qdqaem.estimators.base import BaseMixture, check_components
from qdqaem.estimators.inputs import training_rows
from qdqaem.estimators.screening import can_race, in_turn, raced
from qdqaem.families.gaussian.family import STRUCTURES
from qdqaem.messages import counted
from qdqaem.search.display import html_table
from qdqaem.search.task import SAMPLE_ROWS
from qdqaem.validation import check_choice, refusal

if TYPE_CHECKING:
    import pandas as pd

CRITERIA = ("bic", "icl")
# Some types coincide, at K = 1 or with one column. Rounding should not choose between them.
_TIE = 1e-4
# Weights with a smaller mean are more likely to be shares or percentages than counts.
_LEAST_MEAN_WEIGHT = 0.25

_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Selection:
    """The outcome of `select_model`.

    Attributes:
        best: The fitted model with the lowest criterion. One with a degenerate component, which
            is not `sound`, is chosen only if all have one.
        criterion: "bic" or "icl".
        rows: A dict for each model, in the order fitted: `n_components`, `covariance_type` (None
            unless Gaussian), `log_likelihood`, `n_parameters`, `bic`, `icl`, `sound`, `converged`
            and `screened_out`. The last is True for a model that was too far behind to be worth
            a whole search, so that a fit of its own might be somewhat likelier.
    """

    best: BaseMixture
    criterion: str
    rows: list[dict[str, Any]] = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """`rows` as a frame, with a last column `chosen` that is True for the best model."""
        import pandas as pd

        return pd.DataFrame([row | {"chosen": self._is_chosen(row)} for row in self.rows])

    def _repr_html_(self) -> str:
        rows = sorted(self.rows, key=lambda row: (not row["sound"], row[self.criterion]))
        rows.sort(key=self._is_chosen, reverse=True)
        caption = (
            f"{self.criterion.upper()} chooses {_label(rows[0])}, of {len(rows)} models. "
            f"Lower is better. Its fit comes from a {self.best.result_.strategy}."
        )
        return html_table(caption, (list(row.values()) for row in rows), list(rows[0]), marked=0)

    def _is_chosen(self, row: dict[str, Any]) -> bool:
        settings = ("n_components", "covariance_type")
        return all(row[name] == getattr(self.best, name, None) for name in settings)


def select_model(
    estimator: BaseMixture,
    X: ArrayLike,
    *,
    n_components: Iterable[int] = DEFAULT_COMPONENTS,
    covariance_types: Iterable[str] | None = None,
    criterion: str = "bic",
    sample_weight: ArrayLike | None = None,
    screening: bool = True,
) -> Selection:
    """Fit a model for each K and covariance type, and choose one by an information criterion.

    Every model is screened with a few runs, and those that could still win are searched further.
    With a larger `effort` on the estimator, more of them are.

    Only the chosen model's warnings are shown. Ctrl-C ends the selection with the best so far.
    On a real device, the models share the backend's budget equally.

    Args:
        estimator: A `GaussianMixture` or `Mixture` with all other settings. It is not changed.
        X: (N, D), the table, where NaN marks a missing cell.
        n_components: The values of K. Those above the number of distinct rows are skipped.
        covariance_types: For a Gaussian mixture, the types to try. None means all four.
        criterion: "bic", or "icl", which also penalises components that overlap.
        sample_weight: (N,), as in `fit`. The criteria count a weight of 1 as one row.
        screening: False gives every model the whole search of its own `fit`, which is much slower.
    """
    if not isinstance(estimator, BaseMixture):
        raise InputError(
            f"estimator is {estimator!r}; give a qdqaem.GaussianMixture() or Mixture()"
        )
    check_choice("criterion", criterion, CRITERIA)
    if not isinstance(screening, bool | np.bool):
        raise refusal("screening", f"is {screening!r}; give True or False")
    variants = _variants(estimator, covariance_types)
    sizes = _sizes(n_components)
    template = _unfitted(estimator)
    # While this is held, a Dask table that fits on the workers stays there from fit to fit.
    table = training_rows(template, X, sample_weight, reset=True)
    template.n_features_in_ = table.shape[1]
    _warn_of_shares(summarise(table), criterion)
    sizes = _feasible(sizes, table)
    if for_one_of := member(estimator.backend, "for_one_of"):
        template.backend = for_one_of(len(sizes) * len(variants))
    models = [
        [copy.copy(template).set_params(n_components=size, **variant) for variant in variants]
        for size in sizes
    ]
    if screening and can_race(models[0][0], table):
        pending = raced(models, table, criterion)
    else:
        pending = in_turn(models, X, sample_weight)

    rows: list[dict[str, Any]] = []
    best, best_row, best_warnings = None, None, []
    try:
        for model, complete, screened_out in pending:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                complete()
                row = _describe(model, table) | {"screened_out": screened_out}
            if not screened_out:
                _logger.info("%s: %s %.2f", _label(row), criterion.upper(), row[criterion])
            rows.append(row)
            if best_row is None or _beats(row, best_row, criterion):
                best, best_row, best_warnings = model, row, caught
    except KeyboardInterrupt:
        if best is None:
            raise
        total = len(models) * len(variants)
        message = f"interrupted after {len(rows)} of {total} models; this is the best of those"
        warnings.warn(message, FitWarning, stacklevel=2)
    for warning in best_warnings:
        warnings.warn(warning.message, stacklevel=2)
    assert best is not None
    best.backend = estimator.backend
    return Selection(best, criterion, rows)


def _unfitted(estimator: BaseMixture) -> BaseMixture:
    # Unlike scikit-learn's clone, this shares the backend, which may hold a device and a budget.
    return type(estimator)(**estimator.get_params(deep=False))


def _variants(estimator: BaseMixture, types: Iterable[str] | None) -> list[dict[str, str]]:
    if "covariance_type" not in estimator.get_params(deep=False):
        if types is not None:
            raise InputError("only a Gaussian mixture has covariance types; leave them out")
        return [{}]
    names = _listed("covariance_types", STRUCTURES if types is None else types)
    checked = (check_choice("a covariance type", name, STRUCTURES) for name in names)
    return [{"covariance_type": name} for name in dict.fromkeys(checked)]


def _sizes(n_components: Iterable[int]) -> list[int]:
    sizes = _listed("n_components", n_components)
    return sorted({check_components("a value in n_components", size) for size in sizes})


def _listed(name: str, values: Any) -> Iterable[Any]:
    """The values one by one. A single value stands for a list of one."""
    empty = True
    for value in values if isinstance(values, Iterable) and type(values) is not str else [values]:
        empty = False
        yield value
    if empty:
        raise InputError(f"{name} is empty; give at least one value")


def _warn_of_shares(summary: Summary, criterion: str) -> None:
    total, n_rows = summary.total_weight, summary.n_rows
    if n_rows > 1 and total < max(_LEAST_MEAN_WEIGHT * n_rows, 2):
        message = (
            f"sample weights count as rows, and those of these {n_rows:,} rows sum to {total:.3g}, "
            f"so {criterion.upper()} may choose the wrong model; give counts, or scale the weights "
            "so that they sum to the number of observations"
        )
        warnings.warn(message, FitWarning, stacklevel=3)


def _feasible(sizes: list[int], rows: Rows) -> list[int]:
    if rows.sample(SAMPLE_ROWS, np.random.default_rng(0)).shape[0] >= sizes[-1]:
        return sizes
    n_distinct = len(distinct_rows(rows, sizes[-1]))
    if sizes[0] <= n_distinct < sizes[-1]:
        message = (
            f"the table has only {counted(n_distinct, 'distinct row')}, so no larger K was tried"
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    # If none is feasible, fitting the smallest says why.
    return [size for size in sizes if size <= n_distinct] or sizes[:1]


def _describe(model: BaseMixture, table: Rows) -> dict[str, Any]:
    scores = model._scores_of_rows(table, entropy=True)
    return {
        "n_components": model.n_components,
        "covariance_type": getattr(model, "covariance_type", None),
        "log_likelihood": model.log_likelihood_,
        "n_parameters": scores.n_parameters,
        "bic": scores.bic,
        "icl": scores.icl,
        "sound": model.result_.flaw is None,
        "converged": bool(model.converged_),
    }


def _beats(row: dict[str, Any], rival: dict[str, Any], criterion: str) -> bool:
    if row["sound"] != rival["sound"]:
        return row["sound"]
    return row[criterion] < rival[criterion] - _TIE


def _label(row: dict[str, Any]) -> str:
    return ", ".join(filter(None, (f"K = {row['n_components']}", row["covariance_type"])))
