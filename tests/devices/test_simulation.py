import numpy as np
import pytest
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer import AerSimulator
from qiskit_aer.noise.device import basic_device_gate_errors

from qdqaem import EStepCircuit, InputError, RuntimeBackend
from qdqaem.simulation import density_matrix, fake_device


@pytest.mark.parametrize(
    ("n_states", "steps", "ancillas"), [(2, 1, "fresh"), (4, 1, "fresh"), (2, 2, "reuse")]
)
def test_patches_give_what_aer_gives_for_the_whole_device(
    snapshots, lay_out, n_states, steps, ancillas
):
    shots = 20_000 if ancillas == "fresh" else 4000
    device = snapshots["ibm_one"][0]
    evolution = EStepCircuit(n_states, steps, "strang", ancillas=ancillas)
    layout = lay_out(evolution, device, None if ancillas == "fresh" else 1)
    energies = 3 * np.random.default_rng(0).random((layout.placement.patches, n_states))
    ((circuit, values),) = layout.pubs(evolution.bind(energies, 1, 1.2)[None], calibrate=False)
    simulator = fake_device.PatchSimulator(device.target)
    (result,) = simulator.sample([(circuit, values)], shots, np.random.default_rng(0))
    ours = result.join_data().get_int_counts()

    whole = AerSimulator.from_backend(device, method="density_matrix")
    # Aer's model lets qubits decay during the delays that scheduling puts in.
    timing = [ALAPScheduleAnalysis(target=device.target), PadDelay(target=device.target)]
    scheduled = PassManager(timing).run(circuit.assign_parameters(values[0]))
    job = whole.run(scheduled, shots=shots, seed_simulator=0)
    theirs = job.result().get_counts().int_outcomes()
    outcomes = ours.keys() | theirs.keys()
    first, second = (np.array([side.get(key, 0) for key in outcomes]) for side in (ours, theirs))
    chi_squared = ((first - second) ** 2 / (first + second)).sum()
    assert chi_squared < len(outcomes) + 4 * np.sqrt(2 * len(outcomes))


def test_gate_noise_is_that_of_aers_device_model(snapshots):
    target = snapshots["ibm_one"][0].target
    errors = basic_device_gate_errors(target=target)
    first_of_each = {name: (qubits, error) for name, qubits, error in reversed(errors)}
    for name in ("sx", "x", "cx"):
        qubits, error = first_of_each[name]
        ours = fake_device.gate_noise(target, name, tuple(qubits))
        np.testing.assert_allclose(ours, SuperOp(error).data, atol=1e-12)


def test_a_patch_too_large_to_simulate_is_refused(monkeypatch):
    monkeypatch.setattr(density_matrix, "_MAX_ENTRIES", 16)
    with pytest.raises(InputError, match="reuse the ancilla"):
        RuntimeBackend("fake:manila").weights([[0.0, 1.0, 2.0]], beta=1.0, gamma=1.0)
