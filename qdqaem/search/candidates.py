"""One try at a better optimum: a start, and a run from it that is dropped once it is hopeless."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qdqaem.annealing import Run, Step, anneal, has_momentum
from qdqaem.arrays import Array
from qdqaem.backends.base import member
from qdqaem.estep.weights import Weights
from qdqaem.families.base import Parameters
from qdqaem.parallel import ordered_map, single_threaded_blas
from qdqaem.search.moves import suspects
from qdqaem.search.subproblem import Steps, Subproblem
from qdqaem.search.task import Task

#: Fits whose log-densities differ by less than this, in mean square over the rows, are the same.
SAME = 5e-4
# A run has all but reached a landmark if its objective a row and its weights are this close.
_NEAR_OBJECTIVE, _NEAR_WEIGHT = 1e-4, 0.004
# A run is dropped if this many more iterations at its present gain would not reach the bar.
_HORIZON = 40
# An iteration with momentum gets as far as so many plain ones, and the budget counts it so.
_MOMENTUM_WORTH = 3
_LEAST_ITERATIONS = 4
_ITERATIONS_BETWEEN_CHECKS = 12
# The mean square contingency of rows and components, for two 0.3 standard deviations apart.
_MERGED = 0.02
# With less work in an iteration, threads lose more in waiting for the GIL than they win.
_WORK_WORTH_THREADS = 220


class KnownOptimum(NamedTuple):
    """What a run can tell of an optimum at a glance: its objective and sorted mixing weights."""

    objective: float
    weights: list[float]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A recipe that gives the same run wherever it is followed.

    Attributes:
        name: What the result calls the start or move.
        parents: The arguments of `move`, or without a move, the start alone.
        move: Makes the start from a subproblem, a generator and the parents.
        seed: For that generator.
        schedule: The annealed iterations that the run begins with.
        overhead: The cost of making the start, in classical iterations.
        bar: The objective that the run must promise to reach. Above -inf, it must be sound too.
        landmarks: Known optima. A run that is about to end at one is stopped.
        slack: A run that promises to end this near the bar is finished before it is judged.
        deadline: The `time.time()` at which to give up.
        max_iter: In place of the subproblem's.
    """

    name: str
    parents: tuple[Parameters, ...]
    move: Callable[..., Parameters] | None = None
    seed: int = 0
    schedule: Steps = ()
    overhead: float = 0.0
    bar: float = -math.inf
    landmarks: tuple[KnownOptimum, ...] = ()
    slack: float = 0.0
    deadline: float = math.inf
    max_iter: int | None = None


class Outcome(NamedTuple):
    """Where a candidate ended.

    Attributes:
        flaws: 0 for a sound fit, else a guess at how many of its components are to blame.
        dropped: Whether the run was given up.
        log_density: (N,), which tells optima apart however their components are ordered. None
            for a run that was given up far below the bar, which is not examined for flaws either.
    """

    name: str
    run: Run
    flaws: int
    dropped: bool
    log_density: Array | None
    work: float

    @property
    def sound(self) -> bool:
        return self.flaws == 0


def try_candidate(
    subproblem: Subproblem, candidate: Candidate, callback: Callable[[Step], object] | None = None
) -> Outcome:
    """Make the candidate's start and run from it. `callback` is as for `anneal`."""
    if candidate.move is None:
        start = candidate.parents[0]
    else:
        start = candidate.move(
            subproblem, np.random.default_rng(candidate.seed), *candidate.parents
        )
    referee = _EarlyStopping(subproblem, candidate, callback)
    max_iter = min(subproblem.max_iter, len(candidate.schedule) + subproblem.most_classical)
    run = anneal(
        subproblem.problem,
        start,
        candidate.schedule,
        max_iter=candidate.max_iter or max_iter,
        tol=subproblem.tol,
        callback=referee,
        accelerate=subproblem.accelerate,
    )
    iterations = len(run.history) + 2 + candidate.overhead
    iterations += (_MOMENTUM_WORTH - 1) * sum(map(has_momentum, run.history))
    quantum = sum(gamma > 0 for _, gamma in candidate.schedule[: len(run.history)])
    work = iterations * subproblem.iteration_work + quantum * subproblem.quantum_work
    missed = run.objective < candidate.bar - SAME * referee.total_weight
    if missed and (referee.dropped or candidate.slack):
        return Outcome(candidate.name, run, 0, True, None, work)
    weights = subproblem.weights(subproblem.energies(run.parameters))
    sound = subproblem.family.flaw(run.parameters) is None and not _all_merged(subproblem, weights)
    flaws = 0 if sound else suspects(subproblem, run.parameters)[1]
    dropped = referee.dropped and not run.converged
    return Outcome(candidate.name, run, flaws, dropped, weights.log_partition, work)


def try_round(
    task: Task, subproblem: Subproblem, candidates: Sequence[Candidate]
) -> Iterable[Outcome | None]:
    """The outcomes in order, from a cluster's workers, from threads or from this thread.

    A candidate whose deadline has passed by its turn has None.
    """
    if not member(subproblem.problem.backend, "blockwise"):
        return map(partial(_try_in_time, subproblem), candidates)
    if (on_workers := getattr(task.problem.rows, "map", None)) is not None:
        return on_workers(partial(_try_on_worker, subproblem), candidates)
    spread = ordered_map if subproblem.iteration_work >= _WORK_WORTH_THREADS else map
    return spread(partial(_try_in_time, subproblem), candidates)


def _try_in_time(subproblem: Subproblem, candidate: Candidate) -> Outcome | None:
    return try_candidate(subproblem, candidate) if time.time() < candidate.deadline else None


def _all_merged(subproblem: Subproblem, weights: Weights) -> bool:
    """Whether the fit is one component in disguise: flawless, but no answer to K above 1."""
    shares = weights.responsibilities
    sizes = subproblem.chances @ shares + 1e-100
    contingency = (subproblem.chances @ np.square(shares) / sizes).sum() - 1
    return len(sizes) > 1 and not subproblem.family.mixing.prunes and contingency < _MERGED


def _try_on_worker(subproblem: Subproblem, candidate: Candidate) -> Outcome | None:
    with single_threaded_blas():
        return _try_in_time(subproblem, candidate)


class _EarlyStopping:
    """Stops a run that is late, hopeless, collapsing or bound for a known optimum."""

    def __init__(
        self,
        subproblem: Subproblem,
        candidate: Candidate,
        callback: Callable[[Step], object] | None,
    ) -> None:
        self.family, self.candidate, self.callback = subproblem.family, candidate, callback
        self.total_weight = self.family.summary.total_weight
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
        if objective + _HORIZON * gain < self.candidate.bar - self.candidate.slack:
            return True
        near = _NEAR_OBJECTIVE * self.total_weight
        if gain < near:
            for known, weights in self.candidate.landmarks:
                if 0 <= known - objective < near and _alike(step.parameters, weights):
                    return True
        due = classical % _ITERATIONS_BETWEEN_CHECKS == 0
        return due and self.family.flaw(step.parameters) is not None


def _alike(parameters: Parameters, weights: list[float]) -> bool:
    pairs = zip(sorted(parameters["weights"].tolist()), weights, strict=True)
    return all(abs(own - other) < _NEAR_WEIGHT for own, other in pairs)
