import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector

from qdqaem.circuits.multiplexer import (
    append_multiplexer,
    append_preparation,
    attenuation_angles,
    preparation_angles,
)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_attenuation_leaves_the_amplitudes_on_zero_with_one_gate_less_than_states(width):
    amplitudes = np.random.default_rng(width).uniform(-1, 1, 2**width)
    amplitudes[:2] = 0, 1
    circuit = QuantumCircuit(width + 1)
    *controls, target = circuit.qubits
    append_multiplexer(circuit, controls, target, attenuation_angles(amplitudes))
    kept_block = Operator(circuit).data[: 2**width, : 2**width]
    np.testing.assert_allclose(kept_block, np.diag(amplitudes), atol=1e-14)
    assert circuit.count_ops()["cx"] == 2**width - 1


@given(width=st.integers(1, 4), seed=st.integers(0, 999))
def test_preparation_gives_the_amplitudes_even_with_empty_branches(width, seed):
    rng = np.random.default_rng(seed)
    amplitudes = rng.random(2**width) * (rng.random(2**width) < 0.6)
    amplitudes[rng.integers(2**width)] = 1
    circuit = QuantumCircuit(width)
    append_preparation(circuit, circuit.qubits, preparation_angles(amplitudes[None])[0])
    expected = amplitudes / np.linalg.norm(amplitudes)
    np.testing.assert_allclose(Statevector(circuit).data, expected, atol=1e-14)
