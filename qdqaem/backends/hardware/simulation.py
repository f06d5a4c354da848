"""A fake device's noise, simulated patch by patch.

Qiskit Runtime's local mode would simulate all patches as one state, which no memory holds. The
noise is the same as there: Aer's gate and readout errors for the snapshot, which couple no patches.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Qubit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Kraus
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

from qdqaem.arrays import Array
from qdqaem.errors import InputError

# Up to this width a density matrix is quicker than a trajectory for each shot.
_DENSITY_MATRIX_QUBITS = 11
_MAX_QUBITS = 16


@dataclass(frozen=True, eq=False)
class _Patch:
    """One register's part of a circuit, with the noise after each gate.

    Attributes:
        circuit: It ends by saving probabilities if `exact`, and otherwise measures.
        bits: The register's bits that are written, in the order of the simulator's outcomes.
        flips: (bits, 2), the chance of misreading each when it is 0 and when it is 1.
    """

    circuit: QuantumCircuit
    exact: bool
    bits: list[int]
    flips: Array


class PatchSimulator:
    """Samples compiled circuits in which no gate joins the qubits of two classical registers."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._misreading = {
            qubits[0]: 1 - np.diag(error.probabilities)
            for qubits, error in basic_device_readout_errors(target=target)
        }
        self._noise: dict[tuple[str, tuple[int, ...]], Any] = {}
        # Each entry holds its circuit, so that no other object can take over its id.
        self._patches: dict[int, tuple[QuantumCircuit, list[_Patch]]] = {}
        self._fixed_probabilities: dict[_Patch, list[Array]] = {}

    def sample(self, pubs: Iterable[Any], shots: int, rng: np.random.Generator) -> PrimitiveResult:
        """Return what a sampler's job would for these pubs."""
        return PrimitiveResult([self._sample(SamplerPub.coerce(pub, shots), rng) for pub in pubs])

    def _sample(self, pub: SamplerPub, rng: np.random.Generator) -> SamplerPubResult:
        circuit = pub.circuit
        if id(circuit) not in self._patches:
            patches = [self._cut(circuit, register) for register in circuit.cregs]
            self._patches[id(circuit)] = circuit, patches
        values = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
        columns = dict(zip(circuit.parameters, values.T.tolist(), strict=True))
        registers = {}
        for register, patch in zip(circuit.cregs, self._patches[id(circuit)][1], strict=True):
            read = np.zeros((pub.size, pub.shots, register.size), dtype=bool)
            for run, bits in enumerate(self._outcomes(patch, columns, pub.shots, rng)):
                chances = np.where(bits, patch.flips[:, 1], patch.flips[:, 0])
                read[run][:, patch.bits] = bits ^ (rng.random(bits.shape) < chances)
            read = read.reshape(*pub.shape, pub.shots, register.size)
            registers[register.name] = BitArray.from_bool_array(read, order="little")
        return SamplerPubResult(DataBin(**registers, shape=pub.shape))

    def _outcomes(
        self, patch: _Patch, columns: dict[Any, list[float]], shots: int, rng: np.random.Generator
    ) -> Iterable[np.ndarray]:
        """Yield the true outcomes, (shots, bits), for each set of parameter values."""
        own = {parameter: columns[parameter] for parameter in patch.circuit.parameters}
        if patch.exact:
            tables = self._fixed_probabilities.get(patch) or [
                run["probabilities"].clip(min=0) for run in _simulate(patch, own, shots=1)
            ]
            if not own:
                self._fixed_probabilities[patch] = tables
            for table in tables:
                drawn = rng.choice(len(table), shots, p=table / table.sum())
                yield (drawn[:, None] >> np.arange(len(patch.bits))) & 1 == 1
            return
        for run in _simulate(patch, own, shots=shots, seed_simulator=int(rng.integers(2**31))):
            bits = BitArray.from_counts(run["counts"], len(patch.bits)).to_bool_array("little")
            yield rng.permutation(bits)

    def _cut(self, circuit: QuantumCircuit, register: ClassicalRegister) -> _Patch:
        steps = [
            (step, tuple(circuit.find_bit(qubit).index for qubit in step.qubits))
            for step in circuit.data
            if step.name != "barrier"
        ]
        readers = {
            register.index(step.clbits[0]): at[0]
            for step, at in steps
            if step.clbits and step.clbits[0] in register
        }
        bits = sorted(readers)
        members = set(readers.values())
        pairs = {at for _, at in steps if len(at) == 2}
        while joined := {q for at in pairs if members & set(at) for q in at} - members:
            members |= joined
        if len(members) > _MAX_QUBITS:
            raise InputError(
                f"a point's circuit takes {len(members)} qubits, and a fake device simulates at "
                f"most {_MAX_QUBITS} with noise; take fewer steps or reuse the ancilla"
            )
        steps = [(step, at) for step, at in steps if at[0] in members]
        last = {qubit: step for step, at in steps for qubit in at}
        midway = sum(step.name == "measure" and last[at[0]] is not step for step, at in steps)
        exact = len(members) + midway <= _DENSITY_MATRIX_QUBITS

        place = {qubit: index for index, qubit in enumerate(sorted(members))}
        small = QuantumCircuit(len(place), len(bits))
        holders = {}
        for step, at in steps:
            qubits = [place[qubit] for qubit in at]
            if step.name != "measure":
                small.append(step.operation, qubits)
                if (noise := self._noise_after(step.name, at)) is not None:
                    small.append(noise, qubits)
                continue
            bit = register.index(step.clbits[0])
            if not exact:
                small.measure(qubits, bits.index(bit))
            elif last[at[0]] is step:
                holders[bit] = qubits[0]
            else:
                # A noiseless copy, read at the end, acts as a measurement made now.
                holders[bit] = small.num_qubits
                small.add_bits([Qubit()])
                small.cx(qubits[0], holders[bit])
        if exact:
            small.save_probabilities([holders[bit] for bit in bits])
        flips = np.array([self._misreading.get(readers[bit], (0.0, 0.0)) for bit in bits])
        return _Patch(small, exact, bits, flips)

    def _noise_after(self, name: str, qubits: tuple[int, ...]) -> Any:
        if (name, qubits) not in self._noise:
            # Aer takes seconds to model a whole chip, so it is shown one gate at a time.
            lone = Target(qubit_properties=self._target.qubit_properties)
            operation = self._target.operation_from_name(name)
            lone.add_instruction(operation, {qubits: self._target[name][qubits]})
            errors = basic_device_gate_errors(target=lone)
            channel = Kraus(errors[0][2]).to_instruction() if errors else None
            self._noise[name, qubits] = channel
        return self._noise[name, qubits]


def _simulate(patch: _Patch, values: dict[Any, list[float]], **options: Any) -> list[Any]:
    # Shot branching would be quicker, but in Aer 0.18 it can miscount noisy circuits.
    simulator = AerSimulator(method="density_matrix" if patch.exact else "statevector")
    binds = [values] if values else None
    result = simulator.run(patch.circuit, parameter_binds=binds, **options).result()
    return [result.data(run) for run in range(len(result.results))]
