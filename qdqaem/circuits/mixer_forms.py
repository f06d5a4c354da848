"""The cheapest known circuit for the factor exp(-s H_nc), chosen from the matrix's structure.

A form need only be right between the K states in use. The padding states start empty, and the
data factor or the measurement that follows each mixer factor discards what leaked into them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, Qubit
from qiskit.quantum_info import Operator, partial_trace
from qiskit.synthesis import synth_qft_full
from scipy.linalg import block_diag, circulant, null_space

from qdqaem.arrays import Array
from qdqaem.circuits.formula import linear_amplitudes
from qdqaem.circuits.multiplexer import (
    append_multiplexer,
    attenuation_angles,
    gray_code,
    multiplexer_angles,
)

# Appends a post-selected diagonal factor on these qubits, given its multiplexer's angles.
Attenuate = Callable[[Sequence[Qubit], Sequence[Parameter]], None]


class MixerForm(Protocol):
    """One way of applying exp(-s H_nc), in which s enters only through angles."""

    @property
    def labels(self) -> np.ndarray:
        """(K,), the register's value that stands for each state."""

    def append(
        self, circuit: QuantumCircuit, angles: Sequence[Parameter], attenuate: Attenuate
    ) -> None:
        """Append the factor. The register is the circuit's first qubits."""

    def angles(self, strength: float) -> tuple[Array, float]:
        """Return the angles for s = `strength`, and ln of what the factor was divided by."""


def register_width(n_states: int) -> int:
    """Return ⌈log2 K⌉, but at least 1."""
    return max(1, (n_states - 1).bit_length())


@dataclass(frozen=True, eq=False)
class _Spectral:
    """Change to the eigenbasis, attenuate there, change back.

    The mixer is `offset` plus one term for each row of `spectra`. The terms act on equal,
    consecutive groups of qubits, and a group of n costs 2^n - 1 two-qubit gates.
    """

    labels: np.ndarray
    to_eigenbasis: QuantumCircuit
    spectra: Array
    offset: float = 0.0

    def append(
        self, circuit: QuantumCircuit, angles: Sequence[Parameter], attenuate: Attenuate
    ) -> None:
        register = circuit.qubits[: self.to_eigenbasis.num_qubits]
        groups, size = self.spectra.shape
        width = register_width(size)
        circuit.compose(self.to_eigenbasis, register, inplace=True)
        for group in range(groups):
            attenuate(register[group * width :][:width], angles[group * size :][:size])
        circuit.compose(self.to_eigenbasis.inverse(), register, inplace=True)

    def angles(self, strength: float) -> tuple[Array, float]:
        lowest = self.spectra.min(axis=1, keepdims=True)
        amplitudes = np.exp(-strength * (self.spectra - lowest))
        return attenuation_angles(amplitudes).ravel(), -strength * (self.offset + lowest.sum())


class _AllToAll(_Spectral):
    """A padded all-to-all mixer, whose factor a·1 + b·J is extended over the whole register.

    That makes Hadamard gates its change of basis. `spectra` starts with the eigenvalue of the
    uniform state on the K states; the rest is the other eigenvalue.
    """

    def angles(self, strength: float) -> tuple[Array, float]:
        lowest = self.spectra.min()
        amplitudes = np.exp(-strength * (self.spectra[0] - lowest))
        uniform, other = amplitudes[:2]
        amplitudes[0] = other + (uniform - other) * len(amplitudes) / len(self.labels)
        largest = np.abs(amplitudes).max()
        return attenuation_angles(amplitudes / largest), np.log(largest) - strength * lowest


@dataclass(frozen=True, eq=False)
class _Linear:
    """The factor 1 - s H_nc, on the gates of a form with one spectrum."""

    form: _Spectral
    centre: float

    @property
    def labels(self) -> np.ndarray:
        return self.form.labels

    def append(
        self, circuit: QuantumCircuit, angles: Sequence[Parameter], attenuate: Attenuate
    ) -> None:
        self.form.append(circuit, angles, attenuate)

    def angles(self, strength: float) -> tuple[Array, float]:
        levels = self.form.spectra[0]
        if isinstance(self.form, _AllToAll):
            levels = levels[1] + (levels - levels[1]) * len(levels) / len(self.labels)
        amplitudes, log_norm = linear_amplitudes(strength, levels, self.centre)
        return attenuation_angles(amplitudes), float(log_norm[0])


class _Leak:
    """Three states of which one direction is damped: rotate that direction into the fourth.

    The padding state does the ancilla's work. The rotation is in SO(4), so in the magic basis it
    is one rotation on each qubit, and the whole factor takes two CX gates.
    """

    def __init__(self, eigenvalues: Array, damped: Array) -> None:
        self.labels = np.arange(3)
        self._lowest, self._gap = eigenvalues[0], eigenvalues[2] - eigenvalues[0]
        plane = np.outer([0, 0, 0, 1], [*damped, 0])
        self._to_axes = QuantumCircuit(2)
        self._to_axes.s([0, 1])
        self._to_axes.h(1)
        self._to_axes.cx(1, 0)
        magic = Operator(self._to_axes).data
        generator = 1j * magic @ (plane - plane.T) @ magic.conj().T
        for qubit in range(2):
            _, axes = np.linalg.eigh(-partial_trace(generator, [1 - qubit]).data)
            self._to_axes.unitary(axes.conj().T, [qubit])

    def append(
        self, circuit: QuantumCircuit, angles: Sequence[Parameter], attenuate: Attenuate
    ) -> None:
        circuit.compose(self._to_axes, [0, 1], inplace=True)
        circuit.rz(angles[0], [0, 1])
        circuit.compose(self._to_axes.inverse(), [0, 1], inplace=True)

    def angles(self, strength: float) -> tuple[Array, float]:
        return np.arccos([np.exp(-strength * self._gap)]), -strength * self._lowest


def leaks_into_padding(matrix: Array) -> bool:
    """Say whether the mixer's form discards shots by rotating them into a padding state."""
    return len(matrix) == 3 and isinstance(mixer_form(matrix), _Leak)


def _standing_waves(matrix: Array) -> _Spectral:
    """The form of a padded circulant mixer, such as the ring of five, six or seven.

    The top qubit tells a state from its mirror image. Turning it into "even or odd" splits the
    change of basis into two halves, to cosines and to sines. Those share their eigenvalues, so
    the attenuation does not need the top qubit.
    """
    n_states = len(matrix)
    width = register_width(n_states)
    half = 2 ** (width - 1)
    states = np.arange(n_states)
    labels = np.where(2 * states < n_states, states, half + states[::-1])

    mirror = QuantumCircuit(width)
    if n_states % 2:
        # The middle state is its own mirror image, and stays as it is.
        turns = np.where(np.arange(half) == n_states // 2, 0.0, np.pi / 2)
        *controls, top = mirror.qubits
        append_multiplexer(mirror, controls, top, multiplexer_angles(turns).tolist())
    else:
        mirror.h(width - 1)

    phases = 2 * np.pi / n_states * np.outer(np.arange(half), states - (n_states - 1) / 2)
    halves = []
    for wave, columns in zip(
        (np.cos, np.sin), np.hsplit(Operator(mirror).data.real[labels], 2), strict=True
    ):
        rows = wave(phases) @ columns
        norms = np.linalg.norm(rows, axis=1)
        present = (norms > 0.5) & (2 * np.arange(half) <= n_states)
        rows[present] /= norms[present, None]
        rows[~present] = null_space(rows[present]).T
        rows[0] *= np.sign(np.linalg.det(rows))
        halves.append(rows)
    basis = mirror.inverse()
    basis.unitary(block_diag(*halves), range(width))
    return _Spectral(labels, basis, np.fft.fft(matrix[0]).real[None, :half])


def mixer_form(matrix: Array, *, linear: bool = False) -> MixerForm:
    """Return the form with the fewest two-qubit gates that fits a symmetric (K, K) matrix."""
    forms = _fitting_forms(matrix, linear)
    if not linear:
        return next(forms)
    whole = (
        form
        for form in forms
        if isinstance(form, _Spectral) and len(form.spectra) == 1 and not form.offset
    )
    return _Linear(next(whole), float(matrix.diagonal().mean()))


def _fitting_forms(matrix: Array, linear: bool) -> Iterator[MixerForm]:
    """Yield the forms that fit, cheapest first. The last fits every matrix."""
    n_states = len(matrix)
    width = register_width(n_states)
    size = 2**width
    states = np.arange(n_states)
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    hadamards = QuantumCircuit(width)
    hadamards.h(range(width))

    def matches(model: np.ndarray | float, actual: np.ndarray | float = matrix) -> bool:
        return bool(np.abs(model - actual).max() <= 1e-14 * np.abs(eigenvalues).max())

    if n_states == size:
        # In Gray code the ring of four is a square: one σx on each qubit.
        for labels in (states, gray_code(size)):
            flipped = labels[:, None] ^ labels
            flips = [flipped == 2**qubit for qubit in range(width)]
            fields = np.array([matrix[flip][0] for flip in flips])
            if matches(np.tensordot(fields, flips, 1) + matrix[0, 0] * np.eye(size)):
                yield _Spectral(labels, hadamards, np.outer(fields, [1, -1]), matrix[0, 0])
        bases = [(states, hadamards), (states, synth_qft_full(width, do_swaps=False))]
        if linear:
            bases.insert(1, (gray_code(size), hadamards))
        for labels, basis in bases:
            change = Operator(basis).data[:, labels]
            rotated = change @ matrix @ change.conj().T
            if matches(np.diag(rotated.diagonal()), rotated):
                yield _Spectral(labels, basis, rotated.diagonal().real[None])
    if n_states == 3 and matches(eigenvalues[0], eigenvalues[1]):
        yield _Leak(eigenvalues, eigenvectors[:, 2])
    coupling, other = matrix[0, -1], matrix[0, 0] - matrix[0, -1]
    if n_states > 1 and matches(coupling + other * np.eye(n_states)):
        spectrum = np.full((1, size), other)
        spectrum[0, 0] += n_states * coupling
        yield _AllToAll(states, hadamards, spectrum)
    if 4 < n_states < size and matches(circulant(matrix[0])):
        yield _standing_waves(matrix)

    change = block_diag(eigenvectors.T, np.eye(size - n_states))
    # With determinant 1, a real two-qubit gate takes two CX gates rather than three.
    change[0] *= np.sign(np.linalg.det(change))
    basis = QuantumCircuit(width)
    basis.unitary(change, range(width))
    yield _Spectral(states, basis, np.pad(eigenvalues, (0, size - n_states), mode="edge")[None])
