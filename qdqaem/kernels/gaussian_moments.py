"""Weighted moments of a block of points about each component's current mean.

Points are (D, N) and responsibilities (K, N). Moments about the current mean, unlike those about
the origin, lose no digits when the covariance is formed from them.

The matrix is summed in tiles of 3 × 3, which fit the registers of every processor. A panel is three
columns of a span of points. The tile on the diagonal centres and weights its panel and leaves both
in scratch memory, so that the other tiles only multiply and add.
"""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import kernel
from qdqaem.kernels.lanes import WIDTH, Lanes, formula, load, splat, total
from qdqaem.kernels.quads import scaled
from qdqaem.kernels.scratch import allocate, groups, release, rows, rows_needed

# Sets of lanes in a span: few enough to stay in cache, many enough to pay for adding up the lanes.
_SPAN = 64

_Triple = tuple[Lanes, ...]
_Tile = tuple[_Triple, ...]


def matrix_moments(points: Array, shares: Array, means: Array) -> Array:
    """The upper triangle of Σ_n r_nk v vᵀ with v = (1, y_n - μ_k), as (K, D + 1, D + 1)."""
    moments = np.zeros((len(means), len(points) + 1, len(points) + 1))
    _matrix_moments(points, shares, means, moments)
    return moments


@kernel
def _matrix_moments(points: Array, shares: Array, means: Array, moments: Array) -> None:
    (n_components, n_columns), n_points = means.shape, points.shape[1]
    last, zero = n_columns - 1, splat(0.0)
    zeros = (zero, zero, zero)
    # One weighted panel, and all the centred ones.
    panel_rows = (n_columns + 5) * _SPAN
    memory = allocate(panel_rows + 3 * (n_columns + 3))
    weighted, centred = groups(memory, 0, zeros), groups(memory, 3 * _SPAN, zeros)
    # For the present panel: the sums of its products with 1, and then with each column.
    sums, single_sums = groups(memory, panel_rows, zeros), rows(memory, panel_rows)
    for start in range(0, n_points, _SPAN * WIDTH):
        length = rows_needed(n_points - start, _SPAN)
        for k in range(n_components):
            for j in range(0, n_columns, 3):
                panel = j // 3 * _SPAN
                # Past the last column, it is repeated and the result ignored.
                second, third = j + (j < last), j + 2 if j + 2 < last else last
                mean0, mean1, mean2 = means[k, j], means[k, second], means[k, third]
                count, linear, tile = zero, zeros, (zeros, zeros, zeros)
                for index in range(length):
                    first = start + index * WIDTH
                    left = n_points - first
                    share = load(shares, (k, first), left)
                    d = centred[panel + index] = (
                        load(points, (j, first), left) - mean0,
                        load(points, (second, first), left) - mean1,
                        load(points, (third, first), left) - mean2,
                    )
                    w = weighted[index] = scaled(d, share)
                    count, linear = count + share, _plus(linear, w)
                    tile = _plus_triangle(tile, d, w)
                sums[0] = linear
                sums[j + 1], sums[j + 2], sums[j + 3] = tile
                for i in range(0, j, 3):
                    earlier, tile = i // 3 * _SPAN, (zeros, zeros, zeros)
                    for index in range(length):
                        tile = _plus_outer(tile, centred[earlier + index], weighted[index])
                    sums[i + 1], sums[i + 2], sums[i + 3] = tile
                if j == 0:
                    moments[k, 0, 0] += total(count)
                for column in range(j + 1, third + 2):
                    for row in range(column + 1):
                        moments[k, row, column] += total(single_sums[3 * row + column - j - 1])
    release(memory)


@formula
def _plus(a: _Triple, b: _Triple) -> _Triple:
    return tuple(x + y for x, y in zip(a, b, strict=True))


@formula
def _plus_outer(tile: _Tile, a: _Triple, b: _Triple) -> _Tile:
    return tuple(_plus(row, scaled(b, x)) for row, x in zip(tile, a, strict=True))


@formula
def _plus_triangle(tile: _Tile, a: _Triple, b: _Triple) -> _Tile:
    """The same on and above the diagonal only. The compiler drops the other products."""
    return tuple(tile[i][:i] + row[i:] for i, row in enumerate(_plus_outer(tile, a, b)))


def diagonal_moments(points: Array, shares: Array, means: Array) -> Array:
    """Σ_n r_nk (y_nd - μ_kd)^p for p = 0, 1, 2, as (K, 3, D)."""
    moments = np.empty((len(means), 3, len(points)))
    _diagonal_moments(points, shares, means, moments)
    return moments


@kernel
def _diagonal_moments(points: Array, shares: Array, means: Array, moments: Array) -> None:
    n_components, n_columns = means.shape
    for k in range(n_components):
        for i in range(n_columns):
            count = sums = squares = splat(0.0)
            for first in range(0, points.shape[1], WIDTH):
                left = points.shape[1] - first
                share = load(shares, (k, first), left)
                centred = load(points, (i, first), left) - means[k, i]
                weighted = share * centred
                count += share
                sums += weighted
                squares += weighted * centred
            moments[k, 0, i] = total(count)
            moments[k, 1, i] = total(sums)
            moments[k, 2, i] = total(squares)
