"""The rows that the search explores on, and what a pass over them costs."""

import math
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from qdqaem.arrays import Array
from qdqaem.backends.base import Weights
from qdqaem.data.rows import Block, MemoryRows
from qdqaem.families.base import Family, Parameters
from qdqaem.problem import Problem, checked_energies, checked_weights
from qdqaem.search.starts import from_responsibilities
from qdqaem.search.task import Task

#: The (β, Γ) of each annealed iteration.
Steps: TypeAlias = tuple[tuple[float, float], ...]

# Candidates are compared once they gain less than this a row. Only the winner goes further.
_TOLERANCE = 1e-6
# Where iterations are costly, they are compared sooner, so that the budget still pays for several.
_MOST_WORK_A_RUN = 3e5
_CLASSICAL_ITERATIONS = (12, 600)


@dataclass(frozen=True, eq=False)
class Terrain:
    """All that a candidate needs besides its own recipe. It can be sent to another process.

    Attributes:
        problem: The task's, on a sample whose weights add up to the table's.
        block: The sample as one block.
        features: (N, F), from `Family.features`.
        chances: (N,), each row's share of the weight.
        component_size: The free parameters of one component.
        schedule: The task's (β, Γ) pairs.
        max_iter, most_classical, tol: The limits of a candidate's run.
        iteration_work: The cost of a classical iteration. A unit of work is about a microsecond,
            but it is computed from sizes, so that no result depends on a clock.
        quantum_work: What Γ > 0 adds to it.
    """

    problem: Problem
    block: Block
    features: Array
    chances: Array
    n_components: int
    component_size: float
    schedule: Steps
    max_iter: int
    most_classical: int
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
        size = family.n_parameters(family.initial(n_components)) / n_components
        work = _iteration_work(values, n_components, max(size, values.shape[1]))
        return cls(
            replace(task.problem, rows=sample),
            sample.whole,
            np.asfortranarray(family.features(values)),
            chances,
            n_components,
            size,
            schedule,
            max_iter,
            int(np.clip(task.effort * _MOST_WORK_A_RUN / work, *_CLASSICAL_ITERATIONS)),
            max(task.tolerance, _TOLERANCE),
            work,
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
        return checked_energies(self.family, self.block.values, parameters)

    def weights(self, energies: Array) -> Weights:
        """The classical E step, by the task's backend."""
        return checked_weights(self.problem.backend, energies, 1.0, 0.0, "ring")

    def m_step(self, responsibilities: Array, near: Parameters) -> Parameters:
        parameters = from_responsibilities(self.family, self.block, responsibilities, near)
        if self.family.summary.has_missing:
            # A component that has moved filled the missing cells from where it used to be.
            return from_responsibilities(self.family, self.block, responsibilities, parameters)
        return parameters


def _iteration_work(values: Array, n_components: int, size: float) -> float:
    incomplete = int(np.isnan(values).any(axis=1).sum())
    for_a_row = 0.0024 + 0.0001 * size
    for_a_component = for_a_row * (len(values) + 30 * incomplete) + 0.002 * size**1.5
    return 25 + n_components * (for_a_component + (30 if incomplete else 0))
