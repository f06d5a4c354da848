"""One estimator's run from one start."""

import copy
import math
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from qdqaem.arrays import Array
from qdqaem.backends.base import member
from qdqaem.estimators.base import BaseMixture
from qdqaem.messages import Message, message_of, quoted
from qdqaem.studies.variants import variant


class Trial(NamedTuple):
    """What is kept of a run.

    Attributes:
        objective: The log-likelihood, with the log-prior or as the evidence bound if the model
            has one.
        sound: False if a component is degenerate.
        stop_reason: As in `FitResult`.
        trace: The negative free energy G at each iteration.
        usage: As in `FitResult`.
        steps: The most Trotter steps of any E step, or 0 for exact ones.
    """

    objective: float
    sound: bool
    stop_reason: str
    trace: Array
    usage: Mapping[str, float]
    steps: int

    @property
    def height(self) -> float:
        """The objective, or -inf for a degenerate fit, whose likelihood has no bound."""
        return self.objective if self.sound else -math.inf


def single_run(estimator: BaseMixture, start: Mapping[str, Any], tag: str = "") -> BaseMixture:
    """The unfitted estimator for one run. `tag` sets its checkpoint apart from the other runs'."""
    model = variant(estimator, search=None, n_init=1, warm_start=False, verbose=0)
    model.set_params(**start)
    settings: dict[str, Any] = (member(model.backend, "get_params") or dict)()
    changes: dict[str, Any] = {}
    if "seed" in settings:
        # With one seed, the runs' shot noise would not be independent.
        entropy = [settings["seed"] or 0, start["random_state"]]
        changes["seed"] = int(np.random.default_rng(entropy).integers(2**31))
    if settings.get("checkpoint"):
        path = Path(settings["checkpoint"])
        changes["checkpoint"] = path.with_stem(f"{path.stem}-{tag}")
    if changes:
        backend: Any = copy.deepcopy(model.backend)
        model.backend = backend.set_params(**changes)
    return model


def run(
    model: BaseMixture, X: ArrayLike, sample_weight: ArrayLike | None
) -> tuple[Trial, list[Warning]]:
    """Fit the model. The warnings that are returned leave out what the trial records."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = model.fit(X, sample_weight=sample_weight).result_
    trial = Trial(
        float(result.objective),
        result.flaw is None and math.isfinite(result.objective),
        result.stop_reason,
        np.array([step.free_energy for step in result.history]),
        result.usage,
        max((int(step.diagnostics.get("steps", 0)) for step in result.history), default=0),
    )
    return trial, [
        warning
        for warning in (entry.message for entry in caught)
        if isinstance(warning, Warning)
        and not isinstance(warning, ConvergenceWarning)
        and not (result.flaw and result.flaw in str(warning))
    ]


def warn_once_each(name: str, by_run: Iterable[list[Warning]]) -> None:
    """Repeat each kind of warning once, with the number of runs that gave it."""
    kinds: dict[str, dict[int, Warning]] = {}
    runs = list(by_run)
    for index, caught in enumerate(runs):
        for warning in caught:
            kinds.setdefault(re.sub(r"[\d.,]+", "", str(warning)), {}).setdefault(index, warning)
    for alike in kinds.values():
        first = next(iter(alike.values()))
        where = f"in {len(alike)} of {len(runs)} runs of {quoted(name)}, "
        warnings.warn(Message(where, message_of(first)), type(first), stacklevel=3)
