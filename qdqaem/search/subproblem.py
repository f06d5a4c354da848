"""The rows that the search explores on, and what a pass over them costs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block, MemoryRows
from qdqaem.estep.weights import Weights
from qdqaem.families.base import Family, Parameters
from qdqaem.problem import Problem, checked_weights
from qdqaem.search.small_gaussian import SmallGaussianProblem, specialised
from qdqaem.search.task import SAMPLE_ROWS, Task

#: The (β, Γ) of each annealed iteration.
Steps: TypeAlias = tuple[tuple[float, float], ...]

# Candidates are compared once they gain less than this a row. Only the winner goes further.
_TOLERANCE = 1e-6
# Where iterations are costly, they are compared sooner, so that the budget still pays for several.
_MOST_WORK_A_RUN = 3e5
_CLASSICAL_ITERATIONS = (12, 600)
_MOST_COLUMNS_TO_WHITEN = 50
_FREE_TRIAL_CELLS, _MOST_TRIALS = 4000, 16


@dataclass(frozen=True, eq=False)
class Subproblem:
    """All that a candidate needs besides its own recipe. It can be sent to another process.

    Attributes:
        problem: The task's, on a sample whose weights add up to the table's.
        block: The sample as one block.
        features: (N, F), from `Family.features`.
        chances: (N,), each row's share of the weight.
        component_size: The free parameters of one component.
        neutral: From `Family.initial`.
        schedule: The task's (β, Γ) pairs.
        max_iter, most_classical, tol: The limits of a candidate's run.
        accelerate: The task's.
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
    neutral: Parameters
    schedule: Steps
    max_iter: int
    most_classical: int
    tol: float
    accelerate: bool
    iteration_work: float
    quantum_work: float

    @classmethod
    def of(cls, task: Task, sample: MemoryRows) -> Self:
        family, n_components = task.problem.family, task.n_components
        if task.is_sampled:
            family = family.for_sample(SAMPLE_ROWS)
        values, weight = sample.whole
        chances = np.full(len(values), 1 / len(values)) if weight is None else weight / weight.sum()
        max_iter = math.ceil(task.max_iter / 2) if task.is_sampled else task.max_iter
        schedule = tuple(task.schedule) if n_components > 1 else ()
        neutral = family.initial(n_components)
        size = family.n_parameters(neutral) / n_components
        work = _iteration_work(values, n_components, max(size, values.shape[1]))
        return cls(
            specialised(replace(task.problem, rows=sample, family=family), n_components),
            sample.whole,
            np.asfortranarray(family.features(values)),
            chances,
            n_components,
            size,
            neutral,
            schedule,
            max_iter,
            int(np.clip(task.effort * _MOST_WORK_A_RUN / work, *_CLASSICAL_ITERATIONS)),
            max(task.tolerance, _TOLERANCE),
            task.accelerate,
            work,
            0.008 * len(values) * n_components,
        )

    @property
    def family(self) -> Family:
        return self.problem.family

    @cached_property
    def whitened(self) -> Array:
        """`features` without their correlations, which can hide a difference between clusters."""
        if self.features.shape[1] > _MOST_COLUMNS_TO_WHITEN:
            return self.features
        centred = self.features - self.chances @ self.features
        variances, axes = np.linalg.eigh((centred.T * self.chances) @ centred)
        # The symmetric root does not depend on how LAPACK chose the axes.
        root = axes / np.sqrt(np.abs(variances) + 1e-4 * variances[-1] + 1e-100) @ axes.T
        return np.asfortranarray(centred @ root)

    @cached_property
    def spare_components(self) -> Parameters | None:
        """Neutral parameters for more than K trial components, where those cost next to nothing."""
        count = min(_FREE_TRIAL_CELLS // self.features.size, _MOST_TRIALS)
        plain = isinstance(self.problem, SmallGaussianProblem) and not self.problem.family.given
        return self.family.initial(count) if plain and count > self.n_components else None

    def coordinates(self, rng: np.random.Generator) -> Array:
        """(N, F), `features` or `whitened` at random."""
        return self.whitened if rng.random() < 0.5 else self.features

    @property
    def row_weight(self) -> float:
        """The mean weight of a distinct row: what one nat of evidence adds to the objective."""
        return self.family.summary.total_weight / len(self.chances)

    def energies(self, parameters: Parameters) -> Array:
        return self.problem.energies(parameters)

    def weights(self, energies: Array) -> Weights:
        """The classical E step, by the task's backend."""
        return checked_weights(self.problem.backend, energies, 1.0, 0.0, "ring")

    def m_step(self, responsibilities: Array, near: Parameters) -> Parameters:
        parameters = self.problem.m_step(responsibilities, near)
        if self.family.summary.has_missing:
            # A component that has moved filled the missing cells from where it used to be.
            return self.problem.m_step(responsibilities, parameters)
        return parameters

    def m_step_afresh(self, responsibilities: Array) -> Parameters:
        """The M step without a fit nearby. The first only finds where to centre the sums."""
        return self.m_step(responsibilities, self.problem.m_step(responsibilities, self.neutral))


def _iteration_work(values: Array, n_components: int, size: float) -> float:
    incomplete = int(np.isnan(values).any(axis=1).sum())
    for_a_row = 0.0024 + 0.0001 * size
    for_a_component = for_a_row * (len(values) + 30 * incomplete) + 0.002 * size**1.5
    return 25 + n_components * (for_a_component + (30 if incomplete else 0))
