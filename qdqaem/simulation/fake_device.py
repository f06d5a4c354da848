"""A fake device's noise, simulated patch by patch.

Qiskit Runtime's local mode would simulate all patches as one state, which no memory holds. The
noise is the same as there: Aer's gate and readout errors for the snapshot, which couple no patches.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, ParameterExpression
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import Target
from qiskit_aer.noise.device import basic_device_readout_errors

from qdqaem.simulation.density_matrix import Operation, sample_outcomes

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
        values = dict(zip(parameters, rows.T, strict=True))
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
            # Repeated for each shot, since NumPy is slow to broadcast over a short last axis.
            if_zero, if_one = (np.tile(chances, (pub.shots, 1)) for chances in flips.T)
            packed = []
            for bits in sample_outcomes(operations, pub.size, register.size, pub.shots, rng):
                draws = rng.random(bits.shape)
                read = (bits & (draws >= if_one)) | (~bits & (draws < if_zero))
                packed.append(np.packbits(read, axis=1, bitorder="little")[:, ::-1])
            array = np.reshape(packed, (*pub.shape, pub.shots, -1))
            registers[register.name] = BitArray(array, register.size)
        return SamplerPubResult(DataBin(**registers, shape=pub.shape))

    def _noise_after(self, name: str, qubits: tuple[int, ...]) -> np.ndarray:
        if (name, qubits) not in self._noise:
            self._noise[name, qubits] = gate_noise(self._target, name, qubits)
        return self._noise[name, qubits]


def gate_noise(target: Target, name: str, qubits: tuple[int, ...]) -> np.ndarray:
    """Return the superoperator of the error that Aer's device model puts after a gate.

    That is thermal relaxation for the gate's duration, after as much depolarisation as makes up
    its reported error rate. Aer's own objects take a tenth of a second a gate to convert.
    """
    properties, size = target[name][qubits], 2 ** len(qubits)
    duration, rate = (getattr(properties, field, None) or 0.0 for field in ("duration", "error"))
    channel = None
    for qubit in qubits:
        lifetimes = target.qubit_properties[qubit]
        t1 = lifetimes.t1 or np.inf
        excited, coherent = np.exp(-duration / np.array([t1, min(lifetimes.t2 or np.inf, 2 * t1)]))
        single = np.diag([1.0, coherent, coherent, excited])
        single[0, 3] = 1 - excited
        channel = SuperOp(single) if channel is None else channel.expand(SuperOp(single))
    assert channel is not None
    fidelity = (channel.data.trace().real / size + 1) / (size + 1)
    if rate <= 1 - fidelity or not isinstance(target.operation_from_name(name), Gate):
        return channel.data
    strength = size * (min(rate, size / (size + 1)) - 1 + fidelity) / (size * fidelity - 1)
    strength, identity = min(strength, size**2 / (size**2 - 1)), np.eye(size).ravel()
    return channel.data @ (
        (1 - strength) * np.eye(size**2) + strength / size * np.outer(identity, identity)
    )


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


def _ideal_channels(step: CircuitInstruction, values: dict[Any, np.ndarray]) -> np.ndarray:
    """Return a gate's superoperator for each set of values, or once if it has no parameter."""
    if step.is_parameterized():
        angles = np.column_stack(np.broadcast_arrays(*(_bound(p, values) for p in step.params)))
        if step.name == "rz":
            matrices = np.exp(0.5j * angles * [-1, 1])[:, :, None] * np.eye(2)
        else:
            matrices = np.array([step.operation.base_class(*own).to_matrix() for own in angles])
    elif step.name == "delay":
        matrices = np.eye(2)[None]
    else:
        matrices = step.matrix[None]
    size = matrices.shape[-1] ** 2
    return np.einsum("nab,ncd->nacbd", matrices.conj(), matrices).reshape(-1, size, size)


def _bound(angle: Any, values: dict[Any, np.ndarray]) -> Any:
    """Return an angle's value in each run."""
    if not isinstance(angle, ParameterExpression):
        return angle
    names = list(angle.parameters)
    columns = (values[name].tolist() for name in names)
    rows = list(zip(*columns, strict=True))
    found = {row: angle.bind_all(dict(zip(names, row, strict=True))) for row in set(rows)}
    return np.array([found[row] for row in rows])
