"""The mixer H_nc: a fixed symmetric K×K matrix that does not commute with the energies."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.validation import check_choice

Mixer: TypeAlias = str | ArrayLike

MIXER_NAMES = ("ring", "complete", "hypercube")


def mixer_matrix(mixer: Mixer, n_states: int) -> Array:
    """Return the (K, K) matrix of a named mixer, or check a given one.

    Args:
        mixer: A name or a real symmetric (K, K) array. "ring" adds 1 at (k, k ± 1 mod K), as in
            the paper, which gives 2σx for K = 2 and the constant 2 for K = 1. "complete" has 1
            everywhere off the diagonal. "hypercube" has 1 between states whose binary labels
            differ in one bit.
        n_states: K, the number of hidden states.
    """
    if not isinstance(mixer, str):
        return _checked_matrix(mixer, n_states)
    check_choice("mixer", mixer, MIXER_NAMES)
    identity = np.eye(n_states)
    if mixer == "ring":
        return np.roll(identity, 1, axis=1) + np.roll(identity, -1, axis=1)
    if mixer == "complete":
        return 1.0 - identity
    states = np.arange(n_states)
    return (np.bitwise_count(states[:, None] ^ states) == 1).astype(np.float64)


def _checked_matrix(mixer: ArrayLike, n_states: int) -> Array:
    remedy = f"give one of {', '.join(MIXER_NAMES)} or a real symmetric {n_states}×{n_states} array"
    try:
        matrix = np.asarray(mixer).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"the mixer is not an array of real numbers; {remedy}") from None
    if matrix.shape != (n_states, n_states):
        raise InputError(f"the mixer has shape {matrix.shape}; {remedy}")
    if not np.isfinite(matrix).all():
        raise InputError(f"the mixer holds NaN or infinity; {remedy}")
    if np.abs(matrix - matrix.T).max() > 1e-12 * np.abs(matrix).max():
        raise InputError("the mixer is not symmetric; pass (M + M.T) / 2")
    return (matrix + matrix.T) / 2
