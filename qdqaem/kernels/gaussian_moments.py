"""Weighted moments of a block of points about each component's current mean.

Points are (D, N) and responsibilities (K, N). Moments about the current mean, unlike those about
the origin, lose no digits when the covariance is formed from them.
"""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import inline, kernel
from qdqaem.kernels.lanes import WIDTH, load_some, splat, total
from qdqaem.kernels.quads import Quad, filled, plus_scaled, scaled

# Points a pass: few enough to stay in cache, many enough to pay for adding up the lanes.
_SPAN = 1024


@inline
def _centred(points: Array, means: Array, k: int, column: int, first: int) -> Quad:
    """Four columns from `column` on. Past the last one, it is repeated and the result ignored."""
    last, left = points.shape[0] - 1, points.shape[1] - first
    second, third, fourth = min(column + 1, last), min(column + 2, last), min(column + 3, last)
    return (
        load_some(points, (column, first), left) - means[k, column],
        load_some(points, (second, first), left) - means[k, second],
        load_some(points, (third, first), left) - means[k, third],
        load_some(points, (fourth, first), left) - means[k, fourth],
    )


@inline
def _add_totals(moments: Array, k: int, row: int, column: int, sums: Quad) -> None:
    if row < moments.shape[1]:
        for offset in range(min(4, moments.shape[2] - column)):
            moments[k, row, column + offset] += total(sums[offset])


@inline
def _add_diagonal_tile(
    moments: Array, points: Array, shares: Array, means: Array, k: int, i: int, span: range
) -> None:
    count = zero = splat(0.0)
    sums = row0 = filled(0.0)
    m11 = m12 = m13 = m22 = m23 = m33 = zero
    for first in span:
        share = load_some(shares, (k, first), points.shape[1] - first)
        d = _centred(points, means, k, i, first)
        weighted = scaled(d, share)
        count += share
        sums = plus_scaled(sums, weighted, 1.0)
        row0 = plus_scaled(row0, d, weighted[0])
        m11, m12, m13 = m11 + weighted[1] * d[1], m12 + weighted[1] * d[2], m13 + weighted[1] * d[3]
        m22, m23, m33 = m22 + weighted[2] * d[2], m23 + weighted[2] * d[3], m33 + weighted[3] * d[3]
    if i == 0:
        moments[k, 0, 0] += total(count)
    _add_totals(moments, k, 0, i + 1, sums)
    _add_totals(moments, k, i + 1, i + 1, row0)
    _add_totals(moments, k, i + 2, i + 1, (zero, m11, m12, m13))
    _add_totals(moments, k, i + 3, i + 1, (zero, zero, m22, m23))
    _add_totals(moments, k, i + 4, i + 1, (zero, zero, zero, m33))


@inline
def _add_tile(
    moments: Array, points: Array, shares: Array, means: Array, k: int, i: int, j: int, span: range
) -> None:
    row0 = row1 = row2 = row3 = filled(0.0)
    for first in span:
        share = load_some(shares, (k, first), points.shape[1] - first)
        weighted = scaled(_centred(points, means, k, i, first), share)
        d = _centred(points, means, k, j, first)
        row0 = plus_scaled(row0, d, weighted[0])
        row1 = plus_scaled(row1, d, weighted[1])
        row2 = plus_scaled(row2, d, weighted[2])
        row3 = plus_scaled(row3, d, weighted[3])
    _add_totals(moments, k, i + 1, j + 1, row0)
    _add_totals(moments, k, i + 2, j + 1, row1)
    _add_totals(moments, k, i + 3, j + 1, row2)
    _add_totals(moments, k, i + 4, j + 1, row3)


@kernel
def matrix_moments(points: Array, shares: Array, means: Array) -> Array:
    """The upper triangle of Σ_n r_nk v vᵀ with v = (1, y_n - μ_k), as (K, D + 1, D + 1)."""
    n_components, n_columns = means.shape
    moments = np.zeros((n_components, n_columns + 1, n_columns + 1))
    for start in range(0, points.shape[1], _SPAN):
        span = range(start, min(start + _SPAN, points.shape[1]), WIDTH)
        for k in range(n_components):
            for i in range(0, n_columns, 4):
                _add_diagonal_tile(moments, points, shares, means, k, i, span)
                for j in range(i + 4, n_columns, 4):
                    _add_tile(moments, points, shares, means, k, i, j, span)
    return moments


@kernel
def diagonal_moments(points: Array, shares: Array, means: Array) -> Array:
    """Σ_n r_nk (y_nd - μ_kd)^p for p = 0, 1, 2, as (K, 3, D)."""
    n_components, n_columns = means.shape
    moments = np.empty((n_components, 3, n_columns))
    for k in range(n_components):
        for i in range(n_columns):
            count = sums = squares = splat(0.0)
            for first in range(0, points.shape[1], WIDTH):
                left = points.shape[1] - first
                share = load_some(shares, (k, first), left)
                centred = load_some(points, (i, first), left) - means[k, i]
                weighted = share * centred
                count += share
                sums += weighted
                squares += weighted * centred
            moments[k, 0, i] = total(count)
            moments[k, 1, i] = total(sums)
            moments[k, 2, i] = total(squares)
    return moments
