"""The second experiment: two Gaussians on a line, of which only the means are estimated.

The paper gives the optima and the start. The weights, deviations and schedules are chosen here,
and then varied to show how much the outcome owes to that choice.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.stats import norm

from qdqaem.annealing import Run, anneal
from qdqaem.arrays import Array
from qdqaem.families.base import Parameters
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.problem import Problem
from qdqaem.schedules import Schedule
from qdqaem.studies import trials

TRUE_MEANS = (-2.0, 4.0)
START = (2.0, -4.0)
WEIGHT, DEVIATION = 0.5, 1.5
GAMMA, BETA, TIME_CONSTANT = 10.0, 0.3, 10.0
#: The (β, Γ) of the paper's surfaces.
QUANTUM_SURFACES = tuple((1.0, gamma) for gamma in (0.0, 5.0, 10.0, 50.0))
THERMAL_SURFACES = tuple((beta, 0.0) for beta in (1.0, 0.3, 0.1, 0.01))
SURFACE_MEANS = np.linspace(-6, 8, 57)

_POINTS = 200
_ITERATIONS = 1000
_WEIGHTS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
_DEVIATIONS = (0.5, 0.75, 1.1, 1.25, 1.5, 2.0, 3.0)
_GAMMAS = (1.2, 2.5, 5.0, 7.5, 10.0, 20.0, 50.0)
_BETAS = (0.7, 0.3, 0.2, 0.1, 0.05, 0.03, 0.01)
_TIME_CONSTANTS = (0.95, 2.0, 5.0, 10.0, 20.0, 50.0)


@dataclass(frozen=True, eq=False)
class Example:
    """The problem for one choice of the first weight and the second standard deviation."""

    problem: Problem

    @classmethod
    def build(cls, weight: float = WEIGHT, deviation: float = DEVIATION) -> "Example":
        """The points are evenly spaced quantiles, so that nothing depends on a seed."""
        weights, deviations = np.array([weight, 1 - weight]), np.array([1.0, deviation])
        counts = np.rint(_POINTS * weights).astype(int)
        parts = [
            norm.ppf((np.arange(count) + 0.5) / count, mean, scale)
            for count, mean, scale in zip(counts, TRUE_MEANS, deviations, strict=True)
        ]
        given = {"weights": weights, "covariances": deviations.reshape(2, 1, 1) ** 2}
        family = GaussianFamily(given=given, fixed=given)
        return cls(trials.gaussian_problem(np.concatenate(parts)[:, None], family))

    def at(self, means: tuple[float, float]) -> Parameters:
        return self.problem.family.with_given({"means": np.reshape(means, (2, 1))})

    def surface(self, beta: float, gamma: float) -> Array:
        """G over `SURFACE_MEANS`, with μ1 along the columns and μ2 along the rows."""
        held = self.at(START)

        def height(first: float, second: float) -> float:
            parameters = held | {"means": np.array([[first], [second]])}
            return self.problem.sweep(parameters, beta, gamma).log_partition / beta

        return np.array([[height(x, y) for x in SURFACE_MEANS] for y in SURFACE_MEANS])

    def path(self, schedule: Schedule) -> Array:
        """(iterations + 1, 2), the means from `START` on."""
        means = [START]
        self._run(START, schedule, lambda step: means.append(step.parameters["means"][:, 0]))
        return np.array(means)

    def escapes(self, schedule: Schedule) -> bool:
        """Whether the run from `START` ends at the optimum next to the true means."""
        best = self._run(TRUE_MEANS, Schedule()).log_likelihood
        return bool(trials.reached(self._run(START, schedule).log_likelihood, best, _POINTS))

    def _run(self, means: tuple[float, float], schedule: Schedule, callback: Any = None) -> Run:
        # A usual tolerance could stop a run that lingers where the means have merged.
        start = self.at(means)
        return anneal(
            self.problem, start, schedule, max_iter=_ITERATIONS, tol=1e-14, callback=callback
        )


def _schedule(gamma: float = 0.0, beta: float = 1.0, tau: float = TIME_CONSTANT) -> Schedule:
    return Schedule.exponential(gamma=gamma, beta=beta, time_constant=tau)


SCHEDULES = {"EM": Schedule(), "DSAEM": _schedule(beta=BETA), "DQAEM": _schedule(GAMMA)}


def peaks(surface: Array) -> Array:
    """(P, 2), the means at the surface's local maxima away from its edge."""
    rows, columns = np.nonzero((surface == maximum_filter(surface, size=3))[1:-1, 1:-1])
    return SURFACE_MEANS[np.column_stack([columns, rows]) + 1]


def summary() -> dict[str, Any]:
    """The chosen settings, where each algorithm ends, and who escapes as the settings vary."""
    example = Example.build()

    def escapers(varied: Example) -> list[str]:
        return [name for name, schedule in SCHEDULES.items() if varied.escapes(schedule)]

    return {
        "weights": [WEIGHT, 1 - WEIGHT],
        "standard_deviations": [1.0, DEVIATION],
        "gamma": GAMMA,
        "beta": BETA,
        "time_constant": TIME_CONSTANT,
        "final_means": {name: example.path(s)[-1].tolist() for name, s in SCHEDULES.items()},
        "escaped": escapers(example),
        "by_model": [
            {"weight": w, "standard_deviation": d, "escaped": escapers(Example.build(w, d))}
            for d in _DEVIATIONS
            for w in _WEIGHTS
        ],
        "by_quantum_schedule": [
            {"gamma": g, "time_constant": tau, "escaped": example.escapes(_schedule(g, tau=tau))}
            for tau in _TIME_CONSTANTS
            for g in _GAMMAS
        ],
        "by_thermal_schedule": [
            {"beta": b, "time_constant": tau, "escaped": example.escapes(_schedule(0.0, b, tau))}
            for tau in _TIME_CONSTANTS
            for b in _BETAS
        ],
    }
