"""What the circuits did to a fit, seen before the closing classical steps can hide it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.annealing import Step, anneal
from qdqaem.backends.base import member
from qdqaem.backends.exact import ExactBackend
from qdqaem.estimators.base import BaseMixture, problem_of
from qdqaem.families.base import Parameters, without_working_values
from qdqaem.parallel import requested_threads, single_threaded_blas, thread_limit
from qdqaem.problem import Problem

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
        """The standard errors of `circuits`. They leave out the product formula's own error."""
        if not self.repeats:
            return None
        names = reported(self.circuits)
        return {name: np.std([run[name] for run in self.repeats], 0, ddof=1) for name in names}


def check_handover(
    model: BaseMixture, X: ArrayLike, sample_weight: ArrayLike | None = None
) -> HandoverCheck | None:
    """Repeat a fit's iterations up to its hand-over classically. None if it had none."""
    result = model.result_
    if result.handover is None:
        return None
    problem = problem_of(model, X, sample_weight)
    iteration, circuits = result.handover
    history = result.history[:iteration]
    quantum = [(step.beta, step.gamma) for step in history]
    thermal = [(beta, 0.0) for beta, _ in quantum]
    repeats = []
    with thread_limit(requested_threads("n_jobs", model.n_jobs)), single_threaded_blas():
        closed = replace(problem, backend=ExactBackend())
        exact, classical = (parameters_along(s, closed, result.start) for s in (quantum, thermal))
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


def parameters_along(
    schedule: Sequence[tuple[float, float]], problem: Problem, start: Parameters
) -> list[Parameters]:
    """The parameters after each step of the schedule."""
    steps: list[Step] = []
    anneal(problem, start, schedule, max_iter=len(schedule) + 1, tol=0.0, callback=steps.append)
    return [step.parameters for step in steps[: len(schedule)] if step.parameters]


def parameter_error(model: BaseMixture, found: Parameters, exact: Parameters) -> float:
    """The largest relative difference of a variance, over all components and directions.

    For a family without covariances, the largest difference in any parameter, relative to that
    parameter's largest entry.
    """
    if "covariances" not in exact:
        differences = largest_differences(found, exact).items()
        return max(gap / max(np.abs(exact[name]).max(), 1e-300) for name, gap in differences)
    ours, theirs = found["covariances"], exact["covariances"]
    if getattr(model, "covariance_type", "full") in ("diag", "spherical"):
        return float(np.abs(ours / theirs - 1).max())
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(theirs, ours)) - 1).max())


def reported(parameters: Parameters) -> Parameters:
    """The parameters without those that follow from the others."""
    shown = without_working_values(parameters)
    return {name: values for name, values in shown.items() if name != "precisions_cholesky"}


def largest_differences(first: Parameters, second: Parameters) -> dict[str, float]:
    """The largest absolute difference in each parameter."""
    return {name: float(np.abs(first[name] - second[name]).max()) for name in reported(first)}
