"""The M step's small matrix work, compiled because call overhead outweighs it on small tables."""

import math

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import inline, kernel

#: A component with a smaller total responsibility has no data to be estimated from.
EMPTY = 1e-200


@kernel
def centre_moments(moments: Array, means: Array, move: bool) -> tuple[Array, Array, Array]:
    """Counts (K,), new means (K, D) and the scatter (K, D, D) about them, from `matrix_moments`."""
    n_components, n_columns = means.shape
    counts = np.empty(n_components)
    moved = np.empty((n_components, n_columns))
    scatter = np.empty((n_components, n_columns, n_columns))
    for k in range(n_components):
        counts[k] = moments[k, 0, 0]
        per_point = 1 / counts[k] if move and counts[k] > EMPTY else 0.0
        for i in range(n_columns):
            shift = moments[k, 0, i + 1] * per_point
            moved[k, i] = means[k, i] + shift
            for j in range(i, n_columns):
                value = moments[k, i + 1, j + 1] - shift * moments[k, 0, j + 1]
                scatter[k, i, j] = scatter[k, j, i] = value
    return counts, moved, scatter


@kernel
def covariances_from(scatter: Array, counts: Array, ridge: float) -> Array:
    """Each scatter matrix over its count, with `ridge` added to the diagonal."""
    n_components, n_columns, _ = scatter.shape
    covariances = np.empty((n_components, n_columns, n_columns))
    for k in range(n_components):
        for i in range(n_columns):
            for j in range(n_columns):
                covariances[k, i, j] = scatter[k, i, j] / counts[k]
            covariances[k, i, i] += ridge
    return covariances


@inline
def cholesky_in_place(matrix: Array, size: int) -> None:
    """Overwrite the leading lower triangle with its Cholesky factor; NaN if it has none."""
    for i in range(size):
        for j in range(i + 1):
            value = matrix[i, j]
            for m in range(j):
                value -= matrix[i, m] * matrix[j, m]
            matrix[i, j] = math.sqrt(value) if i == j else value / matrix[j, j]


@kernel
def precision_factors(covariances: Array, floor: Array) -> tuple[Array, bool]:
    """Upper triangular U (K, D, D) with U Uᵀ = Σ⁻¹, and whether every Σ is surely above `floor`."""
    n_components, n_columns, _ = covariances.shape
    factors = np.zeros((n_components, n_columns, n_columns))
    lower = np.empty((n_columns, n_columns))
    above_floor = True
    for k in range(n_components):
        for i in range(n_columns):
            for j in range(i + 1):
                lower[i, j] = covariances[k, i, j]
        cholesky_in_place(lower, n_columns)
        # tr(floor · Σ⁻¹) bounds the largest eigenvalue of that product.
        trace = 0.0
        for j in range(n_columns):
            for i in range(j, n_columns):
                value = 1.0 if i == j else 0.0
                for m in range(j, i):
                    value -= lower[i, m] * factors[k, j, m]
                factors[k, j, i] = value / lower[i, i]
                trace += floor[j] * factors[k, j, i] * factors[k, j, i]
        above_floor &= trace <= 1.0
    return factors, above_floor
