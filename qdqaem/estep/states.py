"""The rows' thermal states as (N, K, K) matrices: their powers and their free energy."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import xlogy

from qdqaem.arrays import Array
from qdqaem.estep.question import Question
from qdqaem.estep.weights import Weights

# A state with a smaller amplitude than this gets none, as rounding would stand in for it.
_LEAST_AMPLITUDE = 1e-13


@dataclass(frozen=True, eq=False)
class States(Weights):
    """Weights with the (N, K, K) density matrices that they are the diagonals of."""

    matrices: Array = field(kw_only=True)

    @classmethod
    def of(cls, roots: Array, log_traces: Array, last: Array, power: float) -> "States":
        """Put the (N, K) `last` factors on both sides of `roots`, and raise that to the `power`.

        Negative eigenvalues, which only noise makes, are dropped. `log_traces` is ln of what each
        of the `roots` was divided by.
        """
        last = np.where(np.abs(last) < _LEAST_AMPLITUDE, 0.0, last)
        levels, vectors = np.linalg.eigh(roots * last[:, :, None] * last[:, None, :])
        top = np.maximum(levels[:, -1:], np.finfo(float).tiny)
        levels = (levels.clip(min=0) / top) ** power
        vectors *= (last != 0)[:, :, None]
        matrices = vectors * levels[:, None, :] @ vectors.mT
        traces = np.maximum(np.trace(matrices, axis1=1, axis2=2), np.finfo(float).tiny)
        matrices /= traces[:, None, None]
        log_partition = power * (log_traces + np.log(top[:, 0])) + np.log(traces)
        return cls(np.einsum("nkk->nk", matrices).copy(), log_partition, matrices=matrices)

    @classmethod
    def unpowered(cls, roots: Array, log_traces: Array, last: Array) -> "States":
        """The same at a power of 1, for `roots` that have no negative eigenvalue."""
        matrices = roots * last[:, :, None] * last[:, None, :]
        traces = np.trace(matrices, axis1=1, axis2=2)
        matrices /= traces[:, None, None]
        return cls(
            np.einsum("nkk->nk", matrices).copy(), log_traces + np.log(traces), matrices=matrices
        )

    def with_diagonals(self, weights: Weights) -> "States":
        """The states with these weights, and the same correlations between the components."""
        own, wanted = self.responsibilities, weights.responsibilities
        scale = np.sqrt(wanted) / np.sqrt(np.where(own > 0, own, np.inf))
        matrices = self.matrices * scale[:, :, None] * scale[:, None, :]
        np.einsum("nkk->nk", matrices)[:] = wanted
        return States(wanted, weights.log_partition, matrices=matrices)


def variational_log_partition(states: States, asked: Question) -> Array:
    """(N,), S(ρ) - β Tr ρ(H + Γ H_nc): at most ln Z, and short of it by the square of ρ's error."""
    matrices, weights = states.matrices, states.responsibilities
    levels = np.linalg.eigvalsh(matrices).clip(min=0)
    lowest = asked.energies.min(axis=1)
    with np.errstate(over="ignore"):
        gaps = np.where(weights > 0, asked.energies - lowest[:, None], 0.0)
    energy = (weights * gaps).sum(axis=1) + asked.gamma * np.tensordot(matrices, asked.mixer)
    return -xlogy(levels, levels).sum(axis=1) - asked.beta * (energy + lowest)


def exact_states(asked: Question) -> Array:
    """(N, K, K), the thermal states, by diagonalising each row's Hamiltonian."""
    with np.errstate(over="ignore"):
        gaps = asked.energies - asked.energies.min(axis=1, keepdims=True)
    # Rounding grows with the largest gap. At this one it matches the amplitude that is cut off.
    limit = 1e8 * (asked.gamma * np.abs(asked.mixer).max() + 1 / asked.beta)
    near = gaps < limit
    hamiltonians = asked.gamma * asked.mixer * (near[:, :, None] & near[:, None, :])
    np.einsum("nkk->nk", hamiltonians)[:] += np.where(near, gaps, limit / 1e4)
    levels, vectors = np.linalg.eigh(hamiltonians)
    vectors *= near[:, :, None]
    matrices = vectors * np.exp(asked.beta * (levels[:, :1] - levels))[:, None, :] @ vectors.mT
    return matrices / np.trace(matrices, axis1=1, axis2=2)[:, None, None]
