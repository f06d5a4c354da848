"""Learning the priors of a Bayesian Gaussian mixture: steps that never lower its evidence bound.

Matrices are block diagonal, (B, P, P): one block of D columns if there are correlations, else D
blocks of one. A component's precision Λ has a Wishart prior with ν degrees of freedom and inverse
scale ν C, so that C is the typical covariance. Given Λ, its mean is normal with precision κ Λ.
"""

import math

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import inline, kernel
from qdqaem.kernels.gaussian_update import cholesky_in_place

# The range of a learned ν - P + 1, from unrelated covariances to nearly equal ones.
_LEAST_EXCESS, _MOST_EXCESS = 2.0, 2000.0
# The step in the logarithm of that excess by which the bound's slope and curvature are measured.
_PROBE = 0.05
# A component with less weight than this adds only rounding error to the bound.
_NEGLIGIBLE = 1e-9


@kernel
def log_gamma_sum(degrees: float, order: int) -> float:
    """The multivariate ln Γ at `degrees` / 2, less its constant."""
    total = 0.0
    for i in range(order):
        total += math.lgamma((degrees - i) / 2)
    return total


@kernel
def _log_determinant(matrix: Array) -> float:
    """Leaves the Cholesky factor in the lower triangle. NaN if there is none."""
    cholesky_in_place(matrix, len(matrix))
    total = 0.0
    for i in range(len(matrix)):
        total += 2 * math.log(matrix[i, i])
    return total


@kernel
def _invert(matrix: Array) -> float:
    """Overwrite a positive definite matrix with its inverse, and return its log-determinant."""
    size, log_determinant = len(matrix), _log_determinant(matrix)
    for j in range(size):
        matrix[j, j] = 1 / matrix[j, j]
        for i in range(j + 1, size):
            value = 0.0
            for m in range(j, i):
                value -= matrix[i, m] * matrix[m, j]
            matrix[i, j] = value / matrix[i, i]
    for j in range(size):
        for i in range(j, size):
            value = 0.0
            for m in range(i, size):
                value += matrix[m, i] * matrix[m, j]
            matrix[i, j] = matrix[j, i] = value
    return log_determinant


@kernel
def _combine(out: Array, factor: float, first: Array, other: float, second: Array) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = factor * first[i, j] + other * second[i, j]


@kernel
def shape_penalty(typical: Array, work: Array) -> tuple[float, float]:
    """ln |C|, and the divergence of C from independent columns with its conditional variances."""
    log_determinant = divergence = 0.0
    for block in typical:
        _combine(work, 1.0, block, 0.0, block)
        log_determinant += _invert(work)
        for i in range(len(work)):
            divergence += math.log(work[i, i])
    return log_determinant, (log_determinant + divergence) / 2


@kernel
def _evidence(
    scatter: Array, counts: Array, typical: Array, degrees: float, pull: float, work: Array
) -> float:
    """The part of the bound that depends on C and ν, with every precision integrated out."""
    n_blocks, size = len(typical), len(work)
    log_determinant, divergence = shape_penalty(typical, work)
    at_prior = degrees / 2 * (log_determinant + n_blocks * size * math.log(degrees))
    at_prior -= n_blocks * log_gamma_sum(degrees, size)
    total = -pull * divergence
    for k in range(len(counts)):
        if counts[k] > _NEGLIGIBLE:
            total += at_prior + n_blocks * log_gamma_sum(degrees + counts[k], size)
            for b in range(n_blocks):
                _combine(work, degrees, typical[b], 1.0, scatter[k, b])
                total -= (degrees + counts[k]) / 2 * _log_determinant(work)
    return total


@kernel
def _averaged(
    scatter: Array, counts: Array, typical: Array, degrees: float, pull: float, work: Array
) -> Array:
    """A better C: the components' covariances, averaged with their precisions as weights.

    Its fixed point is the bound's maximum. Unlike EM's step, it stays long when ν is large.
    """
    size, average = len(work), np.zeros(typical.shape)
    weight, weighted = np.empty((size, size)), np.empty((size, size))
    for b in range(len(typical)):
        _combine(work, 1.0, typical[b], 0.0, typical[b])
        _invert(work)
        for i in range(size):
            for j in range(size):
                weight[i, j] = pull / degrees * work[i, j]
                weighted[i, j] = weight[i, j] / work[j, j]
        for k in range(len(counts)):
            if counts[k] > _NEGLIGIBLE:
                _combine(work, degrees, typical[b], 1.0, scatter[k, b])
                _invert(work)
                _combine(weight, 1.0, weight, counts[k], work)
                for i in range(size):
                    for m in range(size):
                        for j in range(size):
                            weighted[i, j] += work[i, m] * scatter[k, b, m, j]
        _invert(weight)
        for i in range(size):
            for j in range(i + 1):
                value = 0.0
                for m in range(size):
                    value += weight[i, m] * weighted[m, j] + weight[j, m] * weighted[m, i]
                average[b, i, j] = average[b, j, i] = value / 2
    return average


@kernel
def learn_covariance_prior(
    scatter: Array, counts: Array, typical: Array, degrees: float, pull: float, learn_degrees: bool
) -> tuple[Array, float]:
    """One step for C and one for ν, each taken only if it raises the bound.

    `scatter` is (K, B, P, P). `pull` is the number of rows by which C is drawn towards independent
    columns, which keeps it regular on a wide table.
    """
    size = typical.shape[1]
    work = np.empty((size, size))
    best = _evidence(scatter, counts, typical, degrees, pull, work)
    trial = _averaged(scatter, counts, typical, degrees, pull, work)
    for _ in range(4):
        value = _evidence(scatter, counts, trial, degrees, pull, work)
        if value >= best:
            typical, best = trial, value
            break
        for b in range(len(trial)):
            _combine(trial[b], 0.5, trial[b], 0.5, typical[b])
    if not learn_degrees:
        return typical, degrees
    excess = degrees - size + 1
    above = _evidence(scatter, counts, typical, size - 1 + excess * math.exp(_PROBE), pull, work)
    below = _evidence(scatter, counts, typical, size - 1 + excess / math.exp(_PROBE), pull, work)
    slope, curvature = (above - below) / (2 * _PROBE), (2 * best - above - below) / _PROBE**2
    # Newton's step, but never longer than a factor e.
    step = slope / max(curvature, abs(slope), 1e-300)
    for _ in range(3):
        moved = size - 1 + min(max(excess * math.exp(step), _LEAST_EXCESS), _MOST_EXCESS)
        if moved == degrees or _evidence(scatter, counts, typical, moved, pull, work) >= best:
            return typical, moved
        step /= 2
    return typical, degrees


@inline
def squared_length(factors: Array, means: Array, origin: Array, k: int) -> float:
    """(m - origin)ᵀ U Uᵀ (m - origin) for component k's mean m and upper triangular factor U."""
    size, total = factors.shape[2], 0.0
    for b in range(factors.shape[1]):
        for j in range(size):
            whitened = 0.0
            for i in range(j + 1):
                whitened += (means[k, b * size + i] - origin[b * size + i]) * factors[k, b, i, j]
            total += whitened * whitened
    return total


@kernel
def learn_mean_precision(
    counts: Array, averages: Array, origin: Array, factors: Array, kappa: float, most: float
) -> float:
    """MacKay's fixed-point step for κ, if it raises the bound at the present precisions."""
    n_columns, distances = len(origin), np.empty(len(counts))
    determined = spread = gain = 0.0
    for k in range(len(counts)):
        distances[k] = squared_length(factors, averages, origin, k)
        share = counts[k] / (kappa + counts[k])
        determined += share * n_columns
        spread += share * share * distances[k]
    trial = min(determined / spread, most)
    for k in range(len(counts)):
        old, new = kappa / (kappa + counts[k]), trial / (trial + counts[k])
        gain += n_columns * math.log(new / old) - counts[k] * (new - old) * distances[k]
    return trial if gain >= 0 else kappa
