"""Faults of the service, and that no result is paid for twice."""

from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from numpy.testing import assert_array_equal
from qiskit.primitives import StatevectorSampler

from qdqaem import SamplerBackend
from qdqaem.backends.hardware.retries import DeviceError


@pytest.fixture
def undisturbed(service, anneal):
    steps = anneal(checkpoint=False)
    assert len(service.accepted) == 4
    service.accepted.clear()
    service.events.clear()
    return steps


def assert_same(steps, expected):
    for step, other in zip(steps, expected, strict=True):
        assert_array_equal(step.responsibilities, other.responsibilities)
        assert_array_equal(step.log_partition, other.log_partition)
        assert_array_equal(step.stderr, other.stderr)


@pytest.mark.parametrize("event", ["submit", "reply", "status", "result"])
@pytest.mark.parametrize("job", [0, 3])
def test_a_killed_run_resumes_and_resubmits_nothing(service, anneal, undisturbed, event, job):
    service.faults[event, job] = service.Killed()
    with pytest.raises(service.Killed):
        anneal()
    steps = anneal()
    assert_same(steps, undisturbed)
    assert len(service.accepted) == len({job.work for job in service.accepted}) == 4
    assert sum(step.diagnostics["shots"] for step in steps) == sum(
        job.shots for job in service.accepted
    )


@pytest.mark.parametrize("event", ["submit", "reply", "status", "result"])
def test_transient_errors_are_retried_without_a_second_job(service, anneal, undisturbed, event):
    service.faults[event, 1] = service.outage(502)
    assert_same(anneal(), undisturbed)
    assert service.pauses == [1]
    assert len(service.accepted) == 4


def test_a_lost_connection_ends_in_one_line_and_resumes(service, anneal, undisturbed):
    service.faults = {("status", count): service.outage() for count in range(3, 100)}
    with pytest.raises(DeviceError, match=r"^could not fetch job 3 .*same command resumes.*json$"):
        anneal()
    assert service.pauses == [1, 2, 4, 8, 16, 32, 64]
    service.faults.clear()
    assert_same(anneal(), undisturbed)
    assert len(service.accepted) == 4


def test_a_refusal_is_not_retried(service, anneal):
    service.faults["submit", 0] = service.outage(400)
    with pytest.raises(DeviceError, match="could not submit"):
        anneal()
    assert service.pauses == []


def test_only_a_failed_job_is_sent_again(service, anneal, undisturbed):
    service.failing = {2}
    with pytest.raises(DeviceError, match=r"^job 2 failed .*the fridge warmed up.*resumes"):
        anneal()
    steps = anneal()
    assert_same(steps, undisturbed)
    assert [job.work for job in service.accepted[4:]] == [service.accepted[2].work]
    assert steps[1].diagnostics["jobs"] == 3


def test_a_job_that_failed_after_the_kill_is_sent_again_at_once(service, anneal, undisturbed):
    service.faults["status", 0] = service.Killed()
    with pytest.raises(service.Killed):
        anneal()
    service.failing = {1}
    assert_same(anneal(), undisturbed)
    assert len(service.accepted) == 5


def test_a_job_that_the_account_cannot_see_is_not_paid_for_again(service, anneal):
    service.faults["status", 0] = service.Killed()
    with pytest.raises(service.Killed):
        anneal()
    service.accepted.clear()
    with pytest.raises(DeviceError, match="account that submitted it"):
        anneal()
    assert service.accepted == []


def test_a_kill_among_the_extra_shots_resumes(service, anneal):
    expected = anneal(min_kept=400, gammas=[1.2], checkpoint=False)
    jobs = len(service.accepted)
    assert jobs > 3
    service.faults["reply", jobs + 2] = service.Killed()
    with pytest.raises(service.Killed):
        anneal(min_kept=400, gammas=[1.2])
    assert_same(anneal(min_kept=400, gammas=[1.2]), expected)
    assert len(service.accepted) == 2 * jobs


def test_jobs_are_collected_when_another_device_has_become_the_least_busy(service, anneal):
    service.faults["status", 0] = service.Killed()
    with pytest.raises(service.Killed):
        anneal("ibm:least-busy", max_patches=None, shots=4096)
    sent = len(service.accepted)
    service.idlest = "ibm_two"
    with pytest.warns(UserWarning, match="ran on ibm:one, and new ones go to ibm:two"):
        (step,) = anneal("ibm:least-busy", max_patches=None, shots=4096, gammas=[1.2])
    assert len(service.accepted) == sent
    assert step.diagnostics["device_error"] < 0.03


def test_a_users_own_runtime_sampler_resumes_too(service, anneal):
    sampler = runtime.Sampler(mode=service.backend("ibm_one"))
    sampler.options.environment.job_tags = ["mine"]
    backend = SamplerBackend(sampler, 1, 512, confirmed=True, max_patches=1, hand_over=False)
    service.faults["reply", 1] = service.Killed()
    with pytest.raises(service.Killed):
        anneal(backend)
    anneal(backend)
    assert [job.tags[0] for job in service.accepted] == ["mine"] * 4
    assert sampler.options.environment.job_tags == ["mine"]


def test_any_samplers_finished_jobs_outlive_a_failed_one(anneal, tmp_path):
    class Flaky(StatevectorSampler):
        calls = 0

        def run(self, pubs, *, shots):
            self.calls += 1
            return super().run(
                [(pubs[0][0], pubs[0][1] * np.nan)] if self.calls == 1 else pubs, shots=shots
            )

    backend = SamplerBackend(Flaky(seed=0), 1, 256, checkpoint=tmp_path / "a" / "run.json")
    with pytest.raises(DeviceError, match="failed"):
        anneal(backend, gammas=[1.2])
    anneal(backend, gammas=[1.2])
    assert backend.sampler.calls == 3
    assert Path(backend.checkpoint).is_file()
