"""The first experiment: how often each algorithm finds the best fit of seven Gaussians."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np

from qdqaem.annealing import Run
from qdqaem.arrays import Array
from qdqaem.parallel import single_threaded_blas, thread_count, thread_limit
from qdqaem.schedules import Schedule, resolve_schedule
from qdqaem.studies import trials
from qdqaem.studies.paper.protocol import ITERATIONS, random_starts, seven_gaussians

logger = logging.getLogger(__name__)

EM = trials.Method("EM", Schedule())
DSAEM_PRINTED = trials.Method(
    "DSAEM, printed", Schedule.exponential(gamma=0.0, beta=0.7, time_constant=0.95)
)
DQAEM_PRINTED = trials.Method("DQAEM, printed", Schedule.exponential(gamma=1.2, time_constant=0.95))
DSAEM_DEFAULT = trials.Method("DSAEM, default", resolve_schedule("dsaem", None, ITERATIONS))
DQAEM_DEFAULT = trials.Method("DQAEM, default", resolve_schedule("dqaem", None, ITERATIONS))
METHODS = (EM, DSAEM_PRINTED, DQAEM_PRINTED, DSAEM_DEFAULT, DQAEM_DEFAULT)
PUBLISHED = {EM: 0.203, DSAEM_PRINTED: 0.343, DQAEM_PRINTED: 0.405}

AER_STEPS = 8
_STARTS_IN_TASK = 100
# With fewer starts than this in all, launching processes takes longer than it saves.
_STARTS_WORTH_PROCESSES = 500


@dataclass(frozen=True, eq=False)
class Draw:
    """One data set and every method's runs on it.

    Attributes:
        points: (N, 2).
        likelihoods: (methods, starts), where each run ended; -inf if its fit is not sound.
        best: The highest of them, or that of EM from the true parameters if it is higher.
    """

    seed: int
    number: int
    points: Array
    likelihoods: Array
    best: float

    @property
    def successes(self) -> np.ndarray:
        """(methods, starts), which runs reached the best optimum."""
        return trials.reached(self.likelihoods, self.best, len(self.points))

    def rerun(self, method: trials.Method, numbers: Iterable[int], **changes: Any) -> list[Run]:
        """The runs from some of the starts, with `changes` made to the `Problem`."""
        problem = trials.gaussian_problem(self.points)
        starts = random_starts(problem, self.seed, self.number, numbers)
        return [method.run(replace(problem, **changes), start, ITERATIONS) for start in starts]


def run_draws(seed: int, n_draws: int, n_starts: int) -> list[Draw]:
    """Run every method from the same starts on each draw. Processes do not change the result."""
    everything = range(n_starts)
    chunks = [everything[at : at + _STARTS_IN_TASK] for at in everything[::_STARTS_IN_TASK]]
    draws = []
    with _mapper(n_draws * n_starts) as spread:
        for number in range(n_draws):
            likelihoods = np.hstack(list(spread(partial(_likelihoods, seed, number), chunks)))
            points, truth = seven_gaussians(seed, number)
            problem = trials.gaussian_problem(points)
            informed = EM.run(problem, problem.family.with_given(truth), ITERATIONS)
            best = max(informed.log_likelihood, float(likelihoods.max()))
            draws.append(Draw(seed, number, points, likelihoods, best))
            logger.info("finished draw %d of %d", number + 1, n_draws)
    return draws


def success_rates(draws: Sequence[Draw]) -> list[dict[str, Any]]:
    """For each method, its mean rate and paired gain over EM, with intervals over the draws."""
    shares = np.array([draw.successes.mean(axis=1) for draw in draws]).T
    return [
        {
            "method": method.name,
            "annealed_iterations": len(list(method.schedule)),
            "published": PUBLISHED.get(method),
            "rate": _clipped(trials.mean_interval(shares[index]))._asdict(),
            "gain_over_em": trials.mean_interval(shares[index] - shares[0])._asdict(),
            "draws": [trials.share_interval(draw.successes[index])._asdict() for draw in draws],
        }
        for index, method in enumerate(METHODS)
    ]


def aer_agreement(draw: Draw, method: trials.Method, n_starts: int) -> dict[str, Any]:
    """Repeat the draw's first runs with every annealed E step on Aer circuits, without shots."""
    from qdqaem.backends.aer import AerCircuitBackend

    logger.info("running %s on Aer", method.name)
    exact = np.array([run.log_likelihood for run in draw.rerun(method, range(n_starts))])
    runs = draw.rerun(method, range(n_starts), backend=AerCircuitBackend(AER_STEPS))
    on_aer = np.array([run.log_likelihood for run in runs])
    same = np.abs(on_aer - exact) < trials.optimum_tolerance(len(draw.points))
    return {
        "method": method.name,
        "steps": AER_STEPS,
        "starts": n_starts,
        "same_optimum": int(same.sum()),
        "circuits": sum(run.usage["circuits"] for run in runs),
        "exact_log_likelihoods": exact.tolist(),
        "aer_log_likelihoods": on_aer.tolist(),
    }


def _clipped(interval: trials.Interval) -> trials.Interval:
    return interval._replace(low=max(interval.low, 0.0), high=min(interval.high, 1.0))


def _likelihoods(seed: int, draw: int, numbers: range) -> Array:
    """(methods, starts), as in `Draw`."""
    with thread_limit(1), single_threaded_blas():
        problem = trials.gaussian_problem(seven_gaussians(seed, draw)[0])
        starts = random_starts(problem, seed, draw, numbers)
        runs = ([method.run(problem, start, ITERATIONS) for start in starts] for method in METHODS)
        return np.array([[trials.sound_likelihood(problem, run) for run in row] for row in runs])


@contextmanager
def _mapper(n_starts: int) -> Iterator[Callable[..., Iterator[Array]]]:
    """A `map` on processes, since iterations this small spend most of their time under the GIL."""
    if n_starts < _STARTS_WORTH_PROCESSES or thread_count() == 1:
        yield map
        return
    workers = min(thread_count(), n_starts // _STARTS_IN_TASK)
    pool = ProcessPoolExecutor(workers, get_context("spawn"))
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
