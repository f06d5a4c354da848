"""Which estimators share a best optimum, how it is found, and what counts as reaching it."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.errors import FitWarning
from qdqaem.estimators.base import BaseMixture
from qdqaem.families.base import Family
from qdqaem.studies.variants import variant

# The settings that all estimators have say how a model is fitted, and not which model it is.
_METHOD = {entry.name: entry.default for entry in fields(BaseMixture)}
del _METHOD["n_components"]
_KEPT_FOR_THE_SEARCH = ("effort", "time_limit", "n_jobs")
_STARTING_VALUES = {
    "weights_init": "weights",
    "means_init": "means",
    "covariances_init": "covariances",
    "precisions_init": "covariances",
}


def optimum_tolerance(n_rows: int, total_weight: float | None = None) -> float:
    """Two total log-likelihoods this close belong to the same optimum."""
    weight = n_rows if total_weight is None else total_weight
    # Sample weights that were scaled down still stand for whole rows.
    return max(0.1 * min(weight / n_rows, 1.0), 0.0002 * weight)


def by_model(estimators: Mapping[str, BaseMixture]) -> list[list[str]]:
    """The names in groups that fit one model. Only there can likelihoods be compared."""
    groups: list[list[str]] = []
    for name, estimator in estimators.items():
        own = _model_of(estimator)
        known = (group for group in groups if _same(own, _model_of(estimators[group[0]])))
        if (group := next(known, None)) is None:
            groups.append(group := [])
        group.append(name)
    return groups


def searched(
    estimator: BaseMixture, X: ArrayLike, sample_weight: ArrayLike | None, seed: int
) -> float:
    """The objective of the best sound fit that the exact backend's search finds, or -inf."""
    settings = _METHOD | dict.fromkeys(_free_starting_values(estimator)) | {"random_state": seed}
    settings |= {name: getattr(estimator, name) for name in _KEPT_FOR_THE_SEARCH}
    with warnings.catch_warnings():
        # The runs say the same of the data.
        warnings.simplefilter("ignore", FitWarning)
        result = variant(estimator, **settings).fit(X, sample_weight=sample_weight).result_
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    return -math.inf if result.flaw else result.objective


def _free_starting_values(estimator: BaseMixture) -> list[str]:
    fixed = getattr(estimator, "fixed", None) or ()
    named = _STARTING_VALUES.items()
    return [name for name, held in named if hasattr(estimator, name) and held not in fixed]


def _model_of(estimator: BaseMixture) -> dict[str, Any]:
    settings = estimator.get_params(deep=False)
    left_out = {*_METHOD, *_free_starting_values(estimator)}
    model = {name: value for name, value in settings.items() if name not in left_out}
    if fixed := model.pop("fixed", None):
        model["fixed"] = {fixed} if isinstance(fixed, str) else set(fixed)
    return model | {"class": type(estimator)}


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, Family):
        return type(first) is type(second) and _same(vars(first), vars(second))
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_same(first[k], second[k]) for k in first)
    return first is second or np.array_equal(first, second)
