"""What the search is asked for."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qdqaem.annealing import Step
from qdqaem.data.rows import MemoryRows, Rows
from qdqaem.data.summary import distinct_rows
from qdqaem.errors import InputError
from qdqaem.messages import counted
from qdqaem.problem import Problem
from qdqaem.schedules import Schedule

# Pickles of version 0.1.0 look for the class here.
from qdqaem.search.result import FitResult as FitResult

#: Starts and moves are made on at most this many rows.
SAMPLE_ROWS = 10_000


@dataclass(frozen=True, kw_only=True)
class Task:
    """A problem and the estimator's settings for it.

    Attributes:
        sample: From `draw_sample`: the whole table's distinct rows, unless it is large.
        tol: The user's tolerance on the gain a point, or None for `tolerance` to choose.
        progress: Told the work done, the total if known, and the latest log-likelihood.
        escape_saddles: Whether a single run that stalls on a saddle is nudged off it.
        accelerate: Whether the iterations after annealing are extrapolated.
        began: The `time.time()` from which `time_limit` counts.
    """

    problem: Problem
    sample: MemoryRows
    n_components: int
    schedule: Schedule
    max_iter: int
    tol: float | None
    n_init: int
    init_params: str
    effort: float
    time_limit: float | None
    callback: Callable[[Step], object] | None
    progress: Callable[[int, int | None, float], None] | None
    escape_saddles: bool = True
    accelerate: bool = False
    began: float = field(default_factory=lambda: time.time())

    @property
    def is_sampled(self) -> bool:
        """Whether `sample` stands for a larger table."""
        return self.problem.family.summary.n_rows > _sample_size(self.n_components)

    @property
    def tolerance(self) -> float:
        """For the final run on all rows. On a large table, the last digits are not worth it."""
        if self.tol is not None:
            return self.tol
        return 1e-9 if self.problem.family.summary.n_rows <= 10 * SAMPLE_ROWS else 1e-7

    @property
    def polish_tolerance(self) -> float:
        """The same without a step, at which the smaller table would take much the longer."""
        if self.tol is not None:
            return self.tol
        samples = self.problem.family.summary.n_rows / SAMPLE_ROWS
        return min(max(1e-9 * samples**2, 1e-9), 1e-7)


def _sample_size(n_components: int) -> int:
    return max(SAMPLE_ROWS, 20 * n_components)


def draw_sample(
    rows: Rows, n_components: int, rng: np.random.Generator, *, repeats: bool = False
) -> MemoryRows:
    """Distinct rows to explore on. Too few are refused, or with `repeats` are taken repeatedly."""
    sample = rows.sample(_sample_size(n_components), rng)
    if sample.shape[0] >= n_components:
        return sample
    rare = distinct_rows(rows, n_components)
    if len(rare) < n_components and repeats:
        copies, whole = -(-n_components // sample.shape[0]), sample.whole
        return MemoryRows(whole.values.repeat(copies, 0), whole.row_weights.repeat(copies) / copies)
    if len(rare) < n_components:
        raise InputError(
            f"the table has only {counted(len(rare), 'distinct row')} (n_samples = "
            f"{rows.shape[0]}) for {n_components} components; use at most {len(rare)}"
        )
    values, weight = sample.whole.values, sample.whole.row_weights
    return MemoryRows(np.vstack([values, rare]), np.append(weight, np.ones(len(rare)))).distinct()
