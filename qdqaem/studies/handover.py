"""What the circuits did to a fit, seen before the closing classical steps can hide it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.annealing import Step, anneal
from qdqaem.backends.exact import ExactBackend
from qdqaem.estimators.base import BaseMixture, rehearse
from qdqaem.families.base import Parameters, without_working_values
from qdqaem.parallel import requested_threads, single_threaded_blas, thread_limit
from qdqaem.problem import Problem


@dataclass(frozen=True, eq=False)
class HandoverCheck:
    """Three runs from one start, at the iteration where circuits gave way to the closed form.

    Attributes:
        iteration: The number of iterations made.
        circuits: The fit's own parameters there.
        exact: Those of the exact backend on the same schedule.
        classical: Those of the same schedule with Γ = 0, where dead circuits would have led.
    """

    iteration: int
    circuits: Parameters
    exact: Parameters
    classical: Parameters


def check_handover(
    model: BaseMixture, X: ArrayLike, sample_weight: ArrayLike | None = None
) -> HandoverCheck | None:
    """Repeat a fit's iterations up to its hand-over classically. None if it had none."""
    result = model.result_
    if result.handover is None:
        return None
    problem = replace(rehearse(model, X, sample_weight)[0].problem, backend=ExactBackend())
    iteration, circuits = result.handover
    quantum = [(step.beta, step.gamma) for step in result.history[:iteration]]
    thermal = [(beta, 0.0) for beta, _ in quantum]
    with thread_limit(requested_threads("n_jobs", model.n_jobs)), single_threaded_blas():
        exact, classical = (parameters_after(s, problem, result.start) for s in (quantum, thermal))
    return HandoverCheck(iteration, circuits, exact, classical)


def parameters_after(
    schedule: Sequence[tuple[float, float]], problem: Problem, start: Parameters
) -> Parameters:
    """Where the schedule leads, before the classical step that ends every run."""
    steps: list[Step] = []
    anneal(problem, start, schedule, max_iter=len(schedule) + 1, tol=0.0, callback=steps.append)
    return [start, *(step.parameters for step in steps if step.parameters)][len(schedule)]


def reported(parameters: Parameters) -> Parameters:
    """The parameters without those that follow from the others."""
    shown = without_working_values(parameters)
    return {name: values for name, values in shown.items() if name != "precisions_cholesky"}


def largest_differences(first: Parameters, second: Parameters) -> dict[str, float]:
    """The largest absolute difference in each parameter."""
    return {name: float(np.abs(first[name] - second[name]).max()) for name in reported(first)}
