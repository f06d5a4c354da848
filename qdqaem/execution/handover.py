"""Deciding when circuits have stopped being worth their noise."""

import logging

import numpy as np

from qdqaem.circuits.formula import ProductFormula
from qdqaem.estep.accuracy import gap_weighted_distance
from qdqaem.estep.exact import exact_weights
from qdqaem.estep.product import product_formula
from qdqaem.execution.checkpoint import StepRecord

_logger = logging.getLogger(__name__)


class HandOver:
    """Compares each E step's quantum correction with the noise measured on the last one.

    The noiseless weights only decide when to stop paying. They never enter measured ones.

    Attributes:
        noise: The `gap_weighted_distance` of the last measured weights from the noiseless ones.
        done: Whether the exact E step has taken over.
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

    def below_the_noise(self, asked: StepRecord, formula: ProductFormula) -> bool:
        """Hand over, and say so, if the step's quantum correction is within the noise."""
        energies, beta = asked.energies, asked.beta
        noiseless = product_formula(energies, beta, asked.gamma, asked.mixer, formula)
        classical = exact_weights(energies, beta=beta, gamma=0.0)
        correction = gap_weighted_distance(
            noiseless.responsibilities, classical.responsibilities, energies, beta
        )
        self.done = self.noise is not None and correction <= self.noise
        if self.done:
            _logger.info(
                "at Γ = %.3g the quantum correction (%.2g) is below the noise (%.2g), so the "
                "exact E step takes over", asked.gamma, correction, self.noise,
            )  # fmt: skip
        return self.done
