"""Device time is the service's own figure, and a budget holds when the estimates are wrong."""

from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from qiskit_ibm_runtime import QiskitRuntimeService, Sampler

from qdqaem import SamplerBackend
from qdqaem.errors import BudgetExhaustedError
from qdqaem.execution.ibm.retries import DeviceError

LONG = (1.2, 1.0, 0.8, 0.6)


def seconds(steps):
    return [step.diagnostics["device_seconds"] for step in steps]


@pytest.mark.parametrize(("delay", "expected"), [(0, [60, 60]), (10, [60, 60]), (40, [30, 60])])
def test_usage_is_read_again_until_it_is_final(service, quick, delay, expected):
    service.job_seconds, service.usage_delay = 30, delay
    steps = quick()
    # A job whose figure is late stands at its estimate, of under 3 s, until a later step.
    assert seconds(steps) == pytest.approx(expected, abs=3)


def test_a_job_is_stopped_at_the_budget_and_a_larger_one_resumes(service, quick):
    service.job_seconds, service.usage_delay = 30, 1000
    for _ in range(2):
        with pytest.raises(BudgetExhaustedError, match="budget of 10 device seconds"):
            quick(max_device_seconds=10, max_patches=None)
        assert [(job.limit, job.seconds) for job in service.accepted] == [(10, 10)]
    service.usage_delay = 0
    assert seconds(quick(max_device_seconds=100, max_patches=None)) == [40, 30]


def test_a_job_that_overruns_would_stop_is_not_sent(service, quick):
    service.job_seconds = 30
    with pytest.raises(BudgetExhaustedError, match="times their estimates"):
        quick(max_device_seconds=100)
    assert service.charged == 60


def test_the_last_job_may_pass_the_budget_a_little_rather_than_be_lost(service, quick):
    assert seconds(quick(max_device_seconds=11.5)) == [6, 6]


@pytest.mark.parametrize("timestamps", [True, False])
def test_usage_that_stays_pending_counts_as_the_most_it_can_be(service, quick, timestamps):
    service.usage_delay, service.timestamps = 1e6, timestamps
    if timestamps:
        assert len(quick(max_device_seconds=100)) == 2
        return
    with pytest.raises(BudgetExhaustedError, match=r"usage IBM has not reported.*later"):
        quick(max_device_seconds=100)
    service.usage_delay = 0
    assert sum(seconds(quick(max_device_seconds=100))) == pytest.approx(12)


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    budget=st.integers(5, 60),
    job_seconds=st.integers(1, 30),
    delay=st.sampled_from([0, 20, 1e6]),
    mode=st.sampled_from(["job", "batch", "session"]),
)
def test_no_budget_is_passed_by_more_than_one_jobs_error(
    service, quick, budget, job_seconds, delay, mode
):
    service.__init__()
    service.job_seconds, service.usage_delay = job_seconds, delay
    with suppress(BudgetExhaustedError):
        quick(gammas=LONG, max_device_seconds=budget, mode=mode, checkpoint=False)
    # Every estimate is above 2 s, and limits are rounded up to whole seconds.
    assert service.charged <= budget + max(job_seconds - 2, 1)
    assert service.accepted


def test_a_plan_that_runs_out_stops_the_fit_until_it_has_time_again(service, quick):
    free = service.add_free_instance(used=595)
    with pytest.raises(DeviceError, match=r"used up its device time.*same command resumes"):
        quick()
    assert len(service.accepted) == 2
    free.used = 0
    assert seconds(quick()) == [6, 6]
    assert len(service.accepted) == 4


def test_a_job_that_the_plan_holds_in_the_queue_says_so(service, quick, caplog):
    caplog.set_level("INFO", "qdqaem")
    free = service.add_free_instance()

    def sleep(seconds):
        service.clock, free.used = service.clock + 50, 600

    service.queue_seconds, service.sleep = 100, sleep
    quick(gammas=[1.2])
    assert "cannot start until instance 'free' (open plan) has time again" in caplog.text


def test_a_lower_time_limit_is_not_blamed_on_the_budget(service, quick):
    sampler = Sampler(QiskitRuntimeService().backend("ibm_one"), {"max_execution_time": 1})
    backend = SamplerBackend(sampler, 1, 512, confirmed=True, max_device_seconds=100)
    with pytest.raises(DeviceError, match="raise the sampler's max_execution_time"):
        quick(backend)
