"""What a circuit costs in qubits, depth and two-qubit gates."""

from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import generate_preset_pass_manager

from qdqaem.circuits.evolution import EvolutionCircuit, check_size
from qdqaem.errors import InputError
from qdqaem.forks import fork_safe_qiskit
from qdqaem.mixers import Mixer, mixer_matrix

# Gates of OpenQASM 3's standard library, so that exported files define none of their own.
PORTABLE_GATES = ["cx", "h", "s", "sdg", "ry", "rz"]


@dataclass(frozen=True)
class Resources:
    """The size of a compiled circuit. `qubits` counts only those that it acts on."""

    qubits: int
    depth: int
    two_qubit_gates: int


def compile_circuit(circuit: QuantumCircuit, device: BackendV2 | None = None) -> QuantumCircuit:
    """Transpile reproducibly for a device, or else to CX and one-qubit gates, fully connected."""
    if device is None:
        passes = generate_preset_pass_manager(1, basis_gates=PORTABLE_GATES, seed_transpiler=0)
    elif circuit.num_qubits > device.num_qubits:
        raise InputError(
            f"the circuit needs {circuit.num_qubits} qubits and {device.name} has "
            f"{device.num_qubits}; take fewer components or steps, reuse the ancilla, or use a "
            "larger device"
        )
    else:
        passes = generate_preset_pass_manager(3, backend=device, seed_transpiler=0)
    with fork_safe_qiskit():
        return passes.run(circuit)


def count_resources(circuit: QuantumCircuit) -> Resources:
    """Count the resources of a circuit that is already compiled."""
    work = [step for step in circuit.data if step.name not in ("barrier", "delay")]
    return Resources(
        qubits=len({qubit for step in work for qubit in step.qubits}),
        depth=circuit.depth(),
        two_qubit_gates=sum(len(step.qubits) == 2 for step in work),
    )


def circuit_resources(n_states: int, mixer: Mixer = "ring", steps: int = 1) -> Resources:
    """Return the resources of the E step's circuit with fresh ancillas, on no particular device."""
    evolution = EvolutionCircuit(mixer_matrix(mixer, check_size(n_states)), steps)
    return count_resources(compile_circuit(evolution.circuit))
