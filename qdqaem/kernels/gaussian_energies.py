"""-ln(π_k N(y; μ_k, Σ_k)) for a block of points.

Points are (D, N) and energies (K, N), so that neighbouring points fill the lanes. Each point is
centred on the component's mean before anything is multiplied, which keeps the result accurate far
from the origin.
"""

import math

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import kernel, pasted
from qdqaem.kernels.lanes import WIDTH, load, splat, store
from qdqaem.kernels.quads import filled, plus_scaled, plus_squares, scaled, shifted
from qdqaem.kernels.scratch import Rows, allocate, groups, release, rows

_TILE = 4 * WIDTH
HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


@pasted
def _fill_tile(parts: Rows, points: Array, first: int) -> None:
    """Four rows for each column, with the points from `first` on."""
    for part in range(4 * points.shape[0]):
        start = first + (part & 3) * WIDTH
        parts[part] = load(points, (part >> 2, start), points.shape[1] - start)


def matrix_energies(points: Array, weights: Array, means: Array, factors: Array) -> Array:
    """Energies for upper triangular `factors` U (K, D, D), where U Uᵀ is the precision.

    All components share one of shape (1, D, D).
    """
    energies = np.empty((len(means), points.shape[1]))
    _matrix_energies(points, weights, means, factors, energies)
    return energies


def diagonal_energies(points: Array, weights: Array, means: Array, factors: Array) -> Array:
    """Energies for `factors` (K, D) or (K, 1) that are the inverse standard deviations."""
    energies = np.empty((len(means), points.shape[1]))
    _diagonal_energies(points, weights, means, factors, energies)
    return energies


@kernel
def _matrix_energies(
    points: Array, weights: Array, means: Array, factors: Array, energies: Array
) -> None:
    (n_components, n_columns), distinct = means.shape, len(factors) > 1
    memory = allocate(4 * n_columns + n_components)
    offsets, parts = rows(memory, 4 * n_columns), rows(memory, 0)
    tile = groups(memory, 0, filled(0.0))
    for k in range(n_components):
        offset = -math.log(weights[k])
        for i in range(n_columns):
            offset += HALF_LOG_TWO_PI - math.log(factors[k * distinct, i, i])
        offsets[k] = splat(offset)
    for first in range(0, points.shape[1], _TILE):
        left = points.shape[1] - first
        _fill_tile(parts, points, first)
        for k in range(n_components):
            own, distances = k * distinct, filled(0.0)
            if n_columns & 1:
                whitened = scaled(shifted(tile[0], -means[k, 0]), factors[own, 0, 0])
                distances = plus_squares(distances, whitened)
            # Two whitened coordinates at a time share each load.
            for i in range(n_columns & 1, n_columns, 2):
                one = filled(0.0)
                other = scaled(shifted(tile[i + 1], -means[k, i + 1]), factors[own, i + 1, i + 1])
                for j in range(i + 1):
                    centred = shifted(tile[j], -means[k, j])
                    one = plus_scaled(one, centred, factors[own, j, i])
                    other = plus_scaled(other, centred, factors[own, j, i + 1])
                distances = plus_squares(plus_squares(distances, one), other)
            store(energies, (k, first), shifted(scaled(distances, 0.5), offsets[k]), left)
    release(memory)


@kernel
def _diagonal_energies(
    points: Array, weights: Array, means: Array, factors: Array, energies: Array
) -> None:
    (n_components, n_columns), distinct = means.shape, factors.shape[1] > 1
    memory = allocate(4 * n_columns + n_components)
    offsets, parts = rows(memory, 4 * n_columns), rows(memory, 0)
    tile = groups(memory, 0, filled(0.0))
    for k in range(n_components):
        offset = -math.log(weights[k])
        for i in range(n_columns):
            offset += HALF_LOG_TWO_PI - math.log(factors[k, i * distinct])
        offsets[k] = splat(offset)
    for first in range(0, points.shape[1], _TILE):
        left = points.shape[1] - first
        _fill_tile(parts, points, first)
        for k in range(n_components):
            distances = filled(0.0)
            for i in range(n_columns):
                whitened = scaled(shifted(tile[i], -means[k, i]), factors[k, i * distinct])
                distances = plus_squares(distances, whitened)
            store(energies, (k, first), shifted(scaled(distances, 0.5), offsets[k]), left)
    release(memory)
