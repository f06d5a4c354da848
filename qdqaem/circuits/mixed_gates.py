"""Compiling for a chip whose couplers have different two-qubit gates, each in one direction.

Qiskit's preset passes can leave a coupler with a gate that it lacks, and then fail to turn that
round. So the circuit is routed as if every coupler had CX, and each is then translated on its own.
"""

from functools import cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import CXGate
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager
from qiskit.transpiler.passes import Optimize1qGatesDecomposition


def compile_for_mixed_gates(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Transpile reproducibly, with each coupler's own gate."""
    uniform = Target(num_qubits=target.num_qubits, qubit_properties=target.qubit_properties)
    couplers: dict[tuple[int, ...], Any] = {}
    for name in target:
        if _is_coupling(target, name):
            couplers |= {pair[::way]: own for pair, own in target[name].items() for way in (1, -1)}
        elif None not in target[name]:
            uniform.add_instruction(target.operation_from_name(name), dict(target[name]), name)
    uniform.add_instruction(CXGate(), couplers)
    routed = generate_preset_pass_manager(3, target=uniform, seed_transpiler=0).run(circuit)
    return with_native_gates(routed, target)


def with_native_gates(routed: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Rewrite each fixed two-qubit gate that its coupler lacks in the gate that it has."""

    @cache
    def rewritten(name: str, pair: tuple[int, ...]) -> QuantumCircuit:
        local = Target(num_qubits=2)
        for own in target:
            entries = [at for at in target[own] if at and set(at) <= set(pair)]
            if entries:
                places = {tuple(map(pair.index, at)): None for at in entries}
                local.add_instruction(target.operation_from_name(own), places, own)
        alone = QuantumCircuit(2)
        alone.append(gates[name], [0, 1])
        return generate_preset_pass_manager(1, target=local, initial_layout=[0, 1]).run(alone)

    gates = {step.name: step.operation for step in routed.data}
    native = routed.copy_empty_like()
    for step in routed.data:
        at = tuple(routed.find_bit(qubit).index for qubit in step.qubits)
        coupling = len(at) == 2 and isinstance(step.operation, Gate)
        if coupling and not target.instruction_supported(step.name, at):
            native.compose(rewritten(step.name, at), step.qubits, inplace=True)
        else:
            native.append(step)
    return PassManager(Optimize1qGatesDecomposition(target=target)).run(native)


def has_mixed_gates(target: Target) -> bool:
    """Say whether the couplers differ in the gates that they have."""
    names = [name for name in target if _is_coupling(target, name)]
    return len({frozenset(map(frozenset, target[name])) for name in names}) > 1


def _is_coupling(target: Target, name: str) -> bool:
    return None not in target[name] and target.operation_from_name(name).num_qubits == 2
