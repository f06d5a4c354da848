"""One try at a better optimum: a start, and a run from it that is dropped once it is hopeless."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qdqaem.annealing import Run, Step, anneal
from qdqaem.arrays import Array
from qdqaem.backends.base import Weights
from qdqaem.families.base import Parameters
from qdqaem.parallel import ordered_map, single_threaded_blas
from qdqaem.search.moves import suspects
from qdqaem.search.task import Task
from qdqaem.search.terrain import Steps, Terrain

# A run is dropped if this many more iterations at its present gain would not reach the bar.
_HORIZON = 40
_LEAST_ITERATIONS = 4
_ITERATIONS_BETWEEN_CHECKS = 12
# The mean square contingency of rows and components, for two 0.3 standard deviations apart.
_MERGED = 0.02
# With less work in an iteration, threads lose more in waiting for the GIL than they win.
_WORK_WORTH_THREADS = 220


@dataclass(frozen=True, eq=False)
class Candidate:
    """A recipe that gives the same run wherever it is followed.

    Attributes:
        name: What the result calls the start or move.
        parents: The arguments of `move`, or without a move, the start alone.
        move: Makes the start from a terrain, a generator and the parents.
        seed: For that generator.
        schedule: The annealed iterations that the run begins with.
        overhead: The cost of making the start, in classical iterations.
        bar: The objective that the run must promise to reach. Above -inf, it must be sound too.
        deadline: The `time.time()` at which to give up.
        max_iter: In place of the terrain's.
    """

    name: str
    parents: tuple[Parameters, ...]
    move: Callable[..., Parameters] | None = None
    seed: int = 0
    schedule: Steps = ()
    overhead: float = 0.0
    bar: float = -math.inf
    deadline: float = math.inf
    max_iter: int | None = None


class Outcome(NamedTuple):
    """Where a candidate ended.

    Attributes:
        flaws: 0 for a sound fit, else a guess at how many of its components are to blame.
        dropped: Whether the run was given up.
        log_density: (N,), which tells optima apart however their components are ordered.
    """

    name: str
    run: Run
    flaws: int
    dropped: bool
    log_density: Array
    work: float

    @property
    def sound(self) -> bool:
        return self.flaws == 0


def try_candidate(
    terrain: Terrain, candidate: Candidate, callback: Callable[[Step], object] | None = None
) -> Outcome:
    """Make the candidate's start and run from it. `callback` is as for `anneal`."""
    start = candidate.parents[0]
    if candidate.move is not None:
        start = candidate.move(terrain, np.random.default_rng(candidate.seed), *candidate.parents)
    referee = _Referee(terrain, candidate, callback)
    max_iter = min(terrain.max_iter, len(candidate.schedule) + terrain.most_classical)
    run = anneal(
        terrain.problem,
        start,
        candidate.schedule,
        max_iter=candidate.max_iter or max_iter,
        tol=terrain.tol,
        callback=referee,
    )
    weights = terrain.weights(terrain.energies(run.parameters))
    sound = terrain.family.flaw(run.parameters) is None and not _all_merged(terrain, weights)
    iterations = len(run.history) + 2 + candidate.overhead
    quantum = sum(step.gamma > 0 for step in run.history)
    return Outcome(
        candidate.name,
        run,
        0 if sound else suspects(terrain, run.parameters)[1],
        referee.dropped and not run.converged,
        weights.log_partition,
        iterations * terrain.iteration_work + quantum * terrain.quantum_work,
    )


def try_round(task: Task, terrain: Terrain, candidates: Sequence[Candidate]) -> Iterable[Outcome]:
    """The outcomes in order: from a cluster's workers, from threads, or from this thread."""
    if not getattr(terrain.problem.backend, "blockwise", False):
        return map(partial(try_candidate, terrain), candidates)
    if (on_workers := getattr(task.problem.rows, "map", None)) is not None:
        return on_workers(partial(_try_on_worker, terrain), candidates)
    spread = ordered_map if terrain.iteration_work >= _WORK_WORTH_THREADS else map
    return spread(partial(try_candidate, terrain), candidates)


def _all_merged(terrain: Terrain, weights: Weights) -> bool:
    """Whether the fit is one component in disguise: flawless, but no answer to K above 1."""
    shares = weights.responsibilities
    sizes = terrain.chances @ shares + 1e-100
    contingency = (terrain.chances @ np.square(shares) / sizes).sum() - 1
    return len(sizes) > 1 and not terrain.family.prunes and contingency < _MERGED


def _try_on_worker(terrain: Terrain, candidate: Candidate) -> Outcome:
    with single_threaded_blas():
        return try_candidate(terrain, candidate)


class _Referee:
    """Watches a run, and stops it when it is late, hopeless or collapsing."""

    def __init__(
        self, terrain: Terrain, candidate: Candidate, callback: Callable[[Step], object] | None
    ) -> None:
        self.family, self.candidate, self.callback = terrain.family, candidate, callback
        self.dropped = False
        self.previous = -math.inf
        self.log_prior = 0.0

    def __call__(self, step: Step) -> None:
        if self.callback is not None:
            self.callback(step)
        if time.time() > self.candidate.deadline or self._is_hopeless(step):
            self.dropped = True
            raise StopIteration

    def _is_hopeless(self, step: Step) -> bool:
        classical = step.iteration + 1 - len(self.candidate.schedule)
        if classical < 1 or self.candidate.bar == -math.inf:
            return False
        assert step.parameters is not None
        # A step's free energy belongs to the parameters of the step before.
        objective = step.free_energy + self.log_prior
        gain, self.previous = objective - self.previous, objective
        self.log_prior = self.family.log_prior(step.parameters)
        if classical < _LEAST_ITERATIONS:
            return False
        if objective + _HORIZON * gain < self.candidate.bar:
            return True
        due = classical % _ITERATIONS_BETWEEN_CHECKS == 0
        return due and self.family.flaw(step.parameters) is not None
