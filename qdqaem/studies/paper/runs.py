"""Running the first experiment: every contender from the same starts on each draw of the data."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from multiprocessing import get_context
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from qdqaem.arrays import Array
from qdqaem.backends.base import WeightBackend
from qdqaem.backends.names import make_backend, names_a_device
from qdqaem.errors import FitWarning
from qdqaem.estimators.gaussian import GaussianMixture
from qdqaem.parallel import thread_count
from qdqaem.schedules import Schedule
from qdqaem.studies.paper import protocol
from qdqaem.studies.rates import SuccessRates, success_rates
from qdqaem.studies.rates.runs import Trial

logger = logging.getLogger(__name__)

#: Less than a device takes by default, so that hundreds of its runs can be simulated.
DEVICE_LIMITS: dict[str, Any] = {"max_patches": 3, "max_circuits": 32}
# With fewer runs than this in all, launching processes takes longer than it saves.
_RUNS_WORTH_PROCESSES = 2500
# A run that gains less than this a point has stopped moving, and may skip its other iterations.
_STATIONARY = 1e-9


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

    def estimator(self) -> GaussianMixture:
        limits = {"max_iter": protocol.ITERATIONS, "tol": _STATIONARY, "n_jobs": 1}
        backend = self.build_backend()
        return protocol.textbook(protocol.N_COMPONENTS, self.schedule, backend=backend, **limits)

    def build_backend(self) -> WeightBackend:
        formula = None if self.steps is None else "filtered"
        limits = DEVICE_LIMITS if names_a_device(self.backend) else {}
        return make_backend(self.backend, steps=self.steps, formula=formula, **limits)


@dataclass(frozen=True, eq=False)
class Draw:
    """One data set and every contender's runs on it.

    Attributes:
        points: (N, 2).
        rates: Each contender's runs, judged against `best`.
        best: The highest log-likelihood of any run, EM from the true parameters included.
    """

    points: Array
    rates: Mapping[Contender, SuccessRates]
    best: float

    def trials(self, contender: Contender) -> Sequence[Trial]:
        return self.rates[contender].runs[contender.name]

    def ends(self, contender: Contender) -> Array:
        """Where the run from each start ended; -inf if its fit is not sound."""
        return np.array([trial.height for trial in self.trials(contender)])

    def successes(self, contender: Contender) -> NDArray[np.bool_]:
        """Which of the contender's runs reached the best optimum."""
        return self.rates[contender].successes(contender.name)

    def refit(self, contender: Contender, number: int) -> GaussianMixture:
        """The whole fit from one of the starts."""
        model = contender.estimator().set_params(**self.rates[contender].starts[number])
        with unwarned():
            return model.fit(self.points)


def run_draws(seed: int, n_draws: int, starts: Mapping[Contender, int]) -> list[Draw]:
    """Run each contender from its first so many starts. Processes do not change the result."""
    numbers = range(protocol.FIRST_FRESH_DRAW, protocol.FIRST_FRESH_DRAW + n_draws)
    tasks = [(seed, number, *entry) for number, entry in product(numbers, starts.items())]
    draws: list[Draw] = []
    with _mapper(n_draws * sum(starts.values())) as spread:
        finished = spread(_rates, *zip(*tasks, strict=True))
        for number in numbers:
            found = {contender: next(finished) for contender in starts}
            points, truth = protocol.seven_gaussians(seed, number)
            informed = Contender("EM", Schedule()).estimator()
            with unwarned():
                informed.set_params(**protocol.as_settings(truth)).fit(points)
            best = max(informed.log_likelihood_, *(r.best[c.name] for c, r in found.items()))
            judged = {c: replace(rates, best={c.name: best}) for c, rates in found.items()}
            draws.append(Draw(points, judged, best))
            logger.info("finished draw %d of %d", len(draws), n_draws)
    return draws


@contextmanager
def unwarned() -> Iterator[None]:
    """What a poor start, a coarse formula or a noisy device does is what is being measured."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def _rates(seed: int, draw: int, contender: Contender, n_starts: int) -> SuccessRates:
    points, _ = protocol.seven_gaussians(seed, draw)
    with unwarned():
        rates = success_rates(
            points,
            {contender.name: contender.estimator()},
            starts=protocol.random_starts(points, contender.start, seed, draw, range(n_starts)),
            random_state=np.random.default_rng([seed, draw]),
            best="runs",
        )
    if len(rates.starts) < n_starts:
        raise KeyboardInterrupt
    return rates


@contextmanager
def _mapper(n_runs: int) -> Iterator[Callable[..., Iterator[SuccessRates]]]:
    """A `map` on processes, since iterations this small spend most of their time under the GIL."""
    if n_runs < _RUNS_WORTH_PROCESSES or thread_count() == 1:
        yield map
        return
    pool = ProcessPoolExecutor(thread_count(), get_context("spawn"))
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
