"""The M step's small matrix work, compiled because call overhead outweighs it on small tables."""

import math

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import kernel, pasted

#: A component with a smaller total responsibility has no data to be estimated from.
EMPTY = 1e-200


def centre_moments(moments: Array, means: Array, move: bool) -> tuple[Array, Array, Array]:
    """Counts (K,), new means (K, D) and the scatter (K, D, D) about them, from `matrix_moments`."""
    n_components, n_columns = means.shape
    counts, moved = np.empty(n_components), np.empty(means.shape)
    scatter = np.empty((n_components, n_columns, n_columns))
    _centre_moments(moments, means, move, counts, moved, scatter)
    return counts, moved, scatter


@kernel
def _centre_moments(
    moments: Array, means: Array, move: bool, counts: Array, moved: Array, scatter: Array
) -> None:
    n_components, n_columns = means.shape
    for k in range(n_components):
        counts[k] = moments[k, 0, 0]
        per_point = 1 / counts[k] if move and counts[k] > EMPTY else 0.0
        for i in range(n_columns):
            shift = moments[k, 0, i + 1] * per_point
            moved[k, i] = means[k, i] + shift
            for j in range(i, n_columns):
                value = moments[k, i + 1, j + 1] - shift * moments[k, 0, j + 1]
                scatter[k, i, j] = scatter[k, j, i] = value


def covariances_from(scatter: Array, counts: Array, ridge: float) -> Array:
    """Each scatter matrix over its count, with `ridge` added to the diagonal."""
    covariances = np.divide(scatter, counts[:, None, None], order="C")
    if ridge:
        covariances.reshape(len(counts), -1)[:, :: scatter.shape[1] + 1] += ridge
    return covariances


@kernel
def matrix_update(
    moments: Array, means: Array, ridge: float, weights: Array, moved: Array, covariances: Array
) -> bool:
    """The plain M step from `matrix_moments`. Returns False if a component is empty.

    `covariances` is (K, D, D), or (1, D, D) for a matrix that all share. It must hold zeros.
    """
    n_components, n_columns = means.shape
    tied, count = len(covariances) < n_components, 0.0
    for k in range(n_components):
        count += moments[k, 0, 0]
    for k in range(n_components):
        size, own = moments[k, 0, 0], 0 if tied else k
        if not size > EMPTY:
            return False
        weights[k], per_point = size / count, 1 / size
        for i in range(n_columns):
            shift = moments[k, 0, i + 1] * per_point
            moved[k, i] = means[k, i] + shift
            for j in range(i, n_columns):
                scatter = moments[k, i + 1, j + 1] - shift * moments[k, 0, j + 1]
                value = covariances[own, i, j] + scatter / (count if tied else size)
                covariances[own, j, i] = value + ridge if i == j and k == own else value
                covariances[own, i, j] = covariances[own, j, i]
    return True


@kernel
def diagonal_update(
    moments: Array,
    means: Array,
    ridge: float,
    floor: Array,
    weights: Array,
    moved: Array,
    variances: Array,
    factors: Array,
) -> bool:
    """The same from `diagonal_moments`, with the variances raised to `floor`, and their factors.

    `variances` and `factors` are flat. `floor` is (D,), or (1,) for spherical components.
    """
    n_components, n_columns = means.shape
    spherical, count = len(floor) < n_columns, 0.0
    for k in range(n_components):
        count += moments[k, 0, 0]
    for k in range(n_components):
        size, own = moments[k, 0, 0], k * len(floor)
        if not size > EMPTY:
            return False
        weights[k] = size / count
        for i in range(n_columns):
            shift = moments[k, 1, i] / size
            moved[k, i] = means[k, i] + shift
            variance = (moments[k, 2, i] - shift * moments[k, 1, i]) / size + ridge
            variances[own if spherical else own + i] += variance / (n_columns // len(floor))
        for i in range(len(floor)):
            if variances[own + i] < floor[i]:
                variances[own + i] = floor[i]
            factors[own + i] = 1 / math.sqrt(variances[own + i])
    return True


@pasted
def cholesky_in_place(matrix: Array, size: int) -> None:
    """Overwrite the leading lower triangle with its Cholesky factor; NaN if it has none."""
    for i in range(size):
        for j in range(i + 1):
            value = matrix[i, j]
            for m in range(j):
                value -= matrix[i, m] * matrix[j, m]
            matrix[i, j] = math.sqrt(value) if i == j else value / matrix[j, j]


def precision_factors(covariances: Array, floor: Array) -> tuple[Array, bool]:
    """Upper triangular U (K, D, D) with U Uᵀ = Σ⁻¹, and whether every Σ is surely above `floor`."""
    factors = np.zeros(covariances.shape)
    return factors, _precision_factors(covariances, floor, np.empty(factors.shape[1:]), factors)


@kernel
def _precision_factors(covariances: Array, floor: Array, lower: Array, factors: Array) -> bool:
    n_components, n_columns, _ = covariances.shape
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
    return above_floor
