import numpy as np
import pytest
from qiskit.quantum_info import Statevector


@pytest.fixture(scope="session")
def outcome_probabilities():
    """The distribution of a circuit's classical register, from Qiskit's own simulator."""

    def simulate(circuit):
        measured = {
            circuit.find_bit(step.clbits[0]).index: circuit.find_bit(step.qubits[0]).index
            for step in circuit.data
            if step.name == "measure"
        }
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        return np.asarray(state.probabilities([measured[bit] for bit in range(circuit.num_clbits)]))

    return simulate
