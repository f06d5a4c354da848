"""The circuits that go to a device: many points' circuits side by side, and their calibration."""

from dataclasses import dataclass
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.transpiler import generate_preset_pass_manager

from qdqaem.arrays import Array
from qdqaem.circuits.evolution import EvolutionCircuit
from qdqaem.circuits.resources import Resources
from qdqaem.execution.compilation import Routed
from qdqaem.execution.ibm.account import repetition_delay
from qdqaem.execution.patches import circuit_seconds


def register_name(patch: int) -> str:
    """Return the name of the classical register that holds a patch's outcome."""
    return f"patch{patch}"


@dataclass(frozen=True, eq=False)
class Layout:
    """The E step's circuit, compiled once for a device.

    Attributes:
        evolution: One point's circuit before compilation.
        circuit: A copy of it on each patch, with its own angles and classical register.
        patches: The number of copies.
        calibration: Two circuits that read every measured qubit in |0⟩ and in |1⟩.
        calibration_bits: For each bit of a patch's register, the bit that calibrates it. They
            differ where one qubit is measured several times.
        resources: The size of one copy.
        error_free_share: The estimated share of shots that no gate error or dephasing touches.
        shot_seconds: The device time of one shot, or 0 on a simulator.
    """

    evolution: EvolutionCircuit
    circuit: QuantumCircuit
    patches: int
    calibration: tuple[QuantumCircuit, QuantumCircuit]
    calibration_bits: list[int]
    resources: Resources
    error_free_share: float
    shot_seconds: float

    def pubs(self, angles: Array, *, calibrate: bool) -> list[tuple[Any, ...]]:
        """Return a job's input for (circuits, patches, P) angles; the calibration comes last."""
        columns = [parameter.index for parameter in self.circuit.parameters]
        work = (self.circuit, angles.reshape(len(angles), -1)[:, columns])
        return [work, *((circuit,) for circuit in self.calibration if calibrate)]


def lay_out(placed: Routed) -> Layout:
    """Copy a routed circuit onto each of its patches."""
    evolution, routed, patches = placed.evolution, placed.circuit, placed.patches
    device = placed.compiler.binding_device
    registers = [
        ClassicalRegister(routed.num_clbits, register_name(patch))
        for patch in range(len(patches.qubits))
    ]
    blank = QuantumCircuit(routed.num_qubits, name="e_step")
    blank.add_register(*registers)
    packed, zeros, ones = blank.copy(), blank.copy("read_zeros"), blank.copy("read_ones")
    single = _without_idle_qubits(routed, patches.active)
    readers = _measured_qubits(single)
    calibration_bits = [readers.index(qubit) for qubit in readers]
    size = evolution.circuit.num_parameters
    angles = ParameterVector("slot", size * len(registers))
    for patch, (qubits, register) in enumerate(
        zip(patches.qubits.tolist(), registers, strict=True)
    ):
        own = {angle: angles[patch * size + angle.index] for angle in single.parameters}
        packed.compose(single.assign_parameters(own), qubits, register, inplace=True)
        for bit in sorted(set(calibration_bits)):
            ones.x(qubits[readers[bit]])
            for circuit in (zeros, ones):
                circuit.measure(qubits[readers[bit]], register[bit])

    shot_seconds = 0.0
    if device is not None:
        # Nothing moves: this only turns gates round where a patch's couplers point the other way.
        passes = generate_preset_pass_manager(
            1 if placed.compiler.pass_manager is None else 0,
            target=device.target,
            initial_layout=list(range(routed.num_qubits)),
            routing_method="none",
            seed_transpiler=0,
        )
        packed, zeros, ones = (passes.run(circuit) for circuit in (packed, zeros, ones))
        if placed.compiler.timed:
            shot_seconds = circuit_seconds(packed, device.target) + repetition_delay(device)
    return Layout(
        evolution=evolution,
        circuit=packed,
        patches=len(registers),
        calibration=(zeros, ones),
        calibration_bits=calibration_bits,
        resources=placed.resources,
        error_free_share=patches.error_free_share,
        shot_seconds=shot_seconds,
    )


def _without_idle_qubits(circuit: QuantumCircuit, active: list[int]) -> QuantumCircuit:
    narrow = QuantumCircuit(len(active), circuit.num_clbits)
    for step in circuit.data:
        used = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name != "barrier" and used[0] in active:
            qubits = [active.index(qubit) for qubit in used]
            narrow.append(step.operation, qubits, [circuit.find_bit(b).index for b in step.clbits])
    return narrow


def _measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """Return, for each classical bit, the qubit that is measured into it."""
    readers = {
        circuit.find_bit(step.clbits[0]).index: circuit.find_bit(step.qubits[0]).index
        for step in circuit.data
        if step.name == "measure"
    }
    return [readers[bit] for bit in range(circuit.num_clbits)]
