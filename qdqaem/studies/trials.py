"""How often a method reaches the best optimum, from starts that all methods share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from qdqaem.annealing import Run, anneal
from qdqaem.arrays import Array
from qdqaem.backends.exact import ExactBackend
from qdqaem.data.rows import MemoryRows
from qdqaem.data.summary import summarise
from qdqaem.families.base import Parameters
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.mixers import Mixer
from qdqaem.problem import Problem
from qdqaem.schedules import Schedule
from qdqaem.search.starts import draw_start

# A run that gains less than this a point has stopped moving, and may skip its other iterations.
_STATIONARY = 1e-9


@dataclass(frozen=True, eq=False)
class Method:
    """A way of annealing. With an empty schedule it is EM."""

    name: str
    schedule: Schedule
    mixer: Mixer = "ring"

    def run(self, problem: Problem, start: Parameters, iterations: int) -> Run:
        """The bare loop, without a search or an escape from saddles."""
        problem = replace(problem, mixer=self.mixer)
        return anneal(problem, start, self.schedule, max_iter=iterations, tol=_STATIONARY)


class Interval(NamedTuple):
    """An estimate and its 95 % confidence interval."""

    value: float
    low: float
    high: float


def gaussian_problem(points: Array, family: GaussianFamily | None = None) -> Problem:
    """Fitting Gaussians, by default with full covariances, to (N, D) points, exactly."""
    rows = MemoryRows(points)
    return Problem(
        rows, (family or GaussianFamily()).prepared(rows, summarise(rows)), ExactBackend()
    )


def draw_starts(
    problem: Problem, kind: str, n_components: int, seeds: Sequence[Sequence[int]]
) -> list[Parameters]:
    """One start for each seed. `kind` is a value of the estimator's `init_params`."""
    assert isinstance(problem.rows, MemoryRows)
    family, block = problem.family, problem.rows.whole
    return [
        draw_start(kind, family, block, n_components, np.random.default_rng(seed)) for seed in seeds
    ]


def sound_likelihood(problem: Problem, run: Run) -> float:
    """The run's log-likelihood, or -inf if a component has emptied or collapsed."""
    return run.log_likelihood if problem.family.flaw(run.parameters) is None else -np.inf


def optimum_tolerance(n_points: int) -> float:
    """Two total log-likelihoods this close belong to the same optimum."""
    return max(0.1, 0.0002 * n_points)


def reached(likelihoods: ArrayLike, best: float, n_points: int) -> NDArray[np.bool_]:
    """Which of the log-likelihoods count as the best optimum's."""
    return np.asarray(likelihoods) > best - optimum_tolerance(n_points)


def share_interval(outcomes: NDArray[np.bool_]) -> Interval:
    """The share of successes among independent trials, with Wilson's interval."""
    test = stats.binomtest(int(outcomes.sum()), outcomes.size)
    low, high = test.proportion_ci(method="wilson")
    return Interval(float(outcomes.mean()), float(low), float(high))


def mean_interval(values: ArrayLike) -> Interval:
    """The mean of two or more independent values, with Student's interval."""
    sample = np.asarray(values, dtype=np.float64)
    mean, margin = sample.mean(), stats.t.ppf(0.975, len(sample) - 1) * stats.sem(sample)
    return Interval(float(mean), float(mean - margin), float(mean + margin))
