"""Copies of a user's estimator, for studies that fit it many times."""

from collections.abc import Iterator
from typing import Any, TypeVar

from qdqaem.estimators.base import BaseMixture
from qdqaem.schedules import resolve_schedule

Estimator = TypeVar("Estimator", bound=BaseMixture)


def variant(estimator: Estimator, **changes: Any) -> Estimator:
    """An unfitted copy with other settings. Unlike a clone, it shares those that stay."""
    settings = estimator.get_params(deep=False)
    if isinstance(estimator.schedule, Iterator):
        # It would give its steps to the first fit alone.
        settings["schedule"] = resolve_schedule("dqaem", estimator.schedule, estimator.max_iter)
    return type(estimator)(**settings).set_params(**changes)
