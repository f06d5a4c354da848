"""The reference E step: one matrix exponential for each point."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from qdqaem.arrays import Array
from qdqaem.backends.configurable import Configurable
from qdqaem.estep.checks import check_step
from qdqaem.estep.question import Question
from qdqaem.estep.states import exact_states
from qdqaem.estep.weights import Weights
from qdqaem.mixers import Mixer

_ENTRIES_AT_ONCE = 1 << 20
# A state this far up has a weight of about (βΓ)² / 1e60, and counts as impossible.
_IMPOSSIBLE_GAP = 1e30
# expm's error is about 1e-16 of the matrix's norm.
_LARGEST_NORM_FOR_EXPM = 1e4


class ExpmBackend(Configurable):
    """The E step as defined, by `scipy.linalg.expm`: a slow reference, O(K³) a point.

    Impossible states are cut out of the matrix. `expm` alone would lose eight digits at an energy
    gap of 1e8, so points with gaps above about 1e4 are scaled and squared here instead.
    """

    name = "expm"
    expensive = True
    blockwise = True

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        """Compute the E step for (N, K) energies; see `WeightBackend.weights`."""
        table, matrix = check_step(energies, beta, gamma, mixer)
        lowest = table.min(axis=1)
        with np.errstate(over="ignore"):
            gaps = beta * (table - lowest[:, None])
        diagonals, shifts = np.empty(table.shape), np.empty(len(table))
        block = max(1, _ENTRIES_AT_ONCE // matrix.size)
        for start in range(0, len(table), block):
            rows = slice(start, start + block)
            diagonals[rows], shifts[rows] = _shifted_diagonals(gaps[rows], beta * gamma * matrix)
        traces = diagonals.sum(axis=1)
        return Weights(diagonals / traces[:, None], np.log(traces) - shifts - beta * lowest)

    def density_matrices(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Array:
        """Return each row's thermal state, (N, K, K); see `WeightBackend`."""
        return exact_states(Question.checked(energies, beta, gamma, mixer))

    def __repr__(self) -> str:
        return "ExpmBackend()"


def _shifted_diagonals(gaps: Array, coupling: Array) -> tuple[Array, Array]:
    """The diagonals of exp(shift - diag(gaps) - coupling), (N, K), and the shifts, (N,)."""
    identity = np.eye(len(coupling))
    possible = gaps < _IMPOSSIBLE_GAP
    # An impossible state is uncoupled, and parked above the lowest eigenvalue.
    levels = np.where(possible, gaps, np.abs(coupling).max())
    matrices = coupling * (possible[:, :, None] & possible[:, None, :])
    matrices += levels[:, :, None] * identity
    # The shift only guards against overflow. The cap keeps far states from swamping it in rounding.
    shifts = np.linalg.eigvalsh(np.minimum(matrices, 1e12))[:, 0]
    halves = (shifts[:, None, None] * identity - matrices) / 2
    norms = np.abs(halves).sum(axis=2).max(axis=1)
    mild = norms <= _LARGEST_NORM_FOR_EXPM
    roots = np.empty_like(halves)
    roots[mild] = expm(halves[mild])
    for point in np.flatnonzero(~mild):
        roots[point] = identity + _expm_minus_identity(halves[point], norms[point])
    # As the diagonal of a symmetric matrix's square, no weight can be negative.
    return np.square(roots).sum(axis=2) * possible, shifts


def _expm_minus_identity(matrix: Array, norm: float) -> Array:
    """Scale and square without adding the identity, which would round the small entries away."""
    squarings = int(np.log2(norm)) + 20
    small = matrix / 2.0**squarings
    result = small + small @ (small / 2 + small @ small / 6)
    for _ in range(squarings):
        result = 2 * result + result @ result
    return result
