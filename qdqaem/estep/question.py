"""One E step's arguments, and the classical answers that circuits are judged against."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.estep.checks import check_step
from qdqaem.estep.exact import exact_weights
from qdqaem.estep.weights import Weights
from qdqaem.mixers import Mixer


@dataclass(frozen=True, eq=False)
class Question:
    """The arguments of one E step, with (N, K) energies and a (K, K) mixer."""

    beta: float
    gamma: float
    energies: Array
    mixer: Array

    @classmethod
    def checked(cls, energies: ArrayLike, beta: float, gamma: float, mixer: Mixer) -> "Question":
        table, matrix = check_step(energies, beta, gamma, mixer)
        return cls(float(beta), float(gamma), table, matrix)

    def warmer(self, power: float) -> "Question":
        """The E step whose state, raised to this power, is this one's."""
        return replace(self, beta=self.beta / power)

    @property
    def is_quantum(self) -> bool:
        """Whether there is anything to measure. A single state has the weight 1."""
        return self.gamma > 0 and len(self.energies) > 0 and len(self.mixer) > 1

    @cached_property
    def exact(self) -> Weights:
        return exact_weights(self.energies, beta=self.beta, gamma=self.gamma, mixer=self.mixer)

    @cached_property
    def classical(self) -> Weights:
        """The weights of the same E step without its quantum term."""
        return exact_weights(self.energies, beta=self.beta, gamma=0.0, mixer=self.mixer)

    def thinned(self, count: int) -> "Question":
        """The E step for at most `count` of its rows, from all over the table."""
        if len(self.energies) <= count:
            return self
        return replace(self, energies=evenly_spaced(self.energies, count))


def evenly_spaced(energies: np.ndarray, count: int) -> np.ndarray:
    """Return at most `count` rows, from all over the table."""
    if len(energies) <= count:
        return energies
    # Steps of the golden ratio fall in with no period that the rows may have.
    return energies[(np.arange(count) * 0.6180339887498949 % 1 * len(energies)).astype(np.intp)]
