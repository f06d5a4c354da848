"""Multiplexed RY rotations on a qubit that starts in |0⟩, and state preparation built of them."""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, Qubit

from qdqaem.arrays import Array


def gray_code(size: int) -> np.ndarray:
    """Return 0 to size - 1 in an order in which neighbours differ in one bit."""
    index = np.arange(size)
    return index ^ (index >> 1)


def append_multiplexer(
    circuit: QuantumCircuit, controls: Sequence[Qubit], target: Qubit, angles: Sequence[Parameter]
) -> None:
    """Rotate `target` by an angle that depends on n controls, with 2^n - 1 CX gates."""
    circuit.ry(angles[0], target)
    for position in range(1, len(angles)):
        changed_bit = (position & -position).bit_length() - 1
        circuit.cx(controls[changed_bit], target)
        circuit.ry(angles[position], target)


def multiplexer_angles(rotations: Array) -> Array:
    """Return the gates' angles that give RY(rotations[..., c])|0⟩ when the controls read c."""
    size = rotations.shape[-1]
    if size == 1:
        return rotations
    states = np.arange(size)
    # The textbook circuit ends with a CX from the top control. On |0⟩ it can be left out,
    # because X RY(π - θ)|0⟩ = RY(θ)|0⟩.
    rotations = np.where(states < size // 2, rotations, np.pi - rotations)
    signs = (-1.0) ** np.bitwise_count(states[:, None] & gray_code(size))
    # Unlike BLAS, einsum rounds a row the same way whichever rows come with it.
    return np.einsum("...c,cg->...g", rotations, signs / size)


def attenuation_angles(amplitudes: Array) -> Array:
    """Return the multiplexer's angles that leave `amplitudes`, within ±1, on the target's |0⟩."""
    return multiplexer_angles(2 * np.arccos(amplitudes))


def append_preparation(
    circuit: QuantumCircuit, qubits: Sequence[Qubit], angles: Sequence[Parameter]
) -> None:
    """Prepare real amplitudes on n qubits from 2^n - 1 angles, top qubit first."""
    for level, target in enumerate(reversed(qubits)):
        controls = qubits[len(qubits) - level :]
        append_multiplexer(circuit, controls, target, angles[2**level - 1 : 2 ** (level + 1) - 1])


def preparation_angles(amplitudes: Array) -> Array:
    """Return the (N, 2^n - 1) angles that prepare (N, 2^n) amplitudes, up to their norm."""
    levels: list[Array] = []
    while amplitudes.shape[1] > 1:
        zero, one = amplitudes[:, 0::2], amplitudes[:, 1::2]
        levels.insert(0, multiplexer_angles(2 * np.arctan2(one, zero)))
        amplitudes = np.hypot(zero, one)
    return np.hstack(levels)
