"""A fake device's noise, simulated patch by patch.

Qiskit Runtime's local mode would simulate all patches as one state, which no memory holds. The
noise is the same as there: Aer's gate and readout errors for the snapshot, which couple no patches.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, ParameterExpression
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import Target
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

from qdqaem.backends.hardware.density import Operation, sample_outcomes

_Step = tuple[CircuitInstruction, tuple[int, ...]]


class PatchSimulator:
    """Samples compiled circuits in which no gate joins the qubits of two classical registers."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._misreading = {
            qubits[0]: 1 - np.diag(error.probabilities)
            for qubits, error in basic_device_readout_errors(target=target)
        }
        self._noise: dict[tuple[str, tuple[int, ...]], np.ndarray] = {}

    def sample(self, pubs: Iterable[Any], shots: int, rng: np.random.Generator) -> PrimitiveResult:
        """Return what a sampler's job would for these pubs."""
        return PrimitiveResult([self._sample(SamplerPub.coerce(pub, shots), rng) for pub in pubs])

    def _sample(self, pub: SamplerPub, rng: np.random.Generator) -> SamplerPubResult:
        parameters = list(pub.circuit.parameters)
        rows = pub.parameter_values.as_array(parameters).reshape(pub.size, -1)
        values = [dict(zip(parameters, row, strict=True)) for row in rows.tolist()]
        registers = {}
        for register, steps in _patches(pub.circuit).items():
            operations, flips = [], np.zeros((register.size, 2))
            for step, qubits in steps:
                if step.name == "measure":
                    bit = register.index(step.clbits[0])
                    flips[bit] = self._misreading.get(qubits[0], 0.0)
                    operations.append(Operation(qubits, bit=bit))
                else:
                    channel = self._noise_after(step.name, qubits) @ _ideal_channels(step, values)
                    operations.append(Operation(qubits, channel))
            packed = [
                np.packbits(
                    bits ^ (rng.random(bits.shape) < np.where(bits, flips[:, 1], flips[:, 0])),
                    axis=1,
                    bitorder="little",
                )[:, ::-1]
                for bits in sample_outcomes(operations, pub.size, register.size, pub.shots, rng)
            ]
            array = np.reshape(packed, (*pub.shape, pub.shots, -1))
            registers[register.name] = BitArray(array, register.size)
        return SamplerPubResult(DataBin(**registers, shape=pub.shape))

    def _noise_after(self, name: str, qubits: tuple[int, ...]) -> np.ndarray:
        if (name, qubits) not in self._noise:
            # Aer takes seconds to model a whole chip, so it is shown one gate at a time.
            lone = Target(qubit_properties=self._target.qubit_properties)
            operation = self._target.operation_from_name(name)
            lone.add_instruction(operation, {qubits: self._target[name][qubits]})
            errors = basic_device_gate_errors(target=lone)
            channel = SuperOp(errors[0][2]).data if errors else np.eye(4 ** len(qubits))
            self._noise[name, qubits] = channel
        return self._noise[name, qubits]


def _patches(circuit: QuantumCircuit) -> dict[ClassicalRegister, list[_Step]]:
    """Return, for each register, the instructions that can affect it, with their qubits."""
    steps = [
        (step, tuple(circuit.find_bit(qubit).index for qubit in step.qubits))
        for step in circuit.data
        if step.name != "barrier"
    ]
    owners = {at[0]: circuit.find_bit(s.clbits[0]).registers[0][0] for s, at in steps if s.clbits}
    pairs = [pair for _, at in steps if len(at) == 2 for pair in (at, at[::-1])]
    while joined := {b: owners[a] for a, b in pairs if a in owners and b not in owners}:
        owners |= joined
    patches: dict[ClassicalRegister, list[_Step]] = {register: [] for register in circuit.cregs}
    for step, at in steps:
        if at[0] in owners:
            patches[owners[at[0]]].append((step, at))
    return patches


def _ideal_channels(step: CircuitInstruction, values: list[dict[Any, float]]) -> np.ndarray:
    """Return a gate's superoperator for each set of values, or once if it has no parameter."""
    if step.is_parameterized():
        gate = step.operation.base_class
        angles = (
            [p.bind_all(row) if isinstance(p, ParameterExpression) else p for p in step.params]
            for row in values
        )
        matrices = np.array([gate(*own).to_matrix() for own in angles])
    else:
        matrices = step.matrix[None]
    size = matrices.shape[-1] ** 2
    return np.einsum("nab,ncd->nacbd", matrices.conj(), matrices).reshape(-1, size, size)
