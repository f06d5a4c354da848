"""The second experiment: two Gaussians on a line, of which only the means are estimated.

The paper gives the optima and the start. The weights, deviations and schedules are chosen here,
and then varied to show how much the outcome owes to that choice.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.stats import norm

from qdqaem.annealing import Step
from qdqaem.arrays import Array
from qdqaem.estimators.base import task_and_start
from qdqaem.estimators.gaussian import GaussianMixture
from qdqaem.schedules import Schedule
from qdqaem.studies.paper.protocol import textbook
from qdqaem.studies.paper.runs import unwarned
from qdqaem.studies.rates.optimum import optimum_tolerance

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

    weight: float = WEIGHT
    deviation: float = DEVIATION

    @cached_property
    def points(self) -> Array:
        """(N, 1), evenly spaced quantiles, so that nothing depends on a seed."""
        counts = np.rint(_POINTS * np.array([self.weight, 1 - self.weight])).astype(int)
        parts = [
            norm.ppf((np.arange(count) + 0.5) / count, mean, scale)
            for count, mean, scale in zip(counts, TRUE_MEANS, (1.0, self.deviation), strict=True)
        ]
        return np.concatenate(parts)[:, None]

    def estimator(self, schedule: Schedule, means: tuple[float, float] = START) -> GaussianMixture:
        return textbook(
            2,
            schedule,
            means_init=np.reshape(means, (2, 1)),
            weights_init=[self.weight, 1 - self.weight],
            covariances_init=[[[1.0]], [[self.deviation**2]]],
            fixed=("weights", "covariances"),
            max_iter=_ITERATIONS,
            # A usual tolerance could stop a run that lingers where the means have merged.
            tol=1e-14,
        )

    def surface(self, beta: float, gamma: float) -> Array:
        """G over `SURFACE_MEANS`, with μ1 along the columns and μ2 along the rows."""
        task, held = task_and_start(self.estimator(Schedule()), self.points)

        def height(first: float, second: float) -> float:
            parameters = held | {"means": np.array([[first], [second]])}
            return task.problem.sweep(parameters, beta, gamma).log_partition / beta

        return np.array([[height(x, y) for x in SURFACE_MEANS] for y in SURFACE_MEANS])

    def traced(self, model: GaussianMixture) -> Array:
        """Fit the model. Returns (iterations + 1, 2), its means from the start on."""
        steps: list[Step] = []
        model.set_params(callback=steps.append).fit(self.points)
        moved = [step.parameters["means"] for step in steps if step.parameters]
        return np.array([model.means_init, *moved])[..., 0]

    def path(self, schedule: Schedule) -> Array:
        """The exact run's means from `START` on."""
        with unwarned():
            return self.traced(self.estimator(schedule))

    def escapes(self, schedule: Schedule) -> bool:
        """Whether the run from `START` ends at the optimum next to the true means."""
        with unwarned():
            return self.is_best(self.estimator(schedule).fit(self.points))

    def is_best(self, fitted: GaussianMixture) -> bool:
        return fitted.log_likelihood_ > self._best - optimum_tolerance(_POINTS)

    @cached_property
    def _best(self) -> float:
        with unwarned():
            return self.estimator(Schedule(), TRUE_MEANS).fit(self.points).log_likelihood_


def decaying(gamma: float = 0.0, beta: float = 1.0, tau: float = TIME_CONSTANT) -> Schedule:
    return Schedule.exponential(gamma=gamma, beta=beta, time_constant=tau)


SCHEDULES = {"EM": Schedule(), "DSAEM": decaying(beta=BETA), "DQAEM": decaying(GAMMA)}


def peaks(surface: Array) -> Array:
    """(P, 2), the means at the surface's local maxima away from its edge."""
    rows, columns = np.nonzero((surface == maximum_filter(surface, size=3))[1:-1, 1:-1])
    return SURFACE_MEANS[np.column_stack([columns, rows]) + 1]


def summary() -> dict[str, Any]:
    """The chosen settings, where each algorithm ends, and who escapes as the settings vary."""
    example = Example()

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
            {"weight": w, "standard_deviation": d, "escaped": escapers(Example(w, d))}
            for d in _DEVIATIONS
            for w in _WEIGHTS
        ],
        "by_quantum_schedule": [
            {"gamma": g, "time_constant": tau, "escaped": example.escapes(decaying(g, tau=tau))}
            for tau in _TIME_CONSTANTS
            for g in _GAMMAS
        ],
        "by_thermal_schedule": [
            {"beta": b, "time_constant": tau, "escaped": example.escapes(decaying(0.0, b, tau))}
            for tau in _TIME_CONSTANTS
            for b in _BETAS
        ],
    }
