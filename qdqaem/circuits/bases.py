"""The measurements that give a register's whole state, and not only its diagonal.

Each qubit is turned to the Z, X or Y axis, which takes no two-qubit gate. The state that we want
is real, so only settings with an even number of Y are needed: 2 for one qubit, 5 for two and 14
for three. They are also blind to the imaginary part that the circuit's phase of i leaves.
"""

from functools import cache, reduce
from itertools import product
from typing import Any

import numpy as np

from qdqaem.arrays import Array

# The angles of RZ and then RY that turn each axis to Z.
_TURNS = {"Z": (0.0, 0.0), "X": (0.0, -np.pi / 2), "Y": (-np.pi / 2, -np.pi / 2)}


@cache
def basis_names(width: int) -> list[str]:
    """The S settings, each with a letter for each qubit from the lowest up. The first is all Z."""
    return ["".join(axes) for axes in product("ZXY", repeat=width) if axes.count("Y") % 2 == 0]


def basis_angles(width: int) -> Array:
    """(S, 2·width), the angles of each setting."""
    return np.array([np.ravel([_TURNS[axis] for axis in name]) for name in basis_names(width)])


def outcome_shares(states: Array, outcomes: np.ndarray, width: int) -> Array:
    """(G, S, 2^width), what (G, K, K) states on the register's values `outcomes` give."""
    return np.einsum("gjk,sojk->gso", states, _projectors(width)[:, :, outcomes][..., outcomes])


def fitted_states(
    shares: Array, variances: Array, outcomes: np.ndarray, width: int
) -> tuple[Array, Array]:
    """The reverse by least squares, with the variance of each entry."""
    inverse = _inverse(width)[outcomes][:, outcomes]
    return tuple(  # type: ignore[return-value]
        np.tensordot(values.reshape(len(values), -1), matrix, (1, 2))
        for values, matrix in ((shares, inverse), (variances, inverse**2))
    )


@cache
def _projectors(width: int) -> Array:
    """(S, 2^width, 2^width, 2^width), the real part of each outcome's projector."""

    def turn(axis: str) -> np.ndarray:
        about_z, about_y = np.array(_TURNS[axis]) / 2
        cos, sin = np.cos(about_y), np.sin(about_y)
        return np.array([[cos, -sin], [sin, cos]]) * np.exp(1j * about_z * np.array([-1, 1]))

    turns = np.array([reduce(np.kron, map(turn, name[::-1])) for name in basis_names(width)])
    return np.einsum("soj,sok->sojk", turns, turns.conj()).real


@cache
def _inverse(width: int) -> Array:
    size = 2**width
    inverse: Any = np.linalg.pinv(_projectors(width).reshape(-1, size**2), 1e-9)
    return inverse.reshape(size, size, -1)
