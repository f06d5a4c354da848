"""The E step's circuit: imaginary-time evolution of one data point, by post-selection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter, ParameterVector, Qubit

from qdqaem.arrays import Array
from qdqaem.circuits.formula import check_order, formula_factors
from qdqaem.circuits.mixer_forms import mixer_form, register_width
from qdqaem.circuits.multiplexer import (
    append_multiplexer,
    append_preparation,
    attenuation_angles,
    preparation_angles,
)
from qdqaem.errors import InputError, check_choice, check_integer
from qdqaem.mixers import Mixer, mixer_matrix

ANCILLA_MODES = ("fresh", "reuse")
MAX_STATES = 32


@dataclass(frozen=True, eq=False)
class Binding:
    """What one E step puts into the circuit, and what turns its outcomes into weights.

    If `shares[i, k]` is the share of point i's shots that gave `kept_outcomes[k]`, then
    ⟨k|exp(-β(H_i + Γ H_nc))|k⟩ ≈ exp(log_scale[i]) · state_factors[i, k] · shares[i, k].

    Attributes:
        angles: (N, P), in the order of `circuit.parameters`.
        log_scale: (N,).
        state_factors: (N, K), between 0 and 1: the square of the last data factor. It commutes
            with the measurement, so weighting the counts does its work without gates.
    """

    angles: Array
    log_scale: Array
    state_factors: Array


class EvolutionCircuit:
    """A measured circuit in which the energies, β and Γ enter only as rotation angles.

    Args:
        mixer: (K, K), as from `qdqaem.mixers.mixer_matrix`, with K up to 32.
        steps: The number of steps of the product formula.
        order: The formula's order, 1 or 2. It changes the angles, not the gates.
        ancillas: "fresh" spends an ancilla on each post-selection and measures only at the end.
            "reuse" has one, measured in mid-circuit.

    Attributes:
        circuit: The circuit. Its one classical register, "outcome", holds the state in its low
            ⌈log2 K⌉ bits. The other bits must read 0.
        kept_outcomes: (K,), the value of that register, as an integer, that stands for each
            state. Shots with any other value are discarded.
    """

    def __init__(
        self, mixer: Array, steps: int, *, order: int = 2, ancillas: str = "fresh"
    ) -> None:
        _check_size(len(mixer))
        self.steps = check_integer("steps", steps)
        self.order = check_order(order)
        self._reuse = check_choice("ancillas", ancillas, ANCILLA_MODES) == "reuse"
        self.mixer = mixer
        self._form = mixer_form(mixer)
        self._width = register_width(len(mixer))
        self.kept_outcomes = self._form.labels
        self.circuit = self._build()

    def bind(self, energies: Array, beta: float, gamma: float) -> Binding:
        """Compute the angles for (N, K) energies, as `check_step` returns them."""
        factors = formula_factors(energies, beta, gamma, self.mixer, self.steps, self.order)
        mixer_angles, mixer_log_norm = self._form.angles(factors.time_step * gamma)
        angles = [
            preparation_angles(self._padded(factors.first)),
            np.broadcast_to(mixer_angles, (len(energies), len(mixer_angles))),
        ]
        if self.steps > 1:
            angles.append(attenuation_angles(self._padded(factors.inner)))
        log_norms = np.log((factors.first**2).sum(axis=1)) + 2 * self.steps * mixer_log_norm
        return Binding(np.hstack(angles), factors.log_scale + log_norms, factors.last**2)

    def _padded(self, diagonals: Array) -> Array:
        padded = np.zeros((len(diagonals), 2**self._width))
        padded[:, self.kept_outcomes] = diagonals
        return padded

    def _build(self) -> QuantumCircuit:
        size = 2**self._width
        data_start = size - 1 + len(self._form.angles(0.0)[0])
        angles = ParameterVector("angle", data_start + (size if self.steps > 1 else 0))
        register = QuantumRegister(self._width, "state")
        partners = QuantumRegister(self._width - 1, "partner")
        # The number of post-selections is known only at the end, so their bits start loose.
        body = QuantumCircuit(register, partners)
        flags: list[Qubit] = []

        def attenuate(qubits: Sequence[Qubit], block_angles: Sequence[Parameter]) -> None:
            if not (self._reuse and flags):
                body.add_bits([Qubit()])
            flags.append(body.qubits[-1])
            append_multiplexer(body, qubits, flags[-1], block_angles)
            if self._reuse:
                # No reset: the shot is kept only if the ancilla was found in |0⟩.
                body.add_register(ClassicalRegister(1, f"flag{len(flags)}"))
                body.measure(flags[-1], body.clbits[-1])

        # The first data factor acts on the maximally mixed state, so it is prepared directly.
        append_preparation(body, register[:], angles[: size - 1])
        # Basis states must not interfere. The evolution is real, so a phase of i keeps the two
        # values of one qubit apart for free; each other qubit is copied onto a partner.
        body.s(register[0])
        for qubit, partner in zip(register[1:], partners, strict=True):
            body.cx(qubit, partner)
        for step in range(self.steps):
            if step:
                attenuate(register[:], angles[data_start:])
            self._form.append(body, angles[size - 1 : data_start], attenuate)

        ancillas = QuantumRegister(body.num_qubits - len(register) - len(partners), "ancilla")
        outcome = ClassicalRegister(self._width + len(flags), "outcome")
        used = [qubits for qubits in (register, partners, ancillas) if len(qubits)]
        circuit = QuantumCircuit(*used, outcome, name="e_step")
        flag_bits = outcome[:][self._width :]
        circuit.compose(body, clbits=flag_bits[: body.num_clbits], inplace=True)
        circuit.measure(register, outcome[: self._width])
        if flags and not self._reuse:
            circuit.measure(ancillas, flag_bits)
        return circuit


def evolution_for(
    n_states: int, mixer: Mixer, steps: int, *, order: int, ancillas: str
) -> EvolutionCircuit:
    """Build the circuit from K and a mixer's name or matrix."""
    matrix = mixer_matrix(mixer, _check_size(n_states))
    return EvolutionCircuit(matrix, steps, order=order, ancillas=ancillas)


def _check_size(n_states: int) -> int:
    if check_integer("K", n_states) > MAX_STATES:
        raise InputError(
            f"K is {n_states}, but circuits carry at most {MAX_STATES} states; "
            "lower K, or use the exact or the trotter backend"
        )
    return n_states
