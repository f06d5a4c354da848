"""Device time is the service's own figure, and a budget holds when the estimates are wrong."""

import os
import pickle
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_ibm_runtime import QiskitRuntimeService, Sampler

from qdqaem import FitWarning, GaussianMixture, RuntimeBackend, SamplerBackend, select_model
from qdqaem.errors import BudgetExhaustedError, DeviceError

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


@pytest.mark.parametrize(("fields", "expected"), [("new", 5), ("both", 6)])
def test_time_is_the_charge_or_else_that_of_the_circuits(service, quick, fields, expected):
    service.fields = fields
    assert seconds(quick(max_device_seconds=15)) == [expected] * 2
    assert service.pauses == []


def test_a_stopped_job_counts_at_its_limit_without_a_charged_time(service, quick):
    service.fields, service.job_seconds = "new", 30
    assert seconds(quick(max_device_seconds=200, max_patches=None)) == [10 + 29.5, 29.5]


def test_a_sessions_idle_time_is_counted_without_a_charged_time(service, quick):
    service.fields = "new"
    with pytest.raises(BudgetExhaustedError):
        quick(mode="session", max_device_seconds=65, max_patches=None, gammas=[1.2] * 6)
    assert (len(service.accepted), service.charged) == (5, 64)


def test_a_job_that_overruns_would_stop_is_not_sent(service, quick):
    service.job_seconds = 9
    with pytest.raises(BudgetExhaustedError, match="times their estimates"):
        quick(max_device_seconds=30)
    assert service.charged == 18


@pytest.mark.parametrize("delay", [0, 1e6])
def test_a_job_stopped_at_its_first_limit_is_sent_again_with_more(service, quick, delay):
    service.job_seconds, service.usage_delay, service.timestamps = 30, delay, True
    assert len(quick(max_device_seconds=200, max_patches=None)) == 2
    assert [job.seconds for job in service.accepted] == [10, 30, 30]


def test_a_stopped_job_is_not_sent_again_with_less(service, quick):
    service.job_seconds = 30
    with pytest.raises(BudgetExhaustedError, match="stopped it there"):
        quick(max_device_seconds=18, max_patches=None)
    assert service.charged == 10


def test_the_last_job_may_pass_the_budget_a_little_rather_than_be_lost(service, quick):
    assert seconds(quick(max_device_seconds=11.5)) == [6, 6]


@pytest.mark.parametrize("timestamps", [True, False])
def test_usage_that_stays_pending_counts_as_the_most_it_can_be(service, quick, timestamps):
    service.usage_delay, service.timestamps = 1e6, timestamps
    if timestamps:
        assert len(quick(max_device_seconds=20)) == 2
        return
    with pytest.raises(BudgetExhaustedError, match=r"usage IBM has not reported.*later"):
        quick(max_device_seconds=20)
    service.usage_delay = 0
    assert sum(seconds(quick(max_device_seconds=20))) == pytest.approx(12)


def test_jobs_without_usage_or_timestamps_do_not_hold_the_whole_budget(service, quick):
    service.usage_delay = 1e6
    assert len(quick(max_device_seconds=100)) == 2
    assert [job.limit for job in service.accepted] == [10] * 4


def on_device(**options):
    backend = RuntimeBackend("ibm:one", confirmed=True, mitigation=False, max_patches=1, **options)
    return GaussianMixture(2, backend=backend, schedule=[(1.0, 1.2)] * 2, random_state=0)


@pytest.mark.filterwarnings("ignore:in a forecast")
def test_a_fit_that_pending_usage_ends_says_to_wait(service, blobs):
    service.usage_delay = 1e6
    with pytest.warns(FitWarning, match="finished classically.*IBM has not reported") as caught:
        on_device(max_device_seconds=8).fit(blobs[::20])
    assert not any("raise it" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("budget", [{"max_device_seconds": 16}, {"max_shots": 16_000}])
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_the_models_of_a_selection_share_one_budget(service, blobs, monkeypatch, budget):
    monkeypatch.setattr("qdqaem.backends.device_options.DEFAULT_DEVICE_SECONDS", 100.0)
    model = on_device(**budget)
    with pytest.warns(FitWarning, match="4 models share the device's budget"):
        selection = select_model(model, blobs[::20], n_components=[2])
    assert len(service.accepted) >= 4
    assert service.charged <= model.backend.max_device_seconds
    assert selection.best.result_.usage["shots"] <= budget.get("max_shots", 1e9) / 4
    assert selection.best.backend is model.backend


def test_a_pickled_pass_manager_holds_no_token(service):
    device = QiskitRuntimeService().backend("ibm_one")
    backend = RuntimeBackend(device, pass_manager=generate_preset_pass_manager(2, device))
    assert os.environ["QISKIT_IBM_TOKEN"].encode() not in pickle.dumps(backend)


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
