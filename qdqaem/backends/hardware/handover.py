"""Deciding when circuits have stopped being worth their noise."""

import logging

import numpy as np

from qdqaem.arrays import Array
from qdqaem.backends.exact import ExactBackend

_logger = logging.getLogger(__name__)

# Beyond this gap no weight is left to misplace; it also keeps infinite energies out.
_LARGEST_GAP = 1e3


def felt_difference(first: Array, second: Array, energies: Array, beta: float) -> float:
    """Return how far two (N, K) sets of weights differ, as the M step feels it.

    A stray weight enters a covariance times its squared distance, which is about twice its energy
    gap. So this is the mean total variation with each state counted 1 + β·gap times.
    """
    with np.errstate(over="ignore"):
        gaps = np.minimum(beta * (energies - energies.min(axis=1, keepdims=True)), _LARGEST_GAP)
    return float((np.abs(first - second) * (1 + gaps)).sum(axis=1).mean() / 2)


def note_coarse_formula(
    noiseless: Array, classical: Array, energies: Array, beta: float, gamma: float, mixer: Array
) -> None:
    """Say so if even a noiseless circuit would miss most of the quantum correction."""
    exact = ExactBackend().weights(energies, beta=beta, gamma=gamma, mixer=mixer).responsibilities
    missed, whole = (felt_difference(r, exact, energies, beta) for r in (noiseless, classical))
    if missed > whole / 2 > 1e-6:
        _logger.info(
            "with so few Trotter steps the circuit misses %.0f %% of the quantum correction on "
            "these data, noise aside, so the run can part from the exact one; take more steps",
            100 * min(missed / whole, 1),
        )


class HandOver:
    """Compares each E step's quantum correction with the noise measured on the last one.

    The noiseless weights only decide when to stop paying. They never enter measured ones.

    Attributes:
        noise: The `felt_difference` of the last measured weights from the noiseless circuit's.
        done: Whether the closed form has taken over.
    """

    def __init__(self) -> None:
        self.noise: float | None = None
        self.done = False
        self._gamma = np.inf

    def follow(self, gamma: float) -> None:
        """Note an E step's Γ. If that has risen since the hand-over, a new anneal has begun."""
        if self.done and gamma > self._gamma:
            self.noise, self.done = None, False
        if not self.done:
            self._gamma = gamma

    def weigh(self, correction: float) -> None:
        """Hand over if the `felt_difference` between this Γ and Γ = 0 is within the noise."""
        self.done = self.noise is not None and correction <= self.noise
