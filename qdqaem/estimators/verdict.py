"""A fit on circuits beside an exact run and one with Γ = 0, before classical steps can hide it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qdqaem.annealing import Step, anneal
from qdqaem.backends.base import member
from qdqaem.backends.exact import ExactBackend
from qdqaem.families.base import Parameters, without_working_values
from qdqaem.measured.verdict import Verdict
from qdqaem.problem import Problem
from qdqaem.search.result import FitResult


def with_verdict(model: Any, problem: Problem, result: FitResult) -> FitResult:
    """Judge the result, if it is from circuits."""
    run = member(problem.backend, "last_run")
    if result.handover is None:
        if run is not None and run.shortfall:
            cause = "the budget covered no E step"
            return replace(result, verdict=Verdict(0.0, 0.0, "parameters", cause))
        return result
    exact, classical = (steps[-1] for steps in twin_runs(problem, result))
    error, without = (parameter_error(model, p, exact) for p in (result.handover[1], classical))
    verdict = Verdict(error, without, "covariances" if "covariances" in exact else "parameters")
    if run is not None and run.abandoned:
        cause = f"{run.name} was given up in iteration {result.handover.iteration - 1}, because "
        verdict = replace(verdict, cause=f"{cause}{run.abandoned}. The fit went on with Γ = 0")
        result = replace(result, stop_reason="noise") if result.converged else result
    return replace(result, verdict=verdict)


def twin_runs(problem: Problem, result: FitResult) -> tuple[list[Parameters], list[Parameters]]:
    """The parameters of an exact run and of one with Γ = 0, up to the result's hand-over."""
    assert result.handover is not None
    closed = Problem(problem.rows, problem.family, ExactBackend(), problem.mixer)
    quantum = [(step.beta, step.gamma) for step in result.history[: result.handover.iteration]]
    thermal = [(beta, 0.0) for beta, _ in quantum]
    exact, classical = (parameters_along(each, closed, result.start) for each in (quantum, thermal))
    return exact, classical


def parameters_along(
    schedule: Sequence[tuple[float, float]], problem: Problem, start: Parameters
) -> list[Parameters]:
    """The parameters after each step of the schedule."""
    steps: list[Step] = []
    anneal(problem, start, schedule, max_iter=len(schedule) + 1, tol=0.0, callback=steps.append)
    return [step.parameters for step in steps[: len(schedule)] if step.parameters]


def parameter_error(model: Any, found: Parameters, exact: Parameters) -> float:
    """The largest relative difference of a variance, over all components and directions.

    For a family without covariances, the largest difference in any parameter, relative to that
    parameter's largest entry.
    """
    if not np.size(exact.get("covariances", ())):
        differences = largest_differences(found, exact).items()
        return max(gap / np.abs(exact[name]).max(initial=1e-300) for name, gap in differences)
    ours, theirs = found["covariances"], exact["covariances"]
    square = theirs.ndim > 1 and theirs.shape[-1] == theirs.shape[-2]
    if not square or getattr(model, "covariance_type", "full") in ("diag", "spherical"):
        return float(np.abs(ours / theirs - 1).max())
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(theirs, ours)) - 1).max())


def reported(parameters: Parameters) -> Parameters:
    """The parameters without those that follow from the others."""
    shown = without_working_values(parameters)
    return {name: values for name, values in shown.items() if name != "precisions_cholesky"}


def largest_differences(first: Parameters, second: Parameters) -> dict[str, float]:
    """The largest absolute difference in each parameter."""
    return {
        name: float(np.abs(first[name] - second[name]).max(initial=0)) for name in reported(first)
    }
