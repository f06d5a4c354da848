"""Accounts, consent, modes and options, against the stand-in service."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from numpy.testing import assert_allclose
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.accounts import InvalidAccountError

from qdqaem import InputError, RuntimeBackend, SamplerBackend, TrotterBackend
from qdqaem.backends.devices import resolve_device
from qdqaem.backends.hardware.retries import DeviceError
from qdqaem.backends.hardware.services import suppression_options


@pytest.mark.parametrize("name", ["ibm:two", "ibm:ibm_two", "ibm_two", "two", "ibm:least-busy"])
def test_real_devices_are_found_by_name(service, name):
    service.idlest = "ibm_two"
    assert resolve_device(name) is service.devices["ibm_two"]


def test_an_unknown_device_lists_the_accounts(service):
    with pytest.raises(InputError, match="choose one of ibm:one, ibm:two"):
        resolve_device("ibm:three")


def test_a_bad_account_is_explained_without_its_token(service, monkeypatch):
    def refuse():
        raise InvalidAccountError("Invalid `token` value: s3cret")

    monkeypatch.setattr(runtime, "QiskitRuntimeService", refuse)
    with pytest.raises(InputError, match="save_account") as refusal:
        resolve_device("ibm:one")
    assert "s3cret" not in str(refusal.value)


def test_nothing_is_charged_without_consent(service, energies):
    sampler = runtime.Sampler(mode=service.backend("ibm_one"))
    for backend in (RuntimeBackend("ibm:one", mode="session"), SamplerBackend(sampler)):
        assert backend.estimate(energies, [(1.0, 1.2)]).jobs >= 1
        with pytest.raises(InputError, match=r"real device.*confirmed=True"):
            backend.weights(energies, beta=1.0, gamma=1.2)
    assert (service.accepted, service.contexts, list(Path().iterdir())) == ([], [], [])


def test_a_copy_keeps_consent_and_a_pickle_keeps_neither_it_nor_the_service(service):
    backend = RuntimeBackend("ibm:one", confirmed=True)
    assert backend.charged
    assert copy.deepcopy(backend).confirmed
    stored = pickle.dumps(backend)
    assert b"IBMBackend" not in stored
    loaded = pickle.loads(stored)
    assert (loaded.charged, loaded.confirmed, loaded.name) == (True, False, "ibm:one")


def test_a_pickle_drops_a_real_devices_sampler(service, energies):
    sampler = runtime.Sampler(mode=service.backend("ibm_one"))
    loaded = pickle.loads(pickle.dumps(SamplerBackend(sampler)))
    assert_allclose(loaded.weights(energies, beta=1.0, gamma=0.0).responsibilities.sum(axis=1), 1)
    with pytest.raises(InputError, match="not pickled"):
        loaded.weights(energies, beta=1.0, gamma=1.0)


@pytest.mark.parametrize(("mode", "limit"), [("batch", None), ("session", 101)])
def test_a_fit_has_one_session_or_batch_and_closes_it(service, anneal, mode, limit):
    anneal(mode=mode, max_device_seconds=100)
    (context,) = service.contexts
    assert (context.kind.lower(), context.limit, context.closed) == (mode, limit, True)
    assert all(job.sampler.mode is context for job in service.accepted)


def test_a_session_closes_after_an_error_a_lone_step_or_the_last_circuit(service, anneal, energies):
    service.failing = {0}
    with pytest.raises(DeviceError):
        anneal(mode="session")
    backend = RuntimeBackend("ibm:one", mode="session", confirmed=True, checkpoint=False)
    backend.weights(energies, beta=1.0, gamma=1.2)
    assert [context.closed for context in service.contexts] == [True, True]
    backend.start_run()
    backend.weights(energies, beta=1.0, gamma=1.2)
    assert not service.contexts[-1].closed
    backend.weights(energies, beta=1.0, gamma=0.0)
    assert service.contexts[-1].closed


def test_device_time_is_the_services_own_figure(service, anneal):
    assert [step.diagnostics["device_seconds"] for step in anneal()] == [6, 6]


@pytest.mark.parametrize("mitigation", [True, False])
def test_mitigation_switches_twirling_and_decoupling(service, anneal, mitigation):
    anneal(gammas=[1.2], mitigation=mitigation, shots=500)
    options = service.accepted[0].sampler.finalize_options()
    assert options.twirling.enable_gates is options.twirling.enable_measure is mitigation
    assert options.dynamical_decoupling.enable is mitigation
    assert service.accepted[0].shots == (5 * 512 if mitigation else 5 * 500)


@pytest.mark.parametrize("ancillas", ["fresh", "reuse"])
def test_the_real_client_encodes_a_job(service, energies, monkeypatch, ancillas):
    """Everything up to the request that would go to IBM is the client's own code."""
    sent = {}

    def request(**parts):
        sent.update(parts)
        raise service.Killed

    service._run = request
    monkeypatch.setattr(runtime, "Sampler", service.real_sampler)
    backend = RuntimeBackend("ibm:one", 2, 1000, ancillas=ancillas, confirmed=True)
    with pytest.raises(service.Killed):
        backend.weights(energies, beta=1.0, gamma=1.2)
    program = sent["inputs"]["quantum_program"]
    assert (sent["options"]["backend"], program["shots"]) == ("ibm_one", 32)
    assert [item["shape"][0] for item in program["items"]] == [32, 32, 32]
    (checkpoint,) = Path().iterdir()
    assert sent["options"]["job_tags"][0] in checkpoint.read_text()


def test_twirled_and_decoupled_results_are_read_rightly(snapshots):
    """The client's own twirling, decoupling and decoding, run in its local mode."""
    device = AerSimulator.from_backend(snapshots["ibm_one"][0], noise_model=None)
    options = suppression_options(4096) | {"simulator": {"seed_simulator": 1}}
    backend = SamplerBackend(runtime.Sampler(mode=device, options=options), 1, 4096)
    energies = np.array([[0.0, 1.0, 2.5], [2.0, 0.5, 0.0]])
    measured = backend.weights(energies, beta=1.0, gamma=1.2)
    expected = TrotterBackend(1).weights(energies, beta=1.0, gamma=1.2)
    assert_allclose(measured.responsibilities, expected.responsibilities, atol=0.04)
    assert_allclose(measured.log_partition, expected.log_partition, atol=0.1)
