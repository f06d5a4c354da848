"""The mixer H_nc: a fixed symmetric K×K matrix that does not commute with the energies."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.messages import counted
from qdqaem.validation import check_choice

Mixer: TypeAlias = str | ArrayLike

MIXER_NAMES = ("ring", "complete", "hypercube")


def mixer_matrix(mixer: Mixer, n_states: int) -> Array:
    """Return the (K, K) matrix of a named mixer, or check a given one.

    Args:
        mixer: A name, a real symmetric (K, K) array, or a Qiskit `SparsePauliOp` or `Operator` with
            such a matrix, in which component k is the basis state k. "ring" adds 1 at
            (k, k ± 1 mod K), as in the paper, which gives 2σx for K = 2 and the constant 2 for
            K = 1. "complete" has 1 everywhere off the diagonal. "hypercube" has 1 between states
            whose binary labels differ in one bit.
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


def real_matrix(mixer: ArrayLike) -> Array:
    """The entries of an array or of a Qiskit operator, which is known by its methods alone."""
    remedy = f"give one of {', '.join(MIXER_NAMES)}, a real symmetric array or a Qiskit operator"
    if getattr(mixer, "parameters", None):
        raise InputError("the mixer has unbound parameters; give them values by assign_parameters")
    try:
        entries = mixer.to_matrix() if hasattr(mixer, "to_matrix") else mixer
        entries = entries.toarray() if hasattr(entries, "toarray") else entries
        matrix = np.asarray(entries).astype(np.complex128, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"the mixer is not an array of real numbers; {remedy}") from None
    if not np.isfinite(matrix).all():
        raise InputError(f"the mixer holds NaN or infinity; {remedy}")
    if not _negligible(matrix.imag, matrix):
        raise InputError(
            "the mixer is not real, since it has imaginary entries; give a real symmetric one, "
            "in which each Pauli term has a real coefficient and an even number of Y"
        )
    return matrix.real.copy()


def _checked_matrix(mixer: ArrayLike, n_states: int) -> Array:
    # First, since the matrix of an operator on many qubits would not fit in memory.
    if isinstance(shape := getattr(mixer, "dim", None), tuple):
        _check_shape(shape, n_states, on_qubits=True)
    matrix = real_matrix(mixer)
    _check_shape(matrix.shape, n_states, on_qubits=False)
    if not _negligible(matrix - matrix.T, matrix):
        raise InputError("the mixer is not symmetric; pass (M + M.T) / 2")
    return (matrix + matrix.T) / 2


def _check_shape(shape: tuple[int, ...], n_states: int, *, on_qubits: bool) -> None:
    if shape == (n_states, n_states):
        return
    remedy = f"give one of {', '.join(MIXER_NAMES)} or a real symmetric {n_states}×{n_states} array"
    if on_qubits and n_states < min(shape) < 2 * n_states:
        remedy = f"to use its first states, give mixer.to_matrix()[:{n_states}, :{n_states}]"
    raise InputError(
        f"the mixer has shape {shape}, but the mixture has {counted(n_states, 'state')}; {remedy}"
    )


def _negligible(part: NDArray[Any], whole: NDArray[Any]) -> bool:
    return bool(np.abs(part).max(initial=0) <= 1e-12 * np.abs(whole).max(initial=0))
