"""Carrying responsibilities on in the direction in which their energies have been moving."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import kernel

# One step changes no responsibility by more than this factor, so none is lost or revived at once.
_MOST_CHANGE = 4.0


def carried_on(shares: Array, energies: Array, earlier: Array, strength: float) -> Array:
    """To first order, the softmax at `energies + strength * (energies - earlier)`.

    `shares` is the softmax at `energies`. All arrays are (N, K), and the result's rows sum to 1.
    """
    carried = np.empty(shares.shape[::-1])
    shares, energies, earlier = (
        np.ascontiguousarray(each.T, np.float64) for each in (shares, energies, earlier)
    )
    _carry_on(shares, energies, earlier, strength, carried, np.zeros(len(carried.T)))
    return carried.T


@kernel
def _carry_on(
    shares: Array, energies: Array, earlier: Array, strength: float, carried: Array, totals: Array
) -> None:
    n_states, n_rows = shares.shape
    for k in range(n_states):
        for i in range(n_rows):
            factor = 1.0 + strength * (earlier[k, i] - energies[k, i])
            # Written so that NaN, from a state that is impossible both times, takes a limit too.
            factor = factor if factor > 1 / _MOST_CHANGE else 1 / _MOST_CHANGE
            factor = factor if factor < _MOST_CHANGE else _MOST_CHANGE
            carried[k, i] = shares[k, i] * factor
            totals[i] += carried[k, i]
    for i in range(n_rows):
        totals[i] = 1.0 / totals[i]
    for k in range(n_states):
        for i in range(n_rows):
            carried[k, i] *= totals[i]
