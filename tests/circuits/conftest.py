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


@pytest.fixture(scope="session")
def formula_diagonal():
    """The diagonal of A Aᵀ for one point, with every factor from scipy."""
    from scipy.linalg import expm

    def multiply(energies, beta, gamma, mixer, steps, order=2):
        time_step = beta / (2 * steps)
        half = expm(-time_step / 2 * np.diag(energies))
        hop = expm(-time_step * gamma * mixer)
        step = half @ hop @ half if order == 2 else half @ half @ hop
        evolution = np.linalg.matrix_power(step, steps)
        return np.diag(evolution @ evolution.T)

    return multiply
