"""A table in the partitions of a Dask array. Functions go to the rows; only totals come back."""

import logging
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import dask
import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from qdqaem.arrays import Array
from qdqaem.data.partitions import dense, memory_of_workers, packed, results, task, total
from qdqaem.data.rows import Block, MemoryRows
from qdqaem.errors import InputError
from qdqaem.validation import refusal

Item = TypeVar("Item")
Result = TypeVar("Result")

# A table within this share of the workers' memory stays there, not to be computed for each pass.
_KEPT_SHARE = 0.25
# Up to this many cells, a table may be brought into one process.
_GATHERED_CELLS = 10_000_000

_logger = logging.getLogger(__name__)


class _Partition(NamedTuple):
    """Its chunks, how many of its rows have weight, and their total weight."""

    values: Delayed
    weight: Delayed | None
    counted: int
    mass: float


class DaskRows:
    """`Rows` that stay where Dask computes them.

    Args:
        values: A Dask array (N, D) with known chunks, each of whole rows.
        weight: None, or a Dask array (N,) with the same chunks of rows.
        keep: Whether many passes will follow, so that a table that fits is worth persisting.
    """

    def __init__(self, values: Any, weight: Any = None, *, keep: bool) -> None:
        self.shape: tuple[int, int] = (int(values.shape[0]), int(values.shape[1]))
        size = values.nbytes + (0 if weight is None else weight.nbytes)
        if keep and size <= _KEPT_SHARE * memory_of_workers():
            values, weight = values.persist(), None if weight is None else weight.persist()
        # Dask frees persisted chunks with their array, whatever delayed objects still name them.
        self._arrays = values, weight
        lengths = values.chunks[0]
        weights: Sequence[Delayed | None] = [None] * len(lengths)
        censuses = [(length, float(length), True) for length in lengths]
        if weight is not None:
            chunks, census = weight.to_delayed().tolist(), packed(_weight_totals)
            censuses = results(task(census, chunk) for chunk in chunks)
            if not all(ones for *_, ones in censuses):
                weights = chunks
        self._partitions = [
            _Partition(chunk, chunk_weight, counted, mass)
            for chunk, chunk_weight, (counted, mass, _) in zip(
                values.to_delayed().ravel(), weights, censuses, strict=True
            )
            if counted
        ]
        if not self._partitions:
            raise refusal("sample_weight", "is zero for every row; give some row a weight above 0")

    @property
    def n_partitions(self) -> int:
        """How many partitions hold a row that counts."""
        return len(self._partitions)

    @property
    def small(self) -> bool:
        """Whether the table may be `gathered`."""
        return self.shape[0] * self.shape[1] <= _GATHERED_CELLS

    @cached_property
    def gathered(self) -> MemoryRows:
        """The rows that count, brought into this process."""
        whole = packed(_whole)
        blocks = results(task(whole, part.values, part.weight) for part in self._partitions)
        weight = None
        if self._partitions[0].weight is not None:
            weight = np.concatenate([block.row_weights for block in blocks])
        return MemoryRows(np.vstack([block.values for block in blocks]), weight)

    def reduce(self, function: Callable[[Block], Result], n_states: int | None = 0) -> Result:
        """See `Rows.reduce`. With None, `function` may hold state, so the rows come to it."""
        if n_states is not None:
            return self._total([_blockwise(function, n_states)] * self.n_partitions)
        if not self.small:
            raise InputError(
                "this backend takes all rows at once and is not copied to Dask workers, but the "
                f"table has over {_GATHERED_CELLS:,} cells; fit a sample, use the exact or aer "
                "backend, or set blockwise = True on a backend of your own that keeps no state"
            )
        if "gathered" not in vars(self):
            _logger.info("the backend stays in this process, so the rows are brought to it")
        return self.gathered.reduce(function, None)

    def reduce_apart(self, functions: Iterable[Callable[[Block], Result]], n_states: int) -> Result:
        """Like `reduce`, with a function for each partition, which sees its blocks in turn."""
        return self._total([_blockwise(function, n_states) for function in functions])

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`function` of each item, in order, computed on the workers."""
        shared = dask.delayed(packed(function), pure=False)
        opaque = (dask.delayed(item, pure=False, traverse=False) for item in items)
        return results([task(shared, item) for item in opaque])

    def sample(self, size: int, rng: np.random.Generator) -> MemoryRows:
        """The rows that `MemoryRows.sample` draws from the same table and generator."""
        parts = self._partitions
        if sum(part.counted for part in parts) <= size:
            return self.gathered.distinct()
        # Each draw is a place along the rows laid end to end, every row as long as its weight.
        ends = np.cumsum([part.mass for part in parts])
        if parts[0].weight is None:
            places = np.sort(rng.choice(self.shape[0], size, replace=False)).astype(np.float64)
        else:
            places = np.sort(rng.random(size)) * ends[-1]
        shares = np.split(places, np.searchsorted(places, ends[:-1]))
        drawn = results(
            task(packed(partial(_rows_at, share - start)), part.values, part.weight)
            for part, share, start in zip(parts, shares, [0.0, *ends[:-1]], strict=True)
            if len(share)
        )
        return MemoryRows(np.vstack(drawn)).distinct()

    def _total(self, functions: Sequence[bytes]) -> Any:
        # Each task carries its function. With the partition as its only dependency, it is sent to
        # where the rows are.
        pairs = zip(functions, self._partitions, strict=True)
        return total([task(function, part.values, part.weight) for function, part in pairs])


def _blockwise(function: Callable[[Block], Any], n_states: int) -> bytes:
    return packed(partial(_reduce_partition, function, n_states))


def _rows(values: Any, weight: Any) -> MemoryRows:
    return MemoryRows(dense(values), None if weight is None else np.asarray(weight, np.float64))


def _reduce_partition(
    function: Callable[[Block], Result], n_states: int, values: Any, weight: Any
) -> Result:
    return _rows(values, weight).reduce(function, n_states)


def _whole(values: Any, weight: Any) -> Block:
    return _rows(values, weight).whole


def _rows_at(places: Array, values: Any, weight: Any) -> NDArray[Any]:
    if weight is None:
        return dense(values)[places.astype(np.intp)]
    counted = np.flatnonzero(weight)
    ends = np.cumsum(weight[counted], dtype=np.float64)
    return dense(values)[counted[np.searchsorted(ends[:-1], places, side="right")]]


def _weight_totals(chunk: Any) -> tuple[int, float, bool]:
    """How many weights are above 0, their sum, and whether all are 1."""
    weight = dense(chunk).astype(np.float64)
    if not (np.isfinite(weight) & (weight >= 0)).all():
        raise InputError(
            "sample_weight holds a negative value, NaN or infinity; give weights of at least 0"
        )
    return int(np.count_nonzero(weight)), float(weight.sum()), bool((weight == 1).all())
