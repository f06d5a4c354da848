"""Carrying responsibilities on in the direction in which their energies have been moving."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import kernel
from qdqaem.kernels.lanes import WIDTH, load, maximum, minimum, splat, store

# One step changes no responsibility by more than this factor, so none is lost or revived at once.
_MOST_CHANGE = 4.0


def carried_on(shares: Array, energies: Array, earlier: Array, strength: float) -> Array:
    """To first order, the softmax at `energies + strength * (energies - earlier)`.

    `shares` is the softmax at `energies`. All arrays are (N, K), and the result's rows sum to 1.
    """
    carried = np.empty(shares.shape[::-1])
    by_state = (np.ascontiguousarray(each.T, np.float64) for each in (shares, energies, earlier))
    _carry_on(*by_state, strength, carried)
    return carried.T


@kernel
def _carry_on(
    shares: Array, energies: Array, earlier: Array, strength: float, carried: Array
) -> None:
    n_states, n_rows = shares.shape
    for first in range(0, n_rows, WIDTH):
        left, totals = n_rows - first, splat(0.0)
        for k in range(n_states):
            fall = load(earlier, (k, first), left) - load(energies, (k, first), left)
            # NaN, from a state that is impossible both times, also becomes a limit.
            factor = minimum(maximum(fall * strength + 1.0, 1 / _MOST_CHANGE), _MOST_CHANGE)
            share = load(shares, (k, first), left) * factor
            store(carried, (k, first), share, left)
            totals += share
        scale = 1.0 / totals
        for k in range(n_states):
            store(carried, (k, first), load(carried, (k, first), left) * scale, left)
