"""The rows that the search explores on, and what a pass over them costs."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qdqaem.arrays import Array
from qdqaem.backends.base import Weights
from qdqaem.data.rows import Block, MemoryRows
from qdqaem.families.base import Family, Parameters
from qdqaem.problem import Problem
from qdqaem.search.starts import from_responsibilities
from qdqaem.search.task import Task

# Candidates are compared once they gain less than this a row. Only the winner goes further.
_TOLERANCE = 1e-6
_MOST_ITERATIONS = 600


@dataclass(frozen=True, eq=False)
class Terrain:
    """All that a candidate needs besides its own recipe. It can be sent to another process.

    Attributes:
        problem: The task's, on a sample whose weights add up to the table's.
        block: The sample as one block.
        features: (N, F), from `Family.features`.
        chances: (N,), each row's share of the weight.
        schedule: The task's (β, Γ) pairs.
        max_iter, tol: The limits of a candidate's run.
        iteration_work: The cost of a classical iteration. A unit of work is about a microsecond,
            but it is computed from sizes, so that no result depends on a clock.
        quantum_work: What Γ > 0 adds to it.
    """

    problem: Problem
    block: Block
    features: Array
    chances: Array
    n_components: int
    schedule: tuple[tuple[float, float], ...]
    max_iter: int
    tol: float
    iteration_work: float
    quantum_work: float

    @classmethod
    def of(cls, task: Task, sample: MemoryRows) -> Self:
        family, n_components = task.problem.family, task.n_components
        values, weight = sample.whole
        chances = np.full(len(values), 1 / len(values)) if weight is None else weight / weight.sum()
        max_iter = math.ceil(task.max_iter / 2) if task.is_sampled else task.max_iter
        schedule = tuple(task.schedule) if n_components > 1 else ()
        return cls(
            replace(task.problem, rows=sample),
            sample.whole,
            np.asfortranarray(family.features(values)),
            chances,
            n_components,
            schedule,
            min(max_iter, len(schedule) + _MOST_ITERATIONS),
            max(task.tolerance, _TOLERANCE),
            _iteration_work(family, values, n_components),
            0.008 * len(values) * n_components,
        )

    @property
    def family(self) -> Family:
        return self.problem.family

    @property
    def row_weight(self) -> float:
        """The mean weight of a distinct row: what one nat of evidence adds to the objective."""
        return self.family.summary.total_weight / len(self.chances)

    def energies(self, parameters: Parameters) -> Array:
        return self.family.energies(self.block.values, parameters)

    def weights(self, energies: Array) -> Weights:
        """The classical E step, by the task's backend."""
        return self.problem.backend.weights(energies, beta=1.0, gamma=0.0, mixer="ring")

    def m_step(self, responsibilities: Array, near: Parameters) -> Parameters:
        parameters = from_responsibilities(self.family, self.block, responsibilities, near)
        if self.family.summary.has_missing:
            # A component that has moved filled the missing cells from where it used to be.
            return from_responsibilities(self.family, self.block, responsibilities, parameters)
        return parameters


def _iteration_work(family: Family, values: Array, n_components: int) -> float:
    n_rows, n_columns = values.shape
    size = max(family.n_parameters(family.initial(n_components)) / n_components, n_columns)
    incomplete = np.count_nonzero(np.isnan(values).any(axis=1))
    for_a_row = 0.0024 + 0.0001 * size
    for_a_component = for_a_row * (n_rows + 30 * incomplete) + 0.002 * size**1.5
    return 25 + n_components * (for_a_component + (30 if incomplete else 0))
