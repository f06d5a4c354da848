"""Some of a table's columns, or functions of them, as a table of their own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block, MemoryRows, Rows, Total
from qdqaem.data.summary import Summary


@dataclass(frozen=True, eq=False)
class MappedRows:
    """What `mapping` makes of each block of `rows`, wherever those live. It has `n_columns`."""

    rows: Rows
    mapping: Callable[[Array], Array]
    n_columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[0], self.n_columns

    def reduce(self, function: Callable[[Block], Total], n_states: int | None = 0) -> Total:
        return self.rows.reduce(partial(_of_mapped, function, self.mapping), n_states)

    def sample(self, size: int, rng: np.random.Generator) -> MemoryRows:
        values, weight = self.rows.sample(size, rng).whole
        return MemoryRows(self.mapping(values), weight).distinct()


def column_rows(rows: Rows, columns: np.ndarray) -> MappedRows:
    """Some of the columns. Only a block at a time is copied."""
    return MappedRows(rows, partial(columns_of, columns=columns), len(columns))


def columns_of(values: Array, columns: np.ndarray) -> Array:
    """Some columns of (N, D) values, in the order in memory that kernels take."""
    return np.asfortranarray(values.T[columns].T)


def summary_of(summary: Summary, columns: np.ndarray) -> Summary:
    """The summary of some columns. `has_missing` still speaks of the whole table."""
    sliced: dict[str, Any] = {
        name: each[columns] for name, each in vars(summary).items() if isinstance(each, np.ndarray)
    }
    return replace(summary, **sliced)


def _of_mapped(
    function: Callable[[Block], Total], mapping: Callable[[Array], Array], block: Block
) -> Total:
    return function(Block(mapping(block.values), block.weight))
