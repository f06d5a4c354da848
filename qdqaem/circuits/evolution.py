"""The E step's circuit: imaginary-time evolution of one data point, by post-selection."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter, ParameterVector, Qubit

from qdqaem.arrays import Array
from qdqaem.circuits.bases import basis_angles
from qdqaem.circuits.formula import ProductFormula
from qdqaem.circuits.mixer_forms import mixer_form, register_width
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


class EvolutionCircuit:
    """The circuit that `EStepCircuit` describes, for a (K, K) mixer.

    If it is `turned`, its last angles choose the basis in which the register is measured.
    """

    turned = False

    def __init__(
        self, mixer: Array, formula: ProductFormula, ancillas: str = "fresh", turned: bool = False
    ) -> None:
        check_size(len(mixer))
        self.product = formula
        self.formula, self.steps, self.order = formula.name, formula.steps, formula.order
        self.reuses_ancilla = check_choice("ancillas", ancillas, ANCILLA_MODES) == "reuse"
        self.mixer, self.turned = mixer, turned
        self._form = mixer_form(mixer, linear=formula.linear)
        self._width = register_width(len(mixer))
        self.kept_outcomes = self._form.labels
        self.circuit = self._build()

    def bind(self, energies: Array, beta: float, gamma: float) -> Array:
        """Internal: the (N, P) angles for checked energies, ordered like `circuit.parameters`.

        A turned circuit has a row for each point and, within it, basis.
        """
        data, mixer = self.product.factors(energies, beta, gamma, self.mixer)
        mixer_angles = np.concatenate([self._form.angles(each)[0] for each in mixer.strengths])
        angles = np.hstack([
            preparation_angles(self._padded(data.first)),
            np.tile(mixer_angles, (len(energies), 1)),
            *(attenuation_angles(self._padded(inner)) for inner in data.inner),
        ])  # fmt: skip
        if not self.turned:
            return angles
        turns = basis_angles(self._width)
        return np.hstack([angles.repeat(len(turns), axis=0), np.tile(turns, (len(angles), 1))])

    def log_norm(self, beta: float, gamma: float) -> float:
        """Internal: ln of what the mixer's factors are divided by, twice over."""
        strengths = self.product.mixer_factors(beta, gamma, self.mixer).strengths
        return float(2 * self.steps * np.mean([self._form.angles(each)[1] for each in strengths]))

    def _padded(self, diagonals: Array) -> Array:
        padded = np.zeros((len(diagonals), 2**self._width))
        padded[:, self.kept_outcomes] = diagonals
        return padded

    def _build(self) -> QuantumCircuit:
        size = 2**self._width
        distinct, mixer_size = self.product.distinct_steps, len(self._form.angles(0.0)[0])
        data_start = size - 1 + distinct * mixer_size
        turn_start = data_start + size * min(distinct, self.steps - 1)
        angles = ParameterVector("angle", turn_start + 2 * self._width * self.turned)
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
        for index, qubit in enumerate(register if self.turned else ()):
            body.rz(angles[turn_start + 2 * index], qubit)
            body.ry(angles[turn_start + 2 * index + 1], qubit)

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


def evolution_for(
    mixer: Array, formula: ProductFormula, ancillas: str = "reuse", *, turned: bool = False
) -> EvolutionCircuit:
    """The circuit, which is built once for each process. Its angles suit either kind of ancilla."""
    return _built(mixer.tobytes(), len(mixer), formula, ancillas, turned)


@lru_cache(maxsize=64)
def _built(
    mixer: bytes, size: int, formula: ProductFormula, ancillas: str, turned: bool
) -> EvolutionCircuit:
    matrix = np.frombuffer(mixer).reshape(size, size)
    return EvolutionCircuit(matrix, formula, ancillas, turned)


def check_size(n_states: int) -> int:
    """Return K if a circuit can carry that many states."""
    if check_integer("K", n_states) > MAX_STATES:
        raise InputError(
            f"K is {n_states}, but circuits carry at most {MAX_STATES} states; "
            "lower K, or use the exact or the trotter backend"
        )
    return n_states
