"""The E step's circuit: imaginary-time evolution of one data point, by post-selection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter, ParameterVector, Qubit

from qdqaem.arrays import Array
from qdqaem.circuits.formula import ProductFormula
from qdqaem.circuits.mixer_forms import leaks_into_padding, mixer_form, register_width
from qdqaem.circuits.multiplexer import (
    append_multiplexer,
    append_preparation,
    attenuation_angles,
    preparation_angles,
)
from qdqaem.errors import InputError
from qdqaem.validation import check_choice, check_integer

ANCILLA_MODES = ("fresh", "reuse")
MAX_STATES = 32
# Relative rates, fitted to simulations of IBM's Heron devices.
_REVIVED_FLAGGED, _REVIVED_FROM_PADDING = 0.2, 2.0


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
        formula: "strang" or "filtered". It changes the angles, not the gates.
        order: The order of Strang's formula, 1 or 2.
        ancillas: "fresh" spends an ancilla on each post-selection and measures only at the end.
            "reuse" has one, measured in mid-circuit.

    Attributes:
        circuit: The circuit. Its one classical register, "outcome", holds the state in its low
            ⌈log2 K⌉ bits. The other bits must read 0.
        kept_outcomes: (K,), the value of that register, as an integer, that stands for each
            state. Shots with any other value are discarded.
    """

    def __init__(
        self,
        mixer: Array,
        steps: int,
        *,
        formula: str = "strang",
        order: int = 2,
        ancillas: str = "fresh",
    ) -> None:
        check_size(len(mixer))
        self.product = ProductFormula(formula, check_integer("steps", steps), order)
        self.formula, self.steps, self.order = formula, self.product.steps, order
        self.reuses_ancilla = check_choice("ancillas", ancillas, ANCILLA_MODES) == "reuse"
        self.mixer = mixer
        self._form = mixer_form(mixer)
        self._width = register_width(len(mixer))
        self.kept_outcomes = self._form.labels
        self.circuit = self._build()

    def bind(self, energies: Array, beta: float, gamma: float) -> Binding:
        """Internal: the angles for (N, K) energies, as `check_step` returns them."""
        data, mixer = self.product.factors(energies, beta, gamma, self.mixer)
        mixer_angles, log_norms = zip(*map(self._form.angles, mixer.strengths), strict=True)
        angles = [
            preparation_angles(self._padded(data.first)),
            np.tile(np.concatenate(mixer_angles), (len(energies), 1)),
            *(attenuation_angles(self._padded(inner)) for inner in data.inner),
        ]
        log_scale = np.log((data.first**2).sum(axis=1)) - beta * energies.min(axis=1)
        log_scale += 2 * self.steps * np.mean(log_norms)
        return Binding(np.hstack(angles), log_scale, data.last**2)

    def noise_gain(self, beta: float, gamma: float) -> float:
        """Internal: the share of stray counts at this Γ, divided by that at Γ = 0.

        At Γ > 0 the mixer discards shots, and an error in the last step can bring one back. That
        is rare for a shot that an ancilla has flagged, and common for one in a padding state.
        """
        last = self.product.mixer_factors(beta, gamma, self.mixer).matrices[-1]
        discarded_per_kept = len(last) / (last**2).sum() - 1
        revival = _REVIVED_FROM_PADDING if leaks_into_padding(self._form) else _REVIVED_FLAGGED
        return float(1 + revival * discarded_per_kept)

    def _padded(self, diagonals: Array) -> Array:
        padded = np.zeros((len(diagonals), 2**self._width))
        padded[:, self.kept_outcomes] = diagonals
        return padded

    def _build(self) -> QuantumCircuit:
        size = 2**self._width
        distinct, mixer_size = self.product.distinct_steps, len(self._form.angles(0.0)[0])
        data_start = size - 1 + distinct * mixer_size
        angles = ParameterVector("angle", data_start + size * min(distinct, self.steps - 1))
        register = QuantumRegister(self._width, "state")
        partners = QuantumRegister(self._width - 1, "partner")
        # The number of post-selections is known only at the end, so their bits start loose.
        body = QuantumCircuit(register, partners)
        flags: list[Qubit] = []

        def attenuate(qubits: Sequence[Qubit], block_angles: Sequence[Parameter]) -> None:
            if not (self.reuses_ancilla and flags):
                body.add_bits([Qubit()])
            flags.append(body.qubits[-1])
            append_multiplexer(body, qubits, flags[-1], block_angles)
            if self.reuses_ancilla:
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
                start = data_start + (step - 1) % distinct * size
                attenuate(register[:], angles[start : start + size])
            start = size - 1 + step % distinct * mixer_size
            self._form.append(body, angles[start : start + mixer_size], attenuate)

        ancillas = QuantumRegister(body.num_qubits - len(register) - len(partners), "ancilla")
        outcome = ClassicalRegister(self._width + len(flags), "outcome")
        used = [qubits for qubits in (register, partners, ancillas) if len(qubits)]
        circuit = QuantumCircuit(*used, outcome, name="e_step")
        flag_bits = outcome[:][self._width :]
        circuit.compose(body, clbits=flag_bits[: body.num_clbits], inplace=True)
        circuit.measure(register, outcome[: self._width])
        if flags and not self.reuses_ancilla:
            circuit.measure(ancillas, flag_bits)
        return circuit


def check_size(n_states: int) -> int:
    """Return K if a circuit can carry that many states."""
    if check_integer("K", n_states) > MAX_STATES:
        raise InputError(
            f"K is {n_states}, but circuits carry at most {MAX_STATES} states; "
            "lower K, or use the exact or the trotter backend"
        )
    return n_states
