"""What the circuits did to a fit, seen before the closing classical steps can hide it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.backends.exact import ExactBackend
from qdqaem.estimators.base import BaseMixture, rehearse
from qdqaem.families.base import Parameters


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

    def repeated(quantum: bool) -> Parameters:
        parameters = result.start
        for step in result.history[:iteration]:
            sweep = problem.sweep(parameters, step.beta, step.gamma if quantum else 0.0)
            parameters = problem.family.update(sweep.statistics, parameters)
        return parameters

    with model._working():
        return HandoverCheck(iteration, circuits, repeated(True), repeated(False))


def reported(parameters: Parameters) -> Parameters:
    """The parameters without those that follow from the others."""
    return {name: values for name, values in parameters.items() if name != "precisions_cholesky"}


def largest_differences(first: Parameters, second: Parameters) -> dict[str, float]:
    """The largest absolute difference in each parameter."""
    return {name: float(np.abs(first[name] - second[name]).max()) for name in reported(first)}
