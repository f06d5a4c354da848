"""What the circuits did to a fit, seen before the closing classical steps can hide it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.annealing import Step
from qdqaem.backends.base import member
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.verdict import parameter_error, parameters_along, reported, twin_runs
from qdqaem.families.base import Parameters
from qdqaem.parallel import requested_threads, single_threaded_blas, thread_limit

# The spread of the repeats is then known to a fifth, or for a large table to a third.
_REPEATS, _REPEATS_OF_LARGE_TABLE, _LARGE_TABLE = 12, 5, 20_000


class CircuitIteration(NamedTuple):
    """An iteration on circuits, and the `parameter_error` after it of the fit and of Γ = 0."""

    step: Step
    error: float
    classical_error: float


@dataclass(frozen=True, eq=False)
class HandoverCheck:
    """Three runs from one start, at the iteration where circuits gave way to the exact E step.

    Attributes:
        iteration: The number of iterations made.
        circuits: The fit's own parameters there.
        exact: Those of the exact backend on the same schedule.
        classical: Those of the same schedule with Γ = 0, where dead circuits would have led.
        iterations: How the errors grew. Empty for a model that was loaded from a file.
        repeats: Where the fit would have arrived with other shots and slightly other gate noise.
            Empty if its backend cannot tell.
    """

    iteration: int
    circuits: Parameters
    exact: Parameters
    classical: Parameters
    iterations: Sequence[CircuitIteration] = ()
    repeats: Sequence[Parameters] = ()

    @property
    def stderr(self) -> Parameters | None:
        """The standard errors of `circuits`: how far its repeats typically are from `exact`."""
        if not self.repeats:
            return None
        return {
            name: np.sqrt(np.mean([(run[name] - self.exact[name]) ** 2 for run in self.repeats], 0))
            for name in reported(self.circuits)
        }


def check_handover(
    model: BaseMixture, X: ArrayLike, sample_weight: ArrayLike | None = None
) -> HandoverCheck | None:
    """Repeat a fit's iterations up to its hand-over classically. None if it had none."""
    result = model.result_
    if result.handover is None:
        return None
    problem = model._problem(X, sample_weight)
    iteration, circuits = result.handover
    history = result.history[:iteration]
    quantum = [(step.beta, step.gamma) for step in history]
    repeats = []
    with thread_limit(requested_threads("n_jobs", model.n_jobs)), single_threaded_blas():
        exact, classical = twin_runs(problem, result)
        if (run := member(problem.backend, "last_run")) is not None:
            large = problem.rows.shape[0] > _LARGE_TABLE
            steps = [(s.beta, s.gamma) if s.diagnostics.get("circuits") else None for s in history]
            seeds = range(_REPEATS_OF_LARGE_TABLE if large else _REPEATS)
            for twin in filter(None, (run.repeated(steps, seed) for seed in seeds)):
                repeat = replace(problem, backend=twin)
                repeats.append(parameters_along(quantum, repeat, result.start)[-1])
    on_circuits = (step for step in history if step.diagnostics.get("circuits"))
    iterations = [
        CircuitIteration(
            step,
            parameter_error(model, found, exact[step.iteration]),
            parameter_error(model, classical[step.iteration], exact[step.iteration]),
        )
        for step, found in zip(on_circuits, result.on_circuits, strict=False)
    ]
    return HandoverCheck(iteration, circuits, exact[-1], classical[-1], iterations, repeats)
