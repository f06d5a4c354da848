"""How far one E step's weights are from another's, judged by the M step that would follow.

A backend sees no data, but a Gaussian energy is half a squared distance plus a constant. So the
energies alone say how much a misplaced weight would distort a covariance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from qdqaem.arrays import Array
from qdqaem.estep.question import Question

# Beyond this gap no weight is left to misplace; it also keeps infinite energies out.
_LARGEST_GAP = 1e3
#: Fewer rows have no covariances to speak of.
LEAST_ROWS = 10
_LARGEST_SQUARED_DISTANCE, _LEAST_WIDTH = 1e12, 1e-12


def total_variation(first: Array, second: Array) -> Array:
    """(N,), how far apart two (N, K) sets of responsibilities are at each point."""
    return abs(first - second).sum(axis=1) / 2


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


class Errors(NamedTuple):
    """Relative errors of a variance after the M step, of some weights and of those at Γ = 0."""

    found: float
    classical: float


def m_step_errors(found: Sequence[Array], asked: Question) -> tuple[Errors, Errors]:
    """Estimate the errors of the worst component, and the mean over the components by size.

    The energies give only the change summed over all directions. It is taken to lie along one,
    the same in which the quantum term widens the component, so the estimate tends to be high.

    Args:
        found: Several (N, K) weights, whose errors are averaged.
    """
    # In a few rows, a component may have none of its own to measure distances from.
    distances = _squared_distances(asked.energies)
    if len(distances) < LEAST_ROWS:
        gaps = np.where(np.isfinite(asked.energies), energy_gaps(asked.energies, 1.0), 0.0)
        distances = np.maximum(distances, 2 * np.minimum(gaps, _LARGEST_SQUARED_DISTANCE))
    known = [asked.classical.responsibilities, asked.exact.responsibilities]
    *widths, right = (
        (weights * distances).sum(axis=0) / np.maximum(weights.sum(axis=0), 1.0)
        for weights in (*found, *known)
    )
    # A component's own width is 1 in each direction, unless it has collapsed onto a row or two.
    own = 1.0 if len(distances) < LEAST_ROWS else np.clip(widths[-1], _LEAST_WIDTH, 1.0)
    errors = np.abs(widths - right) / (own + np.maximum(right - widths[-1], 0))
    worst, mean = errors.max(axis=1), errors @ known[1].mean(axis=0)
    return Errors(worst[:-1].mean(), worst[-1]), Errors(mean[:-1].mean(), mean[-1])


def _squared_distances(energies: Array) -> Array:
    """Twice each energy's height above the lowest of its component; 0 for impossible states."""
    with np.errstate(over="ignore", invalid="ignore"):
        doubled = 2 * (energies - energies.min(axis=0))
    return np.where(np.isfinite(energies), np.minimum(doubled, _LARGEST_SQUARED_DISTANCE), 0.0)


def mean_scatter(stderr: Array) -> float:
    """The mean total variation that normal errors of this size would cause."""
    return float(np.sqrt(2 / np.pi) * stderr.sum(axis=1).mean() / 2)
