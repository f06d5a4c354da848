"""Deciding when circuits have stopped being worth their noise."""

import numpy as np


class HandOver:
    """Compares each E step's quantum correction with the noise measured on the last one.

    The noiseless weights only decide when to stop paying. They never enter measured ones.

    Attributes:
        noise: The `gap_weighted_distance` of the last measured weights from the noiseless ones.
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
        """Hand over if the `gap_weighted_distance` between this Γ and Γ = 0 is within the noise."""
        self.done = self.noise is not None and correction <= self.noise
