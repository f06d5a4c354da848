"""Qiskit's own simulators, samplers, noise models and pass managers."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qdqaem import (
    AerCircuitBackend,
    EStepCircuit,
    FitWarning,
    GaussianMixture,
    InputError,
    RuntimeBackend,
    SamplerBackend,
    TrotterBackend,
)

STEP = {"beta": 1.0, "gamma": 1.2}
ENERGIES = np.array([[0.0, 1.0, 6.0], [9.0, 0.0, 2.0]])
SHORT = {"steps": 2, "formula": "filtered", "shots": 8000}
NOISELESS = TrotterBackend(2, formula="filtered").weights(ENERGIES, **STEP)


def depolarising(rate, gate="cz"):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(
        depolarizing_error(rate, get_standard_gate_name_mapping()[gate].num_qubits), gate
    )
    return model


def distance(backend):
    """From the noiseless circuit. A step that is all noise comes back as Γ = 0, and counts as 1."""
    found = backend.weights(ENERGIES, **STEP)
    if found.diagnostics.get("abandoned"):
        return 1.0
    return np.abs(found.responsibilities - NOISELESS.responsibilities).max()


def sampler_with(model):
    return SamplerV2(seed=0, options={"backend_options": {"noise_model": model}})


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
@pytest.mark.parametrize("gate", ["cz", "ecr", "sx"])
@pytest.mark.parametrize(
    "backend",
    [
        lambda noise, **own: AerCircuitBackend(noise_model=noise, seed=0, **own),
        lambda noise, **own: AerCircuitBackend(simulator=AerSimulator(noise_model=noise), **own),
        lambda noise, **own: SamplerBackend(sampler_with(noise), **own),
    ],
)
def test_a_noise_model_is_never_ignored(backend, gate):
    assert distance(backend(depolarising(0.3, gate), mitigation=False, **SHORT)) > 0.15


def test_noise_on_no_gate_of_the_circuit_is_announced():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.3, 3), "ccx")
    with pytest.warns(FitWarning, match="no gate of the circuit.*noise model"):
        assert distance(AerCircuitBackend(noise_model=model, seed=0, **SHORT)) < 0.03


def test_the_mitigation_works_under_aers_own_noise():
    options = SHORT | {"shots": 40_000, "noise_model": depolarising(0.02), "seed": 0}
    raw, mitigated = (distance(AerCircuitBackend(mitigation=on, **options)) for on in (False, True))
    assert mitigated < raw / 2


def test_a_seed_repeats_a_noisy_simulation_but_not_its_steps():
    options = SHORT | {"shots": 500, "noise_model": depolarising(0.01), "seed": 3}
    first, second = (
        [backend.weights(ENERGIES, **STEP).responsibilities for _ in "ab"]
        for backend in (AerCircuitBackend(**options), AerCircuitBackend(**options))
    )
    assert_array_equal(first, second)
    assert not np.array_equal(*first)


def test_aers_sampler_of_a_fake_device_runs_with_its_noise():
    sampler = SamplerV2.from_backend(FakeManilaV2(), seed=0)
    raw, mitigated = (
        distance(SamplerBackend(sampler, mitigation=on, **SHORT)) for on in (False, True)
    )
    assert mitigated < 0.04 < raw


@pytest.mark.parametrize(
    ("backend", "timed"),
    [
        (AerSimulator, False),
        (lambda: AerSimulator.from_backend(FakeManilaV2()), False),
        (lambda: GenericBackendV2(5, seed=0), False),
        (lambda: SamplerV2(seed=0), False),
        (lambda: depolarising(0.002), False),
        (FakeManilaV2, True),
    ],
)
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_qiskits_objects_serve_as_the_backend(monkeypatch, blobs, backend, timed):
    monkeypatch.setattr("qdqaem.measured.cost._SIMULATED_STEP_SHOTS", 4096)
    monkeypatch.setattr("qdqaem.backends.device_options.DEFAULT_DEVICE_SECONDS", 4.0)
    X, settings = blobs[:200:5], {"schedule": [(1.0, 1.0)], "random_state": 0}
    model = GaussianMixture(2, backend=backend(), **settings).fit(X)
    usage = model.result_.usage
    assert (usage["circuit_e_steps"], usage["device_seconds"] > 0) == (1, timed)
    assert usage["shots"] > 0
    assert model.score(X) == pytest.approx(GaussianMixture(2, **settings).fit(X).score(X), abs=1e-3)


def test_a_pass_manager_does_the_compiling():
    device = FakeManilaV2()
    sizes = []
    for layout in ([0, 1, 2, 3], [0, 4, 2, 1]):
        passes = generate_preset_pass_manager(1, device, initial_layout=layout, seed_transpiler=0)
        backend = RuntimeBackend(device, pass_manager=passes, ancillas="fresh", seed=0, **SHORT)
        sizes.append(backend.estimate(ENERGIES, [(1.0, 1.2)]).two_qubit_gates)
        compiled = passes.run(EStepCircuit(3).circuit)
        assert sizes[-1] == compiled.count_ops()["cx"]
    assert sizes[0] != sizes[1]
    assert distance(backend) < 0.06
    other = generate_preset_pass_manager(1, basis_gates=["cz", "u"])
    with pytest.raises(InputError, match="build it for that device"):
        distance(RuntimeBackend(device, pass_manager=other, **SHORT))


@pytest.mark.parametrize("transpiled", [False, True])
def test_users_can_run_and_decode_the_circuit_themselves(transpiled):
    circuit, sampler, program = EStepCircuit(3), StatevectorSampler(seed=0), None
    if transpiled:
        sampler = SamplerV2(seed=0)
        program = generate_preset_pass_manager(2, FakeManilaV2()).run(circuit.circuit)
    result = sampler.run([circuit.pub(ENERGIES, circuit=program, **STEP)], shots=4000).result()[0]
    found = circuit.weights(result, ENERGIES, **STEP)
    assert (np.abs(found.responsibilities - NOISELESS.responsibilities) < 4 * found.stderr).all()
    assert_allclose(found.log_partition, NOISELESS.log_partition, atol=0.1)
    with pytest.raises(InputError, match="the energies that its pub was made from"):
        circuit.weights(result, ENERGIES[:1], **STEP)
    with pytest.raises(InputError, match="2 columns"):
        circuit.pub(ENERGIES[:, :2])


def test_unusual_noise_models_and_simulators_run():
    scattered = NoiseModel()
    for pair in ([0, 1], [1, 0], [2, 3], [4, 5]):
        scattered.add_quantum_error(depolarizing_error(0.3, 2), "cx", pair)
    for model in (depolarising(0.3, "ry"), scattered):
        assert distance(AerCircuitBackend(noise_model=model, mitigation=False, **SHORT)) > 0.08
    hidden = SamplerV2.from_backend(AerSimulator(noise_model=depolarising(0.3, "u")), seed=0)
    assert distance(SamplerBackend(hidden, mitigation=False, **SHORT)) > 0.15
    basic = BackendSamplerV2(backend=BasicSimulator(), options={"seed_simulator": 0})
    assert distance(SamplerBackend(basic, **SHORT)) < 0.05


def test_setting_the_steps_keeps_the_formula_and_the_budget():
    backend = RuntimeBackend("fake:manila").set_params(steps=2)
    assert (backend.formula, backend.shots, backend.max_device_seconds) == ("filtered", None, 300)


def test_too_few_shared_circuits_on_aer_are_announced():
    x = np.random.default_rng(0).normal(5.0 * (np.arange(90) % 3))
    with pytest.warns(FitWarning, match=r"this setting misses \d+ % of the quantum correction"):
        AerCircuitBackend(max_circuits=1).weights((x[:, None] - [0, 5, 10]) ** 2 / 2, **STEP)


def hiding(model):
    return SamplerV2.from_backend(AerSimulator(noise_model=model), seed=0)


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
@pytest.mark.parametrize("gate", ["rzz", "ry"])
def test_noise_that_a_sampler_hides_is_found(gate):
    backend = SamplerBackend(hiding(depolarising(0.3, gate)), mitigation=False, **SHORT)
    assert distance(backend) > 0.08


def test_hidden_noise_on_no_gate_of_the_circuit_is_announced():
    with pytest.warns(FitWarning, match="noise model's errors on swap") as caught:
        assert distance(SamplerBackend(hiding(depolarising(0.3, "swap")), **SHORT)) < 0.03
    assert "pass" not in str(caught[0].message)


@pytest.mark.parametrize("wrap", [sampler_with, hiding])
def test_a_pass_manager_may_leave_the_noise_models_gates(wrap):
    passes = generate_preset_pass_manager(1, basis_gates=["cx", "u"])
    backend = SamplerBackend(wrap(depolarising(0.3)), pass_manager=passes, **SHORT)
    with pytest.warns(FitWarning, match="errors on cz: it runs cx, u.*build the pass manager"):
        assert distance(backend) < 0.03
    passes = generate_preset_pass_manager(1, basis_gates=["cz", "u"])
    backend = SamplerBackend(
        wrap(depolarising(0.3)), pass_manager=passes, mitigation=False, **SHORT
    )
    with warnings.catch_warnings(record=True) as caught:
        assert distance(backend) > 0.15
    assert not any("noise model" in str(warning.message) for warning in caught)


def test_a_preset_pass_manager_is_pickled_with_its_model():
    device = FakeManilaV2()
    passes = generate_preset_pass_manager(2, device, initial_layout=[0, 4, 2, 1], seed_transpiler=0)
    backend = RuntimeBackend(device, pass_manager=passes, ancillas="fresh", seed=0, **SHORT)
    twin = pickle.loads(pickle.dumps(GaussianMixture(backend=backend))).backend
    assert distance(twin) == distance(backend)


def test_named_steps_run_the_portable_gates_where_those_meet_the_noise():
    energies, gates = np.array([[0.0, 1.0, 6.0, 2.0]]), set()

    class Watching(SamplerV2):
        def run(self, pubs, **options):
            gates.update(pubs[0][0].count_ops())
            return super().run(pubs, **options)

    sampler = Watching(options={"backend_options": {"noise_model": depolarising(0.01, "cx")}})
    SamplerBackend(sampler, steps=2, shots=512).weights(energies, **STEP)
    assert gates == {"cx", "h", "s", "ry", "measure"}


@pytest.mark.parametrize(
    "backend",
    [
        lambda: RuntimeBackend("fake:manila", max_device_seconds=12, seed=0),
        lambda: AerCircuitBackend(shots=150, seed=0),
    ],
)
def test_a_rising_gamma_is_judged_at_its_peak(backend):
    X = np.random.default_rng(0).normal(3.0 * (np.arange(120) % 2))[:, None]

    def verdicts(*gammas):
        model = GaussianMixture(2, backend=backend(), random_state=0)
        schedule = [(1.0, gamma) for gamma in gammas]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.set_params(schedule=schedule).fit(X)
            getattr(model.backend, "estimate", lambda *_: None)(model.energies(X), schedule)
        return [each for each in caught if "quantum correction" in str(each.message)]

    assert verdicts(0.15, 0.15)
    assert not verdicts(0.15, 1.2)


def test_noise_on_a_gate_that_qiskit_cannot_compile_to_is_announced():
    with pytest.warns(FitWarning, match="noise model's errors on cy"):
        assert distance(AerCircuitBackend(noise_model=depolarising(0.3, "cy"), **SHORT)) < 0.05


def test_shots_that_are_assigned_later_are_used():
    backend = AerCircuitBackend(noise_model=depolarising(0.01), seed=0, **SHORT)
    backend.shots = 300
    report = backend.weights(ENERGIES, **STEP).diagnostics
    assert report["shots"] == 300 * report["circuits"]
