"""Keeping a search within its time limit."""

import math
import time
import timeit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from qdqaem.problem import checked_weights
from qdqaem.schedules import Schedule
from qdqaem.search.kmeans import squared_distances
from qdqaem.search.task import SAMPLE_ROWS, Task
from qdqaem.validation import refusal

# The rest of a time limit is kept for the polish.
_EXPLORING_SHARE = 0.8
# A fit that needs less is made even if it is late, since an answer is then better than an error.
_NEGLIGIBLE_SECONDS = 2.0
# With fewer, neither a start nor an E step is slow.
_FEW_COMPONENTS = 12
_PROBE_ROWS = 8
# What a k-means start costs, in tables of distances.
_KMEANS_PASSES = 50


class Clock:
    """A search's deadlines, as values of `time.time()`. They move on while the search is paused."""

    def __init__(self, limit: float | None, began: float) -> None:
        limit = limit or math.inf
        self.exploring_ends, self.deadline = began + _EXPLORING_SHARE * limit, began + limit
        self._paused_at = time.time()

    @contextmanager
    def running(self) -> Iterator[None]:
        pause = time.time() - self._paused_at
        self.exploring_ends += pause
        self.deadline += pause
        try:
            yield
        finally:
            self._paused_at = time.time()


def check_time_limit(limit: float, shape: tuple[int, int], n_components: int) -> None:
    """Refuse a limit that a start and one iteration with covariance matrices would overrun.

    Neither can be interrupted, and their cost grows with the cube of the number of columns.
    """
    n_rows, n_columns = min(shape[0], SAMPLE_ROWS), shape[1]
    # A singular covariance is mended by an eigendecomposition, and any other only factorised.
    factorisations = 30 if n_rows <= n_components * n_columns else 8
    operations = n_columns**2 * (n_components * (6 * n_rows + factorisations * n_columns))
    if operations < 1e9:
        return
    if (seconds := operations / _operations_a_second()) > max(limit, _NEGLIGIBLE_SECONDS):
        raise refusal(
            "time_limit",
            f"is {limit:g} s, but with covariance matrices over {n_columns:,} columns the first "
            f"iteration would take about {seconds:.0f} s; use diagonal covariances, fewer columns "
            "or a longer limit",
        )


def affordable(task: Task) -> Task:
    """`task` itself, or one without the steps that cannot be interrupted and would overrun.

    With many components those are a k-means start, and an annealed iteration with a dense mixer.
    Each is timed on a few rows.
    """
    if task.time_limit is None or task.n_components < _FEW_COMPONENTS:
        return task
    problem, values = task.problem, task.sample.whole.values
    spare = (1 - _EXPLORING_SHARE) * task.time_limit / len(values)
    for beta, gamma in islice(task.schedule, 1):
        energies = np.tile(np.arange(float(task.n_components)), (_PROBE_ROWS, 1))
        e_step = partial(checked_weights, problem.backend, energies, beta, gamma, problem.mixer)
        if _least_seconds(e_step, 2) / _PROBE_ROWS > spare:
            task = replace(task, schedule=Schedule())
    if task.init_params in ("kmeans", "k-means++"):
        features = problem.family.features(values[: max(task.n_components, 1000)])
        distances = partial(squared_distances, features, features[: task.n_components])
        if _KMEANS_PASSES * _least_seconds(distances, 2) / len(features) > spare:
            task = replace(task, init_params="random_from_data")
    return task


def _operations_a_second() -> float:
    matrix = np.ones((200, 200))
    return 2 * len(matrix) ** 3 / _least_seconds(lambda: matrix @ matrix, 5)


def _least_seconds(call: Callable[[], object], repeats: int) -> float:
    return min(timeit.repeat(call, number=1, repeat=repeats))
