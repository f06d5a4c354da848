"""Faults of the service, and that no result is paid for twice."""

import json
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from numpy.testing import assert_array_equal
from qiskit.primitives import StatevectorSampler

from qdqaem import SamplerBackend
from qdqaem.errors import DeviceError

_UNDISTURBED = {}
EITHER_CALL = pytest.mark.parametrize("call", ["default", "strang"])
STRANG_CALL = pytest.mark.parametrize("call", ["strang"])


@pytest.fixture
def call():
    return "default"


@pytest.fixture
def undisturbed(service, quick, call):
    if call not in _UNDISTURBED:
        _UNDISTURBED[call] = quick(checkpoint=False)
        assert len(service.accepted) == 4
        service.__init__()
    return _UNDISTURBED[call]


def assert_same(steps, expected):
    for step, other in zip(steps, expected, strict=True):
        assert_array_equal(step.responsibilities, other.responsibilities)
        assert_array_equal(step.log_partition, other.log_partition)
        assert_array_equal(step.stderr, other.stderr)


def assert_all_counted(steps, service):
    ran = [job for job in service.accepted if job.seconds]
    totals = [sum(step.diagnostics[key] for step in steps) for key in ("jobs", "shots")]
    assert totals == [len(ran), sum(job.shots for job in ran)]
    assert sum(step.diagnostics["device_seconds"] for step in steps) == service.charged


def kill(service, run, event="status", count=0, **options):
    service.faults[event, count] = service.Killed()
    with pytest.raises(service.Killed):
        run(**options)


@pytest.mark.parametrize(
    ("event", "count"),
    [
        ("submit", 0),
        ("submit", 3),
        ("reply", 0),
        ("reply", 3),
        ("jobs", 1),
        ("status", 0),
        ("result", 3),
        ("metrics", 3),
    ],
)
def test_a_killed_run_resumes_and_resubmits_nothing(service, quick, undisturbed, event, count):
    kill(service, quick, event, count)
    steps = quick()
    assert_same(steps, undisturbed)
    assert len(service.accepted) == len({job.work for job in service.accepted}) == 4
    assert_all_counted(steps, service)


@pytest.mark.parametrize(
    ("fault", "times", "named"), [(429, 1, True), (503, 6, False), ("drop", 6, True)]
)
def test_a_passing_fault_of_any_request_changes_nothing(
    service, quick, undisturbed, monkeypatch, named, fault, times
):
    """Six in a row outlast the client's own retries."""
    if named:  # The client then lists the devices before each submission.
        monkeypatch.setenv("QISKIT_IBM_INSTANCE", "paid")
    requests = ["configuration", "properties", "device_status", "usage", "submit", "jobs"]
    for name in [*requests, "status", "result", "metrics"]:
        first = int(name not in ("configuration", "properties"))
        service.faults |= {(name, first + count): fault for count in range(times)}
    service.faults |= {("backends", 6 + count): fault for count in range(times * named)}
    steps = quick()
    assert all(service.events[name] > count for name, count in service.faults)
    assert_same(steps, undisturbed)
    assert len(service.accepted) == 4
    assert_all_counted(steps, service)


def test_an_outage_between_two_jobs_is_named_and_resumes(service, quick, undisturbed, monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", "paid")
    service.faults = {("backends", count): 429 for count in range(4, 99)}
    with pytest.raises(DeviceError, match=r"^could not submit a job \(HTTP 429.*resumes"):
        quick()
    assert len(service.accepted) == 1
    service.faults.clear()
    assert_same(quick(), undisturbed)
    assert len(service.accepted) == 4


def test_a_lost_connection_ends_in_one_line_and_resumes(service, quick, undisturbed):
    service.faults = {("status", count): "drop" for count in range(3, 100)}
    line = r"^could not fetch job 3 .*could not be reached.*same command resumes.*json$"
    with pytest.raises(DeviceError, match=line):
        quick()
    assert service.pauses == [1, 2, 4, 8, 16, 32, 64]
    service.faults.clear()
    assert_same(quick(), undisturbed)
    assert len(service.accepted) == 4


@pytest.mark.parametrize(("status", "remedy"), [(400, "put right"), (401, "valid API key")])
def test_a_refusal_is_not_retried(service, quick, status, remedy):
    service.faults["submit", 0] = status
    with pytest.raises(DeviceError, match=f"could not submit.*HTTP {status}: a fault.*{remedy}"):
        quick()
    assert service.pauses == []


@pytest.mark.parametrize("listing_delay", [0, 10])
@STRANG_CALL
def test_copies_that_the_client_sent_are_cancelled(service, quick, undisturbed, listing_delay):
    service.queue_seconds, service.job_seconds, service.listing_delay = 100, 60, listing_delay
    service.faults = {("reply", 0): 504, ("reply", 3): 504}
    steps = quick()
    assert_same(steps, undisturbed)
    assert len(service.accepted) == 6
    assert listing_delay or service.charged == 4 * 60
    assert_all_counted(steps, service)


@pytest.mark.parametrize("killed", [False, True])
@EITHER_CALL
def test_copies_that_have_run_are_counted(service, quick, undisturbed, killed):
    service.faults = {("reply", 0): 504, ("reply", 1): 504}
    if killed:
        kill(service, quick, "reply", 2)
    steps = quick()
    assert_same(steps, undisturbed)
    assert service.charged == 6 * 3
    assert_all_counted(steps, service)


def test_a_reply_that_never_comes_costs_no_second_job(service, quick, undisturbed):
    service.faults["reply", 1] = "drop"
    assert_same(quick(), undisturbed)
    assert len(service.accepted) == 4


def test_a_long_wait_survives_scattered_faults_and_is_reported(service, quick, caplog):
    caplog.set_level("INFO", "qdqaem")
    service.queue_seconds = 400
    service.faults = {("status", count): 429 for count in range(1, 40, 3)}
    quick(gammas=[1.2])
    assert service.events["status"] > 40
    reports = [line for line in caplog.messages if line.startswith("job 0 is queued; waited 0:0")]
    assert 3 <= len(reports) <= 6


def test_no_more_than_five_jobs_are_sent_in_a_minute(service, quick):
    quick(gammas=[1.2, 1.0, 0.8, 0.6])
    assert (len(service.accepted), service.rate_limited) == (8, 0)
    assert service.clock < 80


@EITHER_CALL
def test_only_a_failed_job_is_sent_again(service, quick, undisturbed):
    service.failing = {2}
    with pytest.raises(DeviceError, match=r"^job 2 failed .*the fridge warmed up.*resumes"):
        quick()
    steps = quick()
    assert_same(steps, undisturbed)
    assert [job.work for job in service.accepted[4:]] == [service.accepted[2].work]
    assert steps[1].diagnostics["jobs"] == 3


def test_a_job_that_failed_after_the_kill_is_sent_again_at_once(service, quick, undisturbed):
    service.failing = {1}
    kill(service, quick)
    assert_same(quick(), undisturbed)
    assert len(service.accepted) == 5


@pytest.mark.parametrize("lost", ["job", "result", "content"])
def test_a_deleted_job_alone_is_sent_again(service, quick, undisturbed, caplog, lost):
    kill(service, quick)
    service.accepted[0].deleted, service.accepted[0].emptied = lost == "job", lost == "content"
    if lost == "result":
        service.faults["result", 0] = 404
    steps = quick()
    assert_same(steps, undisturbed)
    assert [job.work for job in service.accepted].count(service.accepted[0].work) == 2
    assert len(service.accepted) == sum(step.diagnostics["jobs"] for step in steps) == 5
    assert "no longer has job 0" in caplog.text


def test_a_job_deleted_in_the_queue_is_sent_again(service, quick, undisturbed, monkeypatch):
    def sleep(seconds):
        service.clock, service.accepted[0].deleted = service.clock + 100, True

    service.queue_seconds = 50
    monkeypatch.setattr(service, "sleep", sleep)
    assert_same(quick(), undisturbed)
    assert len(service.accepted) == 5


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_a_killed_run_under_a_power_resumes(service, quick):
    expected = quick(gammas=[6.0, 3.0], checkpoint=False)
    jobs = len(service.accepted)
    kill(service, quick, "reply", 2 * jobs - 1, gammas=[6.0, 3.0])
    steps = quick(gammas=[6.0, 3.0])
    assert_same(steps, expected)
    assert (len(service.accepted), steps[1].diagnostics["power"] > 1) == (2 * jobs, True)


def test_a_job_that_is_not_found_for_a_moment_is_not_sent_again(service, quick):
    service.faults["status", 0] = 404
    quick(gammas=[1.2])
    assert len(service.accepted) == 2


@STRANG_CALL
def test_jobs_recorded_without_the_newer_fields_are_collected(service, quick, undisturbed):
    newer = {"instance", "session_id", "estimated_seconds", "max_seconds", "usage_pending"}

    def as_in_version_1(parts):
        dropped = newer if parts.get("record") == "JobRecord" else ["checksum"]
        return {name: value for name, value in parts.items() if name not in dropped}

    kill(service, quick, "reply", 3, checkpoint="run.json")
    path = Path("run.json")
    path.write_text(json.dumps(json.loads(path.read_text(), object_hook=as_in_version_1)))
    steps = quick(checkpoint="run.json")
    assert_same(steps, undisturbed)
    assert len(service.accepted) == 4
    assert_all_counted(steps, service)


def test_a_job_that_the_account_cannot_see_is_not_paid_for_again(service, quick):
    kill(service, quick)
    service.instances.clear()
    service.add_free_instance()
    with pytest.raises(DeviceError, match="account that submitted it"):
        quick()
    assert len(service.accepted) == 2


@EITHER_CALL
def test_jobs_are_collected_from_another_instance(service, quick, undisturbed):
    free = service.add_free_instance()
    kill(service, quick, "reply", 1)
    assert_same(quick(instance="paid"), undisturbed)
    assert [job.instance is free for job in service.accepted] == [True, True, False, False]


@STRANG_CALL
def test_a_kill_among_the_extra_shots_resumes(service, quick):
    expected = quick(min_kept=400, gammas=[1.2], checkpoint=False)
    jobs = len(service.accepted)
    assert jobs > 2
    kill(service, quick, "reply", jobs + 2, min_kept=400, gammas=[1.2])
    assert_same(quick(min_kept=400, gammas=[1.2]), expected)
    assert len(service.accepted) == 2 * jobs


@STRANG_CALL
def test_jobs_are_collected_when_another_device_has_become_the_least_busy(service, anneal):
    service.faults["status", 0] = service.Killed()
    with pytest.raises(service.Killed):
        anneal("ibm:least-busy", max_patches=None, steps=1, shots=4096)
    sent = len(service.accepted)
    service.devices["ibm_two"].queue = 0
    with pytest.warns(UserWarning, match="ran on ibm:one, and new ones go to ibm:two"):
        (step,) = anneal("ibm:least-busy", max_patches=None, steps=1, shots=4096, gammas=[1.2])
    assert len(service.accepted) == sent
    assert step.diagnostics["device_error"] < 0.03


def test_a_users_own_runtime_sampler_resumes_too(service, anneal):
    sampler = runtime.Sampler(mode=runtime.QiskitRuntimeService().backend("ibm_one"))
    sampler.options.environment.job_tags = ["mine"]
    backend = SamplerBackend(
        sampler, 1, 512, confirmed=True, max_patches=1, hand_over=False, max_device_seconds=99
    )
    service.faults["reply", 1] = service.Killed()
    with pytest.raises(service.Killed):
        anneal(backend)
    anneal(backend)
    assert [job.tags[0] for job in service.accepted] == ["mine"] * 4
    assert sampler.options.environment.job_tags == ["mine"]
    assert (service.accepted[0].limit, sampler.options.max_execution_time) == (10, None)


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
