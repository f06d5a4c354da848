"""Samples of a large table that keep its most unusual rows.

A random sample misses a small, distant cluster, although leaving it unexplained can cost more
likelihood than any other choice. So the rows that a rough fit explains worst are all kept, at their
own weight, and the sample stands only for the rest.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block, MemoryRows
from qdqaem.families.base import Family, Parameters
from qdqaem.problem import Problem, checked_energies

_MOST_OUTLIERS = 500


@dataclass(frozen=True, eq=False)
class _Worst:
    """Rows (M, D), their weights (M,) and their least energies (M,)."""

    values: Array
    weight: Array
    energy: Array

    def trimmed(self) -> "_Worst":
        if len(self.energy) <= _MOST_OUTLIERS:
            return self
        kept = np.sort(np.argpartition(self.energy, -_MOST_OUTLIERS)[-_MOST_OUTLIERS:])
        return _Worst(self.values[kept], self.weight[kept], self.energy[kept])

    def __add__(self, other: "_Worst") -> "_Worst":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Worst(*(np.concatenate(pair) for pair in pairs)).trimmed()


class Outliers:
    """The rows of `problem` that `rough` explains worst. Finding them takes one pass."""

    def __init__(self, problem: Problem, rough: Parameters) -> None:
        self._family, self._rough = problem.family, rough
        visit = partial(_worst_of_block, problem.family, rough)
        worst = problem.rows.reduce(visit, len(rough["weights"]))
        # Copies of the mildest row may have been left out, so only rows above it are kept.
        self._threshold = worst.energy.min() + 1e-6
        beyond = worst.energy > self._threshold
        self._values, self._weight = worst.values[beyond], worst.weight[beyond]

    def added_to(self, sample: MemoryRows) -> MemoryRows:
        """The outliers and the rest of `sample`, with weights that add up to the table's."""
        drawn = _with_energies(self._family, self._rough, sample.whole)
        ordinary = drawn.energy <= self._threshold
        left = max(self._family.summary.total_weight - self._weight.sum(), 0.0)
        weight = left * (drawn.weight[ordinary] / drawn.weight[ordinary].sum())
        values = np.vstack([drawn.values[ordinary], self._values])
        return MemoryRows(values, np.append(weight, self._weight)).distinct()


def _with_energies(family: Family, rough: Parameters, block: Block) -> _Worst:
    energies = checked_energies(family, block.values, rough)
    return _Worst(block.values, block.row_weights, energies.min(axis=1))


def _worst_of_block(family: Family, rough: Parameters, block: Block) -> _Worst:
    return _with_energies(family, rough, block).trimmed()
