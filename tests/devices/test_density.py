import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import DensityMatrix, Kraus, SuperOp, random_quantum_channel

from qdqaem.simulation import density_matrix
from qdqaem.simulation.density_matrix import Operation, sample_outcomes

SHOTS = 20_000
PROJECTORS = [Kraus([np.diag(diagonal)]) for diagonal in ([1, 0], [0, 1])]


def exact_distribution(operations, run):
    """By Qiskit's density matrices, with all four qubits held throughout."""
    states = {0: DensityMatrix.from_label("0000")}
    for operation in operations:
        qubits = list(operation.qubits)
        if operation.channel is None:
            states = {
                outcome | value << operation.bit: state.evolve(projector, qubits)
                for outcome, state in states.items()
                for value, projector in enumerate(PROJECTORS)
            }
        else:
            channel = SuperOp(operation.channel[run % len(operation.channel)])
            states = {outcome: state.evolve(channel, qubits) for outcome, state in states.items()}
    return np.array([states[outcome].trace().real for outcome in range(8)])


@pytest.mark.parametrize("entries", [1, 2**18], ids=["run by run", "runs together"])
@given(seed=st.integers(0, 10**6))
def test_random_channels_and_measurements_match_qiskit(entries, seed):
    rng = np.random.default_rng(seed)
    operations = []
    for width in rng.integers(1, 3, 9):
        channels = [
            random_quantum_channel(2**width, rank=2, seed=rng) for _ in range(rng.integers(1, 3))
        ]
        qubits = tuple(rng.choice(4, width, replace=False).tolist())
        operations.append(Operation(qubits, np.array([SuperOp(c).data for c in channels])))
    for bit in range(3):
        operations.insert(
            rng.integers(4, len(operations) + 1), Operation((int(rng.integers(4)),), bit=bit)
        )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(density_matrix, "_COMFORTABLE_ENTRIES", entries)
        runs, bits, times = sample_outcomes(operations, 2, 3, SHOTS, rng)
    for run in range(2):
        shares = np.bincount(bits[runs == run] @ [1, 2, 4], times[runs == run], 8) / SHOTS
        expected = exact_distribution(operations, run).clip(min=0)
        assert (np.abs(shares - expected) <= 5 * np.sqrt(expected / SHOTS) + 1e-12).all()
