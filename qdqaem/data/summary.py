"""What a fit needs to know about the table before it starts."""

from dataclasses import dataclass

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block, MemoryRows, Rows, once_a_table


@dataclass(frozen=True, eq=False)
class Summary:
    """Weighted statistics of each column's observed cells.

    Attributes:
        n_rows: Rows of weight above 0.
        total_weight: The sum of their weights.
        has_missing: Whether any cell is NaN.
        observed: (D,), the weight of the cells that are not NaN.
        mean, variance, minimum, maximum: (D,) each.
    """

    n_rows: int
    total_weight: float
    has_missing: bool
    observed: Array
    mean: Array
    variance: Array
    minimum: Array
    maximum: Array

    @property
    def counted_rows(self) -> float:
        """The total weight. Weights that were scaled down, say to sum to 1, count as whole rows."""
        return max(self.total_weight, self.n_rows)

    @property
    def constant(self) -> np.ndarray:
        """(D,), True for a column with one value."""
        return self.minimum == self.maximum

    @property
    def scale(self) -> Array:
        """(D,), the standard deviation, or 1 for a constant column."""
        return np.sqrt(np.where(self.constant, 1.0, self.variance))

    def standardise(self, values: Array) -> Array:
        """Centre and scale (N, D) values. A missing cell becomes 0."""
        return np.nan_to_num((values - self.mean) / self.scale)

    def __add__(self, other: "Summary") -> "Summary":
        observed = self.observed + other.observed
        share = other.observed / np.where(observed > 0, observed, 1.0)
        with np.errstate(all="ignore"):
            shift = other.mean - self.mean
            mean = self.mean + share * shift
            variance = (1 - share) * (self.variance + share * shift**2) + share * other.variance
        return Summary(
            self.n_rows + other.n_rows,
            self.total_weight + other.total_weight,
            self.has_missing or other.has_missing,
            observed,
            mean,
            variance,
            np.fmin(self.minimum, other.minimum),
            np.fmax(self.maximum, other.maximum),
        )


@once_a_table
def summarise(rows: Rows) -> Summary:
    """One pass over the table. Infinities are left to show in `minimum` and `maximum`."""
    return rows.reduce(_summarise_block)


def _summarise_block(block: Block) -> Summary:
    values = block.values
    minimum, maximum = np.fmin.reduce(values), np.fmax.reduce(values)
    missing = np.isnan(values)
    observed = block.weighted(~missing).sum(axis=0, dtype=np.float64)
    divisor = np.where(observed > 0, observed, 1.0)
    # Sums are taken from the minimum, so that a constant column has exactly its value as mean.
    origin = np.nan_to_num(minimum)
    with np.errstate(all="ignore"):
        centred = values - origin
        centred[missing] = 0.0
        offset = block.weighted(centred).sum(axis=0) / divisor
        centred -= offset
        centred[missing] = 0.0
        variance = block.weighted(centred * centred).sum(axis=0) / divisor
    total_weight = len(values) if block.weight is None else block.weight.sum()
    return Summary(
        len(values),
        float(total_weight),
        bool(missing.any()),
        observed,
        origin + offset,
        variance,
        minimum,
        maximum,
    )


@dataclass(frozen=True)
class _SomeDistinct:
    values: Array
    limit: int

    def __add__(self, other: "_SomeDistinct") -> "_SomeDistinct":
        merged = MemoryRows(np.vstack([self.values, other.values])).distinct()
        return _SomeDistinct(merged.values[: self.limit], self.limit)


def distinct_rows(rows: Rows, limit: int) -> Array:
    """Up to `limit` distinct rows of the whole table, as (M, D)."""

    def of_block(block: Block) -> _SomeDistinct:
        return _SomeDistinct(MemoryRows(block.values).distinct().values[:limit], limit)

    return rows.reduce(of_block).values
