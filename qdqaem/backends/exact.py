"""The default E step."""

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.backends.base import Weights
from qdqaem.backends.checks import check_step
from qdqaem.mixers import Mixer


class ExactBackend:
    """The exact E step."""

    name = "exact"
    blockwise = True

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        """Compute the E step for (N, K) energies; see `WeightBackend.weights`."""
        table, matrix = check_step(energies, beta, gamma, mixer)
        lowest = table.min(axis=1)
        gaps = beta * (table - lowest[:, None])
        if gamma == 0:
            diagonals, shifts = np.exp(-gaps), np.zeros(len(table))
        else:
            levels = np.minimum(gaps, 1e9)[:, :, None] * np.eye(len(matrix))
            values, vectors = np.linalg.eigh(levels + beta * gamma * matrix)
            shifts = values[:, 0]
            diagonals = np.einsum("nkj,nj->nk", vectors**2, np.exp(shifts[:, None] - values))
            diagonals *= np.isfinite(gaps)
        traces = diagonals.sum(axis=1)
        return Weights(diagonals / traces[:, None], np.log(traces) - shifts - beta * lowest)

    def __repr__(self) -> str:
        return "ExactBackend()"
