"""Table look-ups and tallies for categorical codes, without one-hot encoding them.

`cells` is (D, N), whole numbers that are not negative, or NaN for a missing cell. Tables have two
places after a column's L levels: L for any larger code, and L + 1 for a missing cell.
"""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import inline, kernel


@inline
def _fill_places(column: Array, n_levels: int, places: np.ndarray) -> None:
    for i in range(len(column)):
        cell = column[i]
        places[i] = n_levels + 1 if np.isnan(cell) else min(max(cell, 0.0), n_levels)


@kernel
def add_lookups(cells: Array, table: Array, totals: Array) -> None:
    """Add Σ_d table[k, d, cells[d, i]] to `totals` (K, N). `table` is (K, D, L + 2)."""
    places = np.empty(cells.shape[1], np.uint32)
    for d in range(len(cells)):
        _fill_places(cells[d], table.shape[2] - 2, places)
        for k in range(len(totals)):
            entries, total = table[k, d], totals[k]
            for i in range(len(places)):
                total[i] += entries[places[i]]


@kernel
def add_tallies(cells: Array, shares: Array, table: Array) -> None:
    """Add each of `shares` (N, K) to `table` (D, L + 2, K), at the places of its row's cells."""
    places = np.empty(cells.shape[1], np.uint32)
    for d in range(len(cells)):
        _fill_places(cells[d], table.shape[1] - 2, places)
        # The components are innermost, so that repeats of a code do not wait for each other.
        for i in range(len(places)):
            for k in range(shares.shape[1]):
                table[d, places[i], k] += shares[i, k]
