"""The exact E step for a large, dense mixer, where LAPACK's eigenvectors beat elimination."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from qdqaem.arrays import Array
from qdqaem.parallel import single_threaded_blas

# Eigenvalues are off by about 1e-16 of the matrix's norm.
_LARGEST_NORM = 1e5
# An eigenvector this far above the lowest adds less than 1e-17 to any weight.
_WINDOW = 40.0
# Finding only some eigenvectors pays up to this share of them.
_FEW = 0.25


def spectral(
    mixer: Array,
    fallback: Callable[[Array, float, float, Array, Array], bool],
    energies: Array,
    beta: float,
    strength: float,
    weights: Array,
    log_partition: Array,
) -> bool:
    """Fill `weights` (K, N) and `log_partition` (N,) from `energies` (K, N).

    `strength` multiplies `mixer`. Points with gaps too large for LAPACK go to `fallback`.
    """
    lowest, coupling = energies.min(axis=0), strength * mixer
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = beta * (energies - lowest)
    mild = gaps.max(axis=0) + np.abs(coupling).sum(axis=0).max() <= _LARGEST_NORM
    with single_threaded_blas():
        for point in np.flatnonzero(mild):
            values, vectors = _low_spectrum(coupling + np.diag(gaps[:, point]))
            diagonal = np.square(vectors) @ np.exp(values[0] - values)
            weights[:, point] = diagonal / diagonal.sum()
            log_partition[point] = np.log(diagonal.sum()) - values[0] - beta * lowest[point]
    rest = np.ascontiguousarray(energies[:, ~mild])
    results = np.empty(rest.shape), np.empty(rest.shape[1])
    usable = mild.all() or fallback(rest, beta, strength, *results)
    weights[:, ~mild], log_partition[~mild] = results
    return bool(usable)


def _low_spectrum(matrix: Array) -> tuple[Array, Array]:
    # The lowest eigenvalue is at most the least diagonal entry.
    limit = matrix.diagonal().min() + _WINDOW
    if np.mean(matrix.diagonal() < limit) > _FEW:
        return np.linalg.eigh(matrix)
    return eigh(matrix.T, subset_by_value=(-np.inf, limit), overwrite_a=True, check_finite=False)
