"""Exact marginalisation of missing cells under full covariance matrices, a row at a time.

With Λ the precision, m a row's missing columns and o the observed ones, the missing cells have
conditional covariance Λ_mm⁻¹ and conditional mean μ_m - Λ_mm⁻¹ Λ_mo (y_o - μ_o). The row completed
with that mean has the same Mahalanobis distance as its observed part.
"""

import math

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import inline, kernel
from qdqaem.kernels.gaussian_energies import HALF_LOG_TWO_PI
from qdqaem.kernels.gaussian_update import cholesky_in_place


@inline
def _solve_in_place(lower: Array, size: int, vector: Array) -> None:
    for i in range(size):
        for j in range(i):
            vector[i] -= lower[i, j] * vector[j]
        vector[i] /= lower[i, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            vector[i] -= lower[j, i] * vector[j]
        vector[i] /= lower[i, i]


@kernel
def condition(
    rows: Array, shares: Array, mean: Array, factor: Array, precision: Array
) -> tuple[Array, Array, Array]:
    """Condition one component on the observed cells of `rows` (N, D).

    Returns -ln N(y_o) (N,), the completed rows less the mean (N, D), and the sum of the
    conditional covariances weighted by `shares` (D, D).
    """
    n_rows, n_columns = rows.shape
    energies = np.empty(n_rows)
    centred = np.empty((n_rows, n_columns))
    spread = np.zeros((n_columns, n_columns))
    missing = np.empty(n_columns, np.int64)
    lower = np.empty((n_columns, n_columns))
    vector = np.empty(n_columns)
    at_mean = 0.0
    for i in range(n_columns):
        at_mean += HALF_LOG_TWO_PI - math.log(factor[i, i])
    for n in range(n_rows):
        size = 0
        for i in range(n_columns):
            centred[n, i] = rows[n, i] - mean[i]
            if math.isnan(rows[n, i]):
                centred[n, i] = 0.0
                missing[size] = i
                size += 1
        for a in range(size):
            vector[a] = 0.0
            for j in range(n_columns):
                vector[a] -= precision[missing[a], j] * centred[n, j]
            for b in range(a + 1):
                lower[a, b] = precision[missing[a], missing[b]]
        cholesky_in_place(lower, size)
        _solve_in_place(lower, size, vector)
        energies[n] = at_mean
        for a in range(size):
            centred[n, missing[a]] = vector[a]
            energies[n] += math.log(lower[a, a]) - HALF_LOG_TWO_PI
        for i in range(n_columns):
            whitened = 0.0
            for j in range(i + 1):
                whitened += centred[n, j] * factor[j, i]
            energies[n] += 0.5 * whitened * whitened
        if shares[n] > 0:
            for a in range(size):
                for b in range(size):
                    vector[b] = shares[n] if a == b else 0.0
                _solve_in_place(lower, size, vector)
                for b in range(size):
                    spread[missing[a], missing[b]] += vector[b]
    return energies, centred, spread
