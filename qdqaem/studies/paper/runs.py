"""Running the first experiment: every contender from the same starts on each draw of the data."""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdqaem.annealing import Run
from qdqaem.arrays import Array
from qdqaem.backends.base import WeightBackend, backend_run
from qdqaem.backends.names import make_backend, names_a_device
from qdqaem.errors import FitWarning
from qdqaem.parallel import single_threaded_blas, thread_count, thread_limit
from qdqaem.problem import Problem
from qdqaem.schedules import Schedule
from qdqaem.studies import trials
from qdqaem.studies.paper import protocol

logger = logging.getLogger(__name__)

#: Less than a device takes by default, so that hundreds of its runs can be simulated.
DEVICE_LIMITS: dict[str, Any] = {"max_patches": 3, "max_circuits": 32}
# With fewer runs than this in all, launching processes takes longer than it saves.
_RUNS_WORTH_PROCESSES = 2500


@dataclass(frozen=True)
class Contender:
    """An algorithm with its schedule, its kind of start and the backend of its E step.

    `steps` are those of the filtered formula. None leaves them to the backend.
    """

    name: str
    schedule: Schedule
    start: str = protocol.BOX
    backend: str = "exact"
    steps: int | None = None

    def runs(self, seed: int, draw: int, numbers: Iterable[int]) -> tuple[Problem, list[Run]]:
        """The draw's problem, and the runs from the starts with these numbers."""
        problem = trials.gaussian_problem(protocol.seven_gaussians(seed, draw)[0])
        starts = protocol.random_starts(problem, self.start, seed, draw, numbers)
        problem = replace(problem, backend=self.build_backend(seed, draw))
        method, runs = trials.Method(self.name, self.schedule), []
        for start in starts:
            with backend_run(problem.backend, self.schedule):
                runs.append(method.run(problem, start, protocol.ITERATIONS))
        return problem, runs

    def build_backend(self, seed: int, draw: int) -> WeightBackend:
        formula = None if self.steps is None else "filtered"
        shots_seed = int(np.random.default_rng([seed, draw]).integers(2**31))
        limits = DEVICE_LIMITS if names_a_device(self.backend) else {}
        return make_backend(
            self.backend, steps=self.steps, formula=formula, seed=shots_seed, **limits
        )


class Outcomes(NamedTuple):
    """One contender's runs on one draw.

    Attributes:
        likelihoods: Where the run from each start ended; -inf if its fit is not sound.
        usage: The runs' `Run.usage`, added up.
        steps: The most Trotter steps of any E step, or 0 for exact ones.
    """

    likelihoods: Array
    usage: Mapping[str, float]
    steps: int


@dataclass(frozen=True, eq=False)
class Draw:
    """One data set and every contender's runs on it.

    Attributes:
        points: (N, 2).
        best: The highest log-likelihood of any run, EM from the true parameters included.
    """

    seed: int
    number: int
    points: Array
    outcomes: Mapping[Contender, Outcomes]
    best: float

    def successes(self, contender: Contender) -> NDArray[np.bool_]:
        """Which of the contender's runs reached the best optimum."""
        return trials.reached(self.outcomes[contender].likelihoods, self.best, len(self.points))

    def rerun(self, contender: Contender, numbers: Iterable[int]) -> list[Run]:
        """The whole runs from some of the starts."""
        return contender.runs(self.seed, self.number, numbers)[1]


def run_draws(seed: int, n_draws: int, starts: Mapping[Contender, int]) -> list[Draw]:
    """Run each contender from its first so many starts. Processes do not change the result."""
    numbers = range(protocol.FIRST_FRESH_DRAW, protocol.FIRST_FRESH_DRAW + n_draws)
    tasks = [(seed, number, *entry) for number, entry in product(numbers, starts.items())]
    draws: list[Draw] = []
    with _mapper(n_draws * sum(starts.values())) as spread:
        finished = spread(_outcomes, *zip(*tasks, strict=True))
        for number in numbers:
            outcomes = {contender: next(finished) for contender in starts}
            points, truth = protocol.seven_gaussians(seed, number)
            ends = [float(found.likelihoods.max()) for found in outcomes.values()]
            best = max(_informed_likelihood(points, truth), *ends)
            draws.append(Draw(seed, number, points, outcomes, best))
            logger.info("finished draw %d of %d", len(draws), n_draws)
    return draws


def _informed_likelihood(points: Array, truth: dict[str, Array]) -> float:
    problem = trials.gaussian_problem(points)
    start = problem.family.with_given(truth)
    return trials.Method("EM", Schedule()).run(problem, start, protocol.ITERATIONS).log_likelihood


def _outcomes(seed: int, draw: int, contender: Contender, n_starts: int) -> Outcomes:
    with thread_limit(1), single_threaded_blas(), warnings.catch_warnings():
        # What a coarse formula or a noisy device does to the runs is what is being measured.
        warnings.simplefilter("ignore", FitWarning)
        problem, runs = contender.runs(seed, draw, range(n_starts))
    usages = [run.usage for run in runs]
    return Outcomes(
        np.array([trials.sound_likelihood(problem, run) for run in runs]),
        {name: sum(usage[name] for usage in usages) for name in usages[0]},
        max(int(run.history[0].diagnostics.get("steps", 0)) for run in runs),
    )


@contextmanager
def _mapper(n_runs: int) -> Iterator[Callable[..., Iterator[Outcomes]]]:
    """A `map` on processes, since iterations this small spend most of their time under the GIL."""
    if n_runs < _RUNS_WORTH_PROCESSES or thread_count() == 1:
        yield map
        return
    pool = ProcessPoolExecutor(thread_count(), get_context("spawn"))
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
