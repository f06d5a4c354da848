"""-ln(π_k N(y; μ_k, Σ_k)) for a block of points.

Points are (D, N) and energies (K, N), so that neighbouring points fill the lanes. Each point is
centred on the component's mean before anything is multiplied, which keeps the result accurate far
from the origin.
"""

import math

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import inline, kernel
from qdqaem.kernels.lanes import WIDTH, Lanes, load, splat, store
from qdqaem.kernels.quads import Quad, filled, plus_scaled, plus_squares, scaled
from qdqaem.kernels.scratch import Rows, allocate, release, rows

_TILE = 4 * WIDTH
HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


@inline
def _fill_tile(tile: Rows, points: Array, first: int) -> None:
    for column in range(points.shape[0]):
        for part in range(4):
            start = first + part * WIDTH
            tile[4 * column + part] = load(points, (column, start), points.shape[1] - start)


@inline
def _centred(tile: Rows, column: int, mean: float) -> Quad:
    row = 4 * column
    return tile[row] - mean, tile[row + 1] - mean, tile[row + 2] - mean, tile[row + 3] - mean


@inline
def _store_energies(energies: Array, k: int, first: int, distances: Quad, offset: Lanes) -> None:
    left = energies.shape[1] - first
    store(energies, (k, first), distances[0] * 0.5 + offset, left)
    store(energies, (k, first + WIDTH), distances[1] * 0.5 + offset, left - WIDTH)
    store(energies, (k, first + 2 * WIDTH), distances[2] * 0.5 + offset, left - 2 * WIDTH)
    store(energies, (k, first + 3 * WIDTH), distances[3] * 0.5 + offset, left - 3 * WIDTH)


def matrix_energies(points: Array, weights: Array, means: Array, factors: Array) -> Array:
    """Energies for upper triangular `factors` U (K, D, D), where U Uᵀ is the precision."""
    energies = np.empty((len(means), points.shape[1]))
    _matrix_energies(points, weights, means, factors, energies)
    return energies


def diagonal_energies(points: Array, weights: Array, means: Array, factors: Array) -> Array:
    """Energies for `factors` (K, D) that are the inverse standard deviations."""
    energies = np.empty((len(means), points.shape[1]))
    _diagonal_energies(points, weights, means, factors, energies)
    return energies


@kernel
def _matrix_energies(
    points: Array, weights: Array, means: Array, factors: Array, energies: Array
) -> None:
    n_components, n_columns = means.shape
    memory = allocate(4 * n_columns + n_components)
    offsets = rows(memory, 4 * n_columns)
    for k in range(n_components):
        offset = -math.log(weights[k])
        for i in range(n_columns):
            offset += HALF_LOG_TWO_PI - math.log(factors[k, i, i])
        offsets[k] = splat(offset)
    tile = rows(memory, 0)
    for first in range(0, points.shape[1], _TILE):
        _fill_tile(tile, points, first)
        for k in range(n_components):
            distances = filled(0.0)
            if n_columns % 2:
                whitened = scaled(_centred(tile, 0, means[k, 0]), factors[k, 0, 0])
                distances = plus_squares(distances, whitened)
            # Two whitened coordinates at a time share each load.
            for i in range(n_columns % 2, n_columns, 2):
                left = filled(0.0)
                right = scaled(_centred(tile, i + 1, means[k, i + 1]), factors[k, i + 1, i + 1])
                for j in range(i + 1):
                    centred = _centred(tile, j, means[k, j])
                    left = plus_scaled(left, centred, factors[k, j, i])
                    right = plus_scaled(right, centred, factors[k, j, i + 1])
                distances = plus_squares(plus_squares(distances, left), right)
            _store_energies(energies, k, first, distances, offsets[k])
    release(memory)


@kernel
def _diagonal_energies(
    points: Array, weights: Array, means: Array, factors: Array, energies: Array
) -> None:
    n_components, n_columns = means.shape
    memory = allocate(4 * n_columns + n_components)
    offsets = rows(memory, 4 * n_columns)
    for k in range(n_components):
        offset = -math.log(weights[k])
        for i in range(n_columns):
            offset += HALF_LOG_TWO_PI - math.log(factors[k, i])
        offsets[k] = splat(offset)
    tile = rows(memory, 0)
    for first in range(0, points.shape[1], _TILE):
        _fill_tile(tile, points, first)
        for k in range(n_components):
            distances = filled(0.0)
            for i in range(n_columns):
                whitened = scaled(_centred(tile, i, means[k, i]), factors[k, i])
                distances = plus_squares(distances, whitened)
            _store_energies(energies, k, first, distances, offsets[k])
    release(memory)
