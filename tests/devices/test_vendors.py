"""Any `BackendV2`: odd chips among IBM's snapshots, and other vendors' limits and results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from qdqaem import FitWarning, InputError, RuntimeBackend, SamplerBackend, TrotterBackend
from qdqaem.backends.names import as_backend
from qdqaem.circuits.resources import instructions
from qdqaem.devices.patches import twirled_pulses
from qdqaem.errors import DeviceError

ENERGIES = np.array([[0.0, 1.0, 2.5], [2.0, 0.5, 0.0]])
STEP = {"beta": 1.0, "gamma": 1.2}


class Vendor(BackendV2):
    """A noiseless device that returns only counts, and refuses what is beyond its limits."""

    target = GenericBackendV2(8, noise_info=False, seed=0).target
    max_circuits = None

    def __init__(self, max_circuits=None, max_shots=None):
        super().__init__(name="vendor")
        self.max_circuits, self.max_shots, self.jobs = max_circuits, max_shots, []

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    def run(self, circuits, shots, seed_simulator=None, **_):
        assert len(circuits) <= (self.max_circuits or np.inf)
        assert shots <= (self.max_shots or np.inf)
        self.jobs.append((len(circuits) * shots, seed_simulator))
        seed = seed_simulator or 1000 * len(self.jobs)
        return AerSimulator().run(circuits, shots=shots, seed_simulator=seed)


def assert_right(weights, energies=ENERGIES, atol=0.04):
    steps = int(weights.diagnostics["steps"])
    expected = TrotterBackend(steps, formula="filtered").weights(energies, **STEP)
    assert_allclose(weights.responsibilities, expected.responsibilities, atol=atol)


def seeded(device):
    return BackendSamplerV2(backend=device, options={"seed_simulator": 1})


@pytest.mark.parametrize("limits", [(None, None), (3, 2000), (1, None)])
@pytest.mark.parametrize("way", ["runtime", "sampler", "bare"])
def test_a_vendors_device_is_run_within_its_limits_and_read_from_counts(way, limits):
    device, settings = Vendor(*limits), {"steps": 2, "formula": "filtered", "shots": 5001}
    backend = {
        "runtime": lambda: RuntimeBackend(device, seed=0),
        "sampler": lambda: SamplerBackend(seeded(device)),
        "bare": lambda: as_backend(device),
    }[way]().set_params(min_kept=0, **settings)
    estimate = backend.estimate(ENERGIES, [(1.0, 1.2)])
    assert_right(weights := backend.weights(ENERGIES, **STEP))
    shots, seeds = zip(*device.jobs, strict=True)
    assert weights.diagnostics["jobs"] == estimate.jobs == len(shots)
    assert weights.diagnostics["shots"] == estimate.shots == sum(shots)
    assert len(set(seeds)) == (1 if way == "bare" else len(seeds))


def test_a_limit_in_the_options_holds_for_a_budget_too():
    device = Vendor()
    device.options.set_validator("shots", (1, 2000))
    weights = SamplerBackend(seeded(device), max_shots=40_000).weights(ENERGIES, **STEP)
    assert weights.diagnostics["shots"] == sum(shots for shots, _ in device.jobs) <= 40_000
    backend = SamplerBackend(seeded(device), 1, 4001, mitigation=False, min_kept=0)
    assert backend.weights(ENERGIES, **STEP).diagnostics["jobs"] == 3


def test_a_sampler_that_reads_every_shot_as_zero_is_refused():
    class Own(BackendSamplerV2):
        pass

    with pytest.raises(DeviceError, match="no memory of each shot"):
        SamplerBackend(Own(backend=Vendor()), 1, mitigation=False).weights(ENERGIES, **STEP)


@pytest.mark.parametrize("states", [2, 3])
def test_a_chip_with_two_kinds_of_gate_gets_each_couplers_own(states):
    backend = RuntimeBackend("fake:cairo", 2, 20_000, formula="filtered", max_patches=3, seed=0)
    energies = ENERGIES[:, :states]
    # The simulation looks up each gate's error, so one that the chip lacks would fail.
    assert_right(backend.weights(energies, **STEP), energies)


def test_a_chip_that_cannot_serve_says_why():
    with pytest.raises(InputError, match="needs 2 qubits and fake_armonk has 1"):
        RuntimeBackend("fake:armonk").weights(ENERGIES[:, :2], **STEP)
    with pytest.warns(FitWarning, match="about 0 % of shots run without an error"):
        RuntimeBackend("fake:kyoto", max_patches=1).estimate(ENERGIES[:, :2], [(1.0, 1.2)])


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
@pytest.mark.parametrize(("states", "ancillas"), [(2, "reuse"), (3, "fresh")])
def test_the_forecast_counts_the_pulses_that_the_client_sends(service, states, ancillas):
    settings = {"formula": "filtered", "ancillas": ancillas, "max_patches": 1, "min_kept": 0}
    energies = ENERGIES[:1, :states]
    backend = RuntimeBackend("ibm:one", 2, 32, confirmed=True, **settings)
    backend.weights(energies, **STEP)
    sent = service.accepted[0].request["params"]
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[sent["schema_version"]]
    circuit = converter.decoder(converter.model.model_validate(sent))[0].items[0].circuit
    pulses = circuit.count_ops()["sx"] + circuit.count_ops()["x"]
    assert twirled_pulses(instructions(circuit)).total() == pytest.approx(pulses, rel=0.15)
    twirled, plain = (
        each.estimate(energies, [(1.0, 1.2)]).error_free_share
        for each in (backend, RuntimeBackend("fake:manila", 2, 32, **settings))
    )
    assert 0.9 * plain < twirled < plain
