"""The circuits that go to a device: many points' circuits side by side, and their calibration."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.transpiler import TranspilerError, generate_preset_pass_manager

from qdqaem.arrays import Array
from qdqaem.circuits.mixed_gates import with_native_gates
from qdqaem.circuits.resources import program_text
from qdqaem.devices.chips import repetition_delay
from qdqaem.devices.compilation import Routed
from qdqaem.devices.patches import circuit_seconds
from qdqaem.measured.cost import Placement


def register_names(patches: int) -> list[str]:
    """Return the names of the classical registers that hold the patches' outcomes."""
    return [f"patch{patch}" for patch in range(patches)]


@dataclass(frozen=True, eq=False)
class Packed:
    """The E step's circuit, compiled once for a device.

    Attributes:
        circuit: A copy of it on each patch, with its own angles and classical register.
        calibration: Two circuits that read every measured qubit in |0⟩ and in |1⟩.
    """

    placement: Placement
    circuit: QuantumCircuit
    calibration: tuple[QuantumCircuit, QuantumCircuit]

    def pubs(self, angles: Array, *, calibrate: bool) -> list[tuple[Any, ...]]:
        """Return a job's input for (circuits, patches, P) angles; the calibration comes last."""
        columns = [parameter.index for parameter in self.circuit.parameters]
        work = (self.circuit, angles.reshape(len(angles), -1)[:, columns])
        return [work, *((circuit,) for circuit in self.calibration if calibrate)]


def pack(placed: Routed) -> Packed:
    """Copy a routed circuit onto each of its patches."""
    evolution, routed, patches = placed.evolution, placed.circuit, placed.patches
    device = placed.compiler.binding_device
    names = register_names(len(patches.qubits))
    registers = [ClassicalRegister(routed.num_clbits, name) for name in names]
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
        try:
            packed = passes.run(packed)
        except TranspilerError:  # It cannot, on a chip with several kinds of two-qubit gate.
            packed = with_native_gates(packed, device.target)
        zeros, ones = passes.run(zeros), passes.run(ones)
        if placed.compiler.timed:
            shot_seconds = circuit_seconds(packed, device.target) + repetition_delay(device)
    placement = Placement(
        formula=evolution.product,
        qubits=np.array(patches.qubits),
        turned=evolution.turned,
        resources=placed.resources,
        error_free_share=patches.error_free_share,
        shot_seconds=shot_seconds,
        calibration_bits=calibration_bits,
        job_limits=placed.compiler.job_limits,
        noisy=placed.compiler.noisy,
        program=program_text(routed),
        notice=placed.ignored_noise(),
    )
    return Packed(placement, packed, (zeros, ones))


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
