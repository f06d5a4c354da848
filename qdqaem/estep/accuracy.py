"""How far one E step's weights are from another's, judged by the M step that would follow.

A backend sees no data, but a Gaussian energy is half a squared distance plus a constant. So the
energies alone say how much a misplaced weight would distort a covariance.
"""

import numpy as np
from scipy.special import softmax

from qdqaem.arrays import Array

# Beyond this gap no weight is left to misplace; it also keeps infinite energies out.
_LARGEST_GAP = 1e3
_LARGEST_SQUARED_DISTANCE = 1e12


def evenly_spaced(energies: np.ndarray, count: int) -> np.ndarray:
    """Return at most `count` rows, from all over the table."""
    if len(energies) <= count:
        return energies
    # Steps of the golden ratio fall in with no period that the rows may have.
    return energies[(np.arange(count) * 0.6180339887498949 % 1 * len(energies)).astype(np.intp)]


def energy_gaps(energies: Array, beta: float) -> Array:
    """(N, K), β times each state's height above its point's lowest energy."""
    with np.errstate(over="ignore"):
        return beta * (energies - energies.min(axis=1, keepdims=True))


def gap_weighted_distance(first: Array, second: Array, energies: Array, beta: float) -> float:
    """The mean total variation between two (N, K) sets of weights, weighted by 1 + β·gap.

    A stray weight enters a covariance times its squared distance, which is about twice its gap.
    """
    gaps = np.minimum(energy_gaps(energies, beta), _LARGEST_GAP)
    return float((np.abs(first - second) * (1 + gaps)).sum(axis=1).mean() / 2)


def leverage(energies: Array, beta: float) -> Array:
    """(N, K), about how much a unit of each weight changes its component's relative variance."""
    sizes = softmax(-energy_gaps(energies, beta), axis=1).sum(axis=0)
    return (1 + _squared_distances(energies)) / np.maximum(sizes, 1.0)


def variance_error(found: Array, exact: Array, energies: Array, beta: float) -> float:
    """Estimate the largest relative error of a variance after an M step from `found` weights.

    The energies give only the change summed over all directions. It is taken to lie along one,
    the same in which the quantum term widens the component, so the estimate tends to be high.
    """
    distances = _squared_distances(energies)
    classical = softmax(-energy_gaps(energies, beta), axis=1)
    approximate, right, narrow = (
        (weights * distances).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
        for weights in (found, exact, classical)
    )
    return float((np.abs(approximate - right) / (1 + np.maximum(right - narrow, 0))).max())


def _squared_distances(energies: Array) -> Array:
    """Twice each energy's height above the lowest of its component; 0 for impossible states."""
    with np.errstate(over="ignore", invalid="ignore"):
        doubled = 2 * (energies - energies.min(axis=0))
    return np.where(np.isfinite(energies), np.minimum(doubled, _LARGEST_SQUARED_DISTANCE), 0.0)
