"""The checks that every backend makes of an E step's arguments."""

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.mixers import Mixer, mixer_matrix
from qdqaem.validation import check_number

_MAX_STRENGTH = 1e6


def check_step(energies: ArrayLike, beta: float, gamma: float, mixer: Mixer) -> tuple[Array, Array]:
    """Refuse arguments for which the E step is not defined.

    Returns:
        The energies as float64, (N, K), not copied if they already are, and the mixer, (K, K).
    """
    check_number("beta", beta, positive=True)
    check_number("gamma", gamma)
    table = energy_table(energies)
    lowest = table.min(axis=1)  # NaN and -inf both show in the minimum.
    unusable = np.flatnonzero(~np.isfinite(lowest))
    if unusable.size:
        row = unusable[0]
        if lowest[row] == np.inf:
            raise InputError(
                f"row {row} has no finite energy, so every state is impossible; "
                "drop that point or give it a state that can produce it"
            )
        raise InputError(
            f"row {row} of the energies holds {lowest[row]}; "
            "give finite numbers, or +inf for an impossible state"
        )
    matrix = mixer_matrix(mixer, table.shape[1])
    strength = float(beta) * float(gamma) * float(np.abs(matrix).max())
    if strength > _MAX_STRENGTH:
        raise InputError(
            f"beta × gamma × the mixer's largest entry is {strength:.3g}, at which rounding swamps "
            f"the energies; lower gamma until that is at most {_MAX_STRENGTH:g}"
        )
    return table, matrix


def energy_table(energies: ArrayLike) -> Array:
    """Return the energies as float64, (N, K), having checked their type and shape only."""
    remedy = "give an (N, K) array with a row for each point and a column for each state"
    try:
        table = np.asarray(energies).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"the energies are not an array of real numbers; {remedy}") from None
    if table.ndim != 2 or table.shape[1] == 0:
        raise InputError(f"the energies have shape {table.shape}; {remedy}")
    return table
