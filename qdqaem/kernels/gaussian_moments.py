"""Weighted moments of a block of points about each component's current mean.

Points are (D, N) and responsibilities (K, N). Moments about the current mean, unlike those about
the origin, lose no digits when the covariance is formed from them.

The matrix is summed in tiles of 3 × 3, which fit the registers of every processor. A panel is three
columns of a span of points. The tile on the diagonal centres and weights its panel and leaves both
in scratch memory, so that the other tiles only multiply and add.
"""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import inline, kernel
from qdqaem.kernels.lanes import WIDTH, Lanes, load, splat, total
from qdqaem.kernels.scratch import Rows, allocate, release, rows

# Sets of lanes in a span: few enough to stay in cache, many enough to pay for adding up the lanes.
_SPAN = 64
_PANEL = 3 * _SPAN


def matrix_moments(points: Array, shares: Array, means: Array) -> Array:
    """The upper triangle of Σ_n r_nk v vᵀ with v = (1, y_n - μ_k), as (K, D + 1, D + 1)."""
    moments = np.zeros((len(means), len(points) + 1, len(points) + 1))
    _matrix_moments(points, shares, means, moments)
    return moments


@kernel
def _matrix_moments(points: Array, shares: Array, means: Array, moments: Array) -> None:
    n_components, n_columns = means.shape
    n_panels = (n_columns + 2) // 3
    memory = allocate((n_panels + 1) * _PANEL)
    weighted = rows(memory, n_panels * _PANEL)
    for start in range(0, points.shape[1], _SPAN * WIDTH):
        length = min(_SPAN, (points.shape[1] - start + WIDTH - 1) // WIDTH)
        for k in range(n_components):
            for j in range(0, n_columns, 3):
                centred = rows(memory, j * _SPAN)
                _add_diagonal_tile(
                    moments, points, shares, means, k, j, start, length, centred, weighted
                )
                for i in range(0, j, 3):
                    _add_tile(moments, k, i, j, length, rows(memory, i * _SPAN), weighted)
    release(memory)


@inline
def _add_diagonal_tile(
    moments: Array,
    points: Array,
    shares: Array,
    means: Array,
    k: int,
    j: int,
    start: int,
    length: int,
    centred: Rows,
    weighted: Rows,
) -> None:
    """Sum the moments within the panel from column `j` on, and fill `centred` and `weighted`."""
    # Past the last column, it is repeated and the result ignored.
    second, third = min(j + 1, len(points) - 1), min(j + 2, len(points) - 1)
    mean0, mean1, mean2 = means[k, j], means[k, second], means[k, third]
    count = zero = splat(0.0)
    sum0 = sum1 = sum2 = m00 = m01 = m02 = m11 = m12 = m22 = zero
    for index in range(length):
        first, row = start + index * WIDTH, 3 * index
        left = points.shape[1] - first
        share = load(shares, (k, first), left)
        d0 = centred[row] = load(points, (j, first), left) - mean0
        d1 = centred[row + 1] = load(points, (second, first), left) - mean1
        d2 = centred[row + 2] = load(points, (third, first), left) - mean2
        w0 = weighted[row] = share * d0
        w1 = weighted[row + 1] = share * d1
        w2 = weighted[row + 2] = share * d2
        count, sum0, sum1, sum2 = count + share, sum0 + w0, sum1 + w1, sum2 + w2
        m00, m01, m02 = m00 + w0 * d0, m01 + w0 * d1, m02 + w0 * d2
        m11, m12, m22 = m11 + w1 * d1, m12 + w1 * d2, m22 + w2 * d2
    if j == 0:
        moments[k, 0, 0] += total(count)
    _add_totals(moments, k, 0, j + 1, sum0, sum1, sum2)
    _add_totals(moments, k, j + 1, j + 1, m00, m01, m02)
    if second > j:
        _add_totals(moments, k, j + 2, j + 1, zero, m11, m12)
    if third > second:
        moments[k, j + 3, j + 3] += total(m22)


@inline
def _add_tile(
    moments: Array, k: int, i: int, j: int, length: int, centred: Rows, weighted: Rows
) -> None:
    """Sum the products of the `centred` panel from column `i` and the `weighted` one from `j`."""
    m00 = m01 = m02 = m10 = m11 = m12 = m20 = m21 = m22 = splat(0.0)
    for row in range(0, 3 * length, 3):
        d0, d1, d2 = centred[row], centred[row + 1], centred[row + 2]
        w0, w1, w2 = weighted[row], weighted[row + 1], weighted[row + 2]
        m00, m01, m02 = m00 + d0 * w0, m01 + d0 * w1, m02 + d0 * w2
        m10, m11, m12 = m10 + d1 * w0, m11 + d1 * w1, m12 + d1 * w2
        m20, m21, m22 = m20 + d2 * w0, m21 + d2 * w1, m22 + d2 * w2
    _add_totals(moments, k, i + 1, j + 1, m00, m01, m02)
    _add_totals(moments, k, i + 2, j + 1, m10, m11, m12)
    _add_totals(moments, k, i + 3, j + 1, m20, m21, m22)


@inline
def _add_totals(
    moments: Array, k: int, row: int, column: int, first: Lanes, second: Lanes, third: Lanes
) -> None:
    moments[k, row, column] += total(first)
    if column + 1 < moments.shape[2]:
        moments[k, row, column + 1] += total(second)
    if column + 2 < moments.shape[2]:
        moments[k, row, column + 2] += total(third)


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
