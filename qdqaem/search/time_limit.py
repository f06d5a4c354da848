"""Keeping a search within its time limit."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from qdqaem.errors import InputError
from qdqaem.search.task import SAMPLE_ROWS

# The rest of a time limit is kept for the polish.
_EXPLORING_SHARE = 0.8
# A fit that needs less is made even if it is late, since an answer is then better than an error.
_NEGLIGIBLE_SECONDS = 2.0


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
        raise InputError(
            f"the time limit of {limit:g} s is too short for covariance matrices over "
            f"{n_columns:,} columns, whose first iteration would take about {seconds:.0f} s; "
            "use diagonal covariances, fewer columns or a longer limit"
        )


def _operations_a_second() -> float:
    matrix, times = np.ones((200, 200)), []
    for _ in range(5):
        began = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - began)
    return 2 * len(matrix) ** 3 / min(times)
