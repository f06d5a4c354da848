"""What a circuit costs in qubits, depth, two-qubit gates and time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, TranspilerError, generate_preset_pass_manager
from qiskit.utils import apply_prefix

from qdqaem.circuits.evolution import EvolutionCircuit, check_size
from qdqaem.circuits.formula import ProductFormula
from qdqaem.circuits.mixed_gates import compile_for_mixed_gates, has_mixed_gates
from qdqaem.errors import InputError
from qdqaem.forks import fork_safe_qiskit
from qdqaem.mixers import Mixer, mixer_matrix

# Gates of OpenQASM 3's standard library, so that exported files define none of their own.
PORTABLE_GATES = ["cx", "h", "s", "sdg", "ry", "rz"]

#: Seconds by qubit.
Waits = dict[int, float]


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
        try:
            return passes.run(circuit)
        except TranspilerError as error:
            if device is None:
                raise
            if has_mixed_gates(device.target):
                return compile_for_mixed_gates(circuit, device.target)
            raise InputError(
                f"Qiskit cannot compile the circuit for {device.name} "
                f"({' '.join(error.message.split())}); take fewer components or steps, or use "
                "another device"
            ) from error


def count_resources(circuit: QuantumCircuit) -> Resources:
    """Count the resources of a circuit that is already compiled."""
    work = [step for step in circuit.data if step.name not in ("barrier", "delay")]
    return Resources(
        qubits=len({qubit for step in work for qubit in step.qubits}),
        depth=circuit.depth(),
        two_qubit_gates=sum(len(step.qubits) == 2 for step in work),
    )


def program_text(circuit: QuantumCircuit) -> str:
    """The circuit as OpenQASM 3, or nothing if it has an instruction that this cannot express."""
    from qiskit import qasm3

    try:
        return qasm3.dumps(circuit)
    except qasm3.QASM3ExporterError:
        return ""


def schedule(steps: Sequence[tuple[Any, tuple[int, ...]]], target: Target) -> list[Waits]:
    """For compiled instructions and their qubits, how long each qubit waits before each.

    Gates run as late as possible, as on IBM's devices, so a qubit does not wait before its first.
    Unknown durations count as 0.
    """
    # QuantumCircuit.estimate_duration refuses the targets of simulators, which time nothing.
    waits: list[Waits] = [{} for _ in steps]
    # For each qubit, its next instruction and how long before the end that starts.
    upcoming: dict[int, tuple[int, float]] = {}
    for index in reversed(range(len(steps))):
        step, qubits = steps[index]
        end = max(upcoming.get(qubit, (0, 0.0))[1] for qubit in qubits)
        for qubit in qubits:
            if qubit in upcoming:
                waits[upcoming[qubit][0]][qubit] = end - upcoming[qubit][1]
            upcoming[qubit] = index, end + duration(step, qubits, target)
    return waits


def duration(step: Any, qubits: tuple[int, ...], target: Target) -> float:
    """The seconds that a compiled instruction takes."""
    if step.name == "delay":
        unit = step.operation.unit
        return (
            step.params[0] * (target.dt or 0)
            if unit == "dt"
            else apply_prefix(step.params[0], unit)
        )
    properties = target[step.name].get(qubits) if step.name in target else None
    return getattr(properties, "duration", 0) or 0


def instructions(circuit: QuantumCircuit) -> list[tuple[Any, tuple[int, ...]]]:
    """All but the barriers, with the numbers of their qubits."""
    steps = (step for step in circuit.data if step.name != "barrier")
    return [(step, tuple(circuit.find_bit(qubit).index for qubit in step.qubits)) for step in steps]


def circuit_resources(n_states: int, mixer: Mixer = "ring", steps: int = 1) -> Resources:
    """Return the resources of the E step's circuit with fresh ancillas, on no particular device."""
    evolution = EvolutionCircuit(
        mixer_matrix(mixer, check_size(n_states)), ProductFormula("strang", steps)
    )
    return count_resources(compile_circuit(evolution.circuit))
