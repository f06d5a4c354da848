"""The bare loop from shared starts, so that schedules.py times the iterations alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
from qdqaem.studies.rates.optimum import optimum_tolerance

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


def reached(likelihoods: ArrayLike, best: float, n_points: int) -> NDArray[np.bool_]:
    """Which of the log-likelihoods count as the best optimum's."""
    return np.asarray(likelihoods) > best - optimum_tolerance(n_points)
