"""The rows to fit, and how a computation visits them without holding anything N×K."""

from collections.abc import Callable
from functools import cached_property, reduce, wraps
from operator import add
from typing import Any, NamedTuple, Protocol, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from qdqaem.arrays import Array
from qdqaem.parallel import ordered_map

Total = TypeVar("Total")

# Cells of data plus energies in a block: few enough to stay in the cache, and many enough that
# threads seldom wait for the GIL. Fixed, so the order of additions ignores the thread count.
_BLOCK_CELLS = 131_072


class Block(NamedTuple):
    """Some rows: `values` (N, D), Fortran-ordered float64, and `weight` (N,) above 0 or None."""

    values: Array
    weight: Array | None

    @property
    def row_weights(self) -> Array:
        """(N,), `weight`, or 1 for every row."""
        return np.ones(len(self.values)) if self.weight is None else self.weight

    def weighted(self, per_row: Array) -> Array:
        """Multiply an (N, M) array by the rows' weights."""
        return per_row if self.weight is None else per_row * self.weight[:, None]

    def total(self, per_row: Array) -> float:
        """The weighted sum of an (N,) array."""
        return float(np.add.reduce(per_row if self.weight is None else per_row * self.weight))


class Rows(Protocol):
    """A table, wherever it lives."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def reduce(self, function: Callable[[Block], Total], n_states: int | None = 0) -> Total:
        """Add up `function` over blocks, with +, in a fixed order.

        Blocks are sized for a function that makes `n_states` values a row. With None they are as
        large as can be, and `function` is not called from other threads.
        """
        ...

    def sample(self, size: int, rng: np.random.Generator) -> "MemoryRows":
        """At most `size` rows that stand for the table, as `MemoryRows.distinct` gives them."""
        ...


def once_a_table(measure: Callable[..., Total]) -> Callable[..., Total]:
    """Keep what `measure(rows, *settings)` gives while `rows` lives, for other models to share."""
    known: WeakKeyDictionary[Rows, dict[tuple[Any, ...], Total]] = WeakKeyDictionary()

    @wraps(measure)
    def shared(rows: Rows, *settings: Any) -> Total:
        results = known.setdefault(rows, {})
        if settings not in results:
            results[settings] = measure(rows, *settings)
        return results[settings]

    return shared


def block_length(n_columns: int, n_states: int) -> int:
    """Rows in a block: an odd multiple of 8, since power-of-two strides collide in the cache."""
    return max(_BLOCK_CELLS // (n_columns + n_states) // 16, 32) * 16 + 8


class MemoryRows:
    """A table in memory. `values` (N, D) is never copied whole; rows of weight 0 do not count."""

    def __init__(self, values: NDArray[Any], weight: Array | None = None) -> None:
        self.values = values
        self.weight = None if weight is None or (weight == 1).all() else weight

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), self.values.shape[1]

    @cached_property
    def whole(self) -> Block:
        """All rows as one block."""
        return self._block(0, len(self.values))

    def reduce(self, function: Callable[[Block], Total], n_states: int | None = 0) -> Total:
        if n_states is None:
            return function(self.whole)
        length = block_length(self.values.shape[1], n_states)
        if len(self.values) <= length:
            return function(self.whole)

        def total_from(start: int) -> Total | None:
            block = self._block(start, start + length)
            return function(block) if len(block.values) else None

        totals = ordered_map(total_from, range(0, len(self.values), length))
        return reduce(add, (total for total in totals if total is not None))

    def sample(self, size: int, rng: np.random.Generator) -> "MemoryRows":
        if self.weight is None:
            if len(self.values) <= size:
                return self.distinct()
            chosen = rng.choice(len(self.values), size, replace=False)
        else:
            if np.count_nonzero(self.weight) <= size:
                return self.distinct()
            chosen = rng.choice(len(self.values), size, p=self.weight / self.weight.sum())
        return MemoryRows(self.values[np.sort(chosen)]).distinct()

    def distinct(self) -> "MemoryRows":
        """The distinct rows, sorted, each weighted by all its copies.

        What is computed from them depends neither on the order of the rows nor on whether a row
        was repeated or weighted.
        """
        values, weight = self.whole.values, self.whole.row_weights
        order = np.lexsort(values.T[::-1])
        values = values[order]
        same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
        firsts = np.flatnonzero(np.append(True, ~same.all(axis=1)))
        weight = weight[order]
        return MemoryRows(np.asfortranarray(values[firsts]), np.add.reduceat(weight, firsts))

    def _block(self, start: int, stop: int) -> Block:
        values = self.values[start:stop]
        weight = None if self.weight is None else self.weight[start:stop]
        if weight is not None and not weight.all():
            values, weight = values[weight > 0], weight[weight > 0]
        # Numba would compile every kernel a second time for a read-only array.
        return Block(np.require(values, np.float64, ["F", "W", "E"]), weight)
