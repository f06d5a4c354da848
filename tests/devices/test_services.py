"""Consent, modes and options, under the real client."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from numpy.testing import assert_allclose
from qiskit_aer import AerSimulator

from qdqaem import GaussianMixture, InputError, RuntimeBackend, SamplerBackend, TrotterBackend
from qdqaem.devices.ibm.services import suppression_options
from qdqaem.errors import BudgetExhaustedError, DeviceError


def test_nothing_is_charged_without_consent(service, energies):
    sampler = runtime.Sampler(mode=runtime.QiskitRuntimeService().backend("ibm_one"))
    for backend in (RuntimeBackend("ibm:one", mode="session"), SamplerBackend(sampler)):
        assert backend.estimate(energies, [(1.0, 1.2)]).jobs >= 1
        with pytest.raises(InputError, match=r"real device.*pay-as-you-go plan.*confirmed=True"):
            backend.weights(energies, beta=1.0, gamma=1.2)
    assert (service.accepted, service.contexts, list(Path().iterdir())) == ([], [], [])


def test_a_copy_keeps_consent_and_a_pickle_keeps_neither_it_nor_the_service(service):
    backend = RuntimeBackend("ibm:one", confirmed=True)
    assert backend.charged
    assert copy.deepcopy(backend).confirmed
    stored = pickle.dumps(backend)
    assert b"IBMBackend" not in stored
    assert b"made-up" not in stored
    loaded = pickle.loads(stored)
    assert (loaded.charged, loaded.confirmed, loaded.name) == (True, False, "ibm:one")


def test_a_pickle_drops_a_real_devices_sampler(service, energies):
    sampler = runtime.Sampler(mode=runtime.QiskitRuntimeService().backend("ibm_one"))
    loaded = pickle.loads(pickle.dumps(SamplerBackend(sampler)))
    assert_allclose(loaded.weights(energies, beta=1.0, gamma=0.0).responsibilities.sum(axis=1), 1)
    with pytest.raises(InputError, match="not pickled"):
        loaded.weights(energies, beta=1.0, gamma=1.0)


@pytest.mark.parametrize(
    ("mode", "kind", "limit"), [("batch", "batch", 600), ("session", "dedicated", 1000)]
)
def test_a_fit_has_one_session_or_batch_and_closes_it(service, quick, mode, kind, limit):
    service.faults["close", 0] = 429
    quick(mode=mode, max_device_seconds=1000, max_patches=None)
    (context,) = service.contexts
    assert (context.mode, context.limit) == (kind, limit)
    assert context.closed_at is not None
    assert all(job.session is context for job in service.accepted)


def test_a_session_closes_after_an_error_a_lone_step_or_the_last_circuit(service, quick, energies):
    def closed():
        return [context.closed_at is not None for context in service.contexts]

    service.failing = {0}
    with pytest.raises(DeviceError):
        quick(mode="session")
    options = {"mode": "session", "confirmed": True, "checkpoint": False, "mitigation": False}
    backend = RuntimeBackend("ibm:one", 1, 512, **options)
    backend.weights(energies, beta=1.0, gamma=1.2)
    assert closed() == [True, True]
    backend.start_run()
    backend.weights(energies, beta=1.0, gamma=1.2)
    assert closed() == [True, True, False]
    backend.weights(energies, beta=1.0, gamma=0.0)
    assert closed() == [True, True, True]


@pytest.mark.parametrize("queue_seconds", [None, 5], ids=["refused", "failed in the queue"])
def test_a_batch_that_expires_is_followed_by_another(service, quick, queue_seconds):
    service.queue_seconds, service.job_seconds = queue_seconds, 250
    steps = quick(mode="batch")
    assert len(service.contexts) == 2
    assert len(service.accepted) == (5 if queue_seconds else 4)
    assert sum(step.diagnostics["device_seconds"] for step in steps) == service.charged == 1000


def test_batches_that_never_run_a_job_are_not_opened_for_ever(service, quick):
    service.batch_seconds = 0
    with pytest.raises(DeviceError, match=r"3 times in a row.*--mode job"):
        quick(mode="batch")
    assert len(quick(mode="job")) == 2


@pytest.mark.parametrize(("event", "count"), [("status", 2), ("reply", 0)])
def test_a_new_session_gets_what_is_left_of_the_budget(service, quick, event, count):
    """The first is left idling by a kill, and all of that time is charged."""
    service.faults = {(event, count): service.Killed(), ("close", 0): service.Killed()}
    with pytest.raises(service.Killed):
        quick(mode="session", max_device_seconds=100, gammas=[1.2, 1.0, 0.8])
    service.clock = 40
    steps = quick(mode="session", max_device_seconds=100, gammas=[1.2, 1.0, 0.8])
    assert [context.limit for context in service.contexts] == [100, 60]
    assert sum(step.diagnostics["device_seconds"] for step in steps) == service.charged


def test_a_session_that_idles_through_the_budget_is_not_replaced(service, quick):
    service.queue_seconds = 30
    with pytest.raises(BudgetExhaustedError):
        quick(mode="session", max_device_seconds=25)
    assert (len(service.contexts), service.charged) == (1, 25)


def test_a_sessions_wait_for_the_rate_limit_counts_against_the_budget(service, quick):
    with pytest.raises(BudgetExhaustedError):
        quick(mode="session", max_device_seconds=65, max_patches=None, gammas=[1.2] * 6)
    assert (len(service.accepted), service.charged) == (5, 64)


@pytest.mark.parametrize("plan_is_known", [True, False])
def test_the_open_plan_is_told_to_use_another_mode(service, quick, plan_is_known):
    service.instances.clear()
    service.add_free_instance()
    if not plan_is_known:
        service.down["plan"] = 403
    with pytest.raises(
        InputError, match="Open plan has no sessions; use --mode job or --mode batch"
    ):
        quick(mode="session")
    assert len(quick(mode="batch")) == 2


@pytest.mark.parametrize("mitigation", [True, False])
def test_mitigation_switches_twirling_and_decoupling(service, anneal, mitigation):
    anneal(gammas=[1.2], mitigation=mitigation, steps=1, shots=500)
    options = service.accepted[0].options
    assert (
        options["twirling"]["enable_gates"] is options["twirling"]["enable_measure"] is mitigation
    )
    assert options["dynamical_decoupling"]["enable"] is mitigation
    assert service.accepted[0].shots == (5 * 512 if mitigation else 5 * 500)


@pytest.mark.parametrize("ancillas", ["fresh", "reuse"])
def test_twirled_jobs_come_back_right(service, energies, ancillas):
    backend = RuntimeBackend("ibm:one", 2, 4096, ancillas=ancillas, confirmed=True)
    measured = backend.weights(energies, beta=1.0, gamma=1.2)
    expected = TrotterBackend(2).weights(energies, beta=1.0, gamma=1.2)
    assert_allclose(measured.responsibilities, expected.responsibilities, atol=0.06)
    (job,) = service.accepted
    program = job.request["params"]["quantum_program"]
    assert (job.request["backend"], program["shots"]) == ("ibm_one", 128)
    assert [item["shape"][0] for item in program["items"]] == [32, 32, 32]
    (checkpoint,) = Path().iterdir()
    assert job.tags[0] in checkpoint.read_text()
    assert "made-up" not in checkpoint.read_text()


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


def test_a_bare_real_device_as_the_backend_still_needs_consent(service, blobs):
    device = RuntimeBackend("ibm:one").device
    with pytest.raises(InputError, match="confirmed=True"):
        GaussianMixture(2, backend=device, random_state=0).fit(blobs)
    assert service.accepted == []
