"""The exact probabilities of the circuit's kept outcomes, from Aer's state-vector simulator."""

from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveProbabilities

from qdqaem.arrays import Array
from qdqaem.circuits.evolution import EvolutionCircuit
from qdqaem.circuits.formula import ProductFormula
from qdqaem.parallel import thread_count


def simulated_evolution(matrix: Array, formula: ProductFormula) -> EvolutionCircuit:
    """Return the circuit that `kept_probabilities` runs. It is built once for each process."""
    return _circuits(matrix.tobytes(), len(matrix), formula)[0]


def kept_probabilities(matrix: Array, formula: ProductFormula, angles: Array) -> Array:
    """Run the circuit once for each row of (N, P) angles; return (N, K) probabilities."""
    evolution, circuit = _circuits(matrix.tobytes(), len(matrix), formula)
    simulator = AerSimulator(
        method="statevector",
        runtime_parameter_bind_enable=True,
        fusion_enable=False,
        # Truncation drops what it takes to have no effect on the register: the last projector.
        enable_truncation=False,
        max_parallel_threads=thread_count(),
    )
    binds = dict(zip(circuit.parameters, angles.T.tolist(), strict=True))
    result = simulator.run(circuit, parameter_binds=[binds], shots=1).result()
    probabilities = np.array([result.data(row)["probabilities"] for row in range(len(angles))])
    return probabilities[:, evolution.kept_outcomes]


@lru_cache(maxsize=32)
def _circuits(
    matrix: bytes, n_states: int, formula: ProductFormula
) -> tuple[EvolutionCircuit, QuantumCircuit]:
    mixer = np.frombuffer(matrix).reshape(n_states, n_states)
    evolution = EvolutionCircuit(
        mixer, formula.steps, formula=formula.name, order=formula.order, ancillas="reuse"
    )
    return evolution, postselected(evolution.circuit)


def postselected(measured: QuantumCircuit) -> QuantumCircuit:
    """Follow only the branch in which every ancilla reads 0, and save the register's state.

    Each measurement of an ancilla becomes a projector. Aer does not renormalise after it, so the
    saved probabilities are those of the kept outcomes among all shots.
    """
    register = next(qubits for qubits in measured.qregs if qubits.name == "state")
    projector = UnitaryGate(np.diag([1.0, 0.0]), check_input=False)
    circuit = QuantumCircuit(*measured.qregs)
    for instruction in measured.data:
        if instruction.name != "measure":
            circuit.append(instruction)
        elif instruction.qubits[0] not in register:
            circuit.append(projector, instruction.qubits)
    circuit.append(SaveProbabilities(len(register)), register)
    return circuit
