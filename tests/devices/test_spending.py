"""What a fit is billed, and what the user is told before paying."""

import warnings
from pathlib import Path

import pytest
from sklearn.model_selection import GridSearchCV

from qdqaem import FitWarning, GaussianMixture, RuntimeBackend, Schedule

pytestmark = pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")


def on_device(e_steps=2, device="ibm:one", **options):
    settings = {"confirmed": True, "mitigation": False, "max_patches": 1, "hand_over": False}
    settings |= {"max_circuits": None if "steps" in options else 2}
    backend = RuntimeBackend(device, **settings | options)
    return GaussianMixture(2, backend=backend, schedule=[(1.0, 1.2)] * e_steps, random_state=0)


def stopped_by(text, action):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", f".*{text}", FitWarning)
        with pytest.raises(FitWarning) as caught:
            action()
    return str(caught.value)


@pytest.mark.parametrize(
    ("fields", "mode"), [("old", "job"), ("new", "job"), ("both", "batch"), ("new", "session")]
)
def test_a_fit_reports_what_was_billed_and_so_does_its_replay(service, blobs, fields, mode):
    service.fields, service.queue_seconds = fields, 2
    for _ in range(2):
        model = on_device(max_device_seconds=20, mode=mode, shots=64).fit(blobs[::20])
        usage, (checkpoint,) = model.result_.usage, Path().iterdir()
        assert usage["circuit_e_steps"] == 2
        if fields == "old":
            assert "resource_units" not in usage
            continue
        assert usage["resource_units"] == pytest.approx(service.charged * service.UNITS_A_SECOND)
        assert model.history_[0].diagnostics["resource_units"] == pytest.approx(0.075)
        assert '"resource_units": 0.075' in checkpoint.read_text()
    assert len(service.accepted) == usage["jobs"]


def test_a_budget_too_small_for_the_schedule_is_known_before_paying(service, blobs):
    model = on_device(4, max_device_seconds=10)
    message = stopped_by("less than 3 s", lambda: model.fit(blobs[::20]))
    assert "max_device_seconds=12 or more" in message
    assert service.accepted == []


def test_pending_usage_is_known_before_the_second_step(service, blobs, caplog):
    service.usage_delay = 1e6
    model = on_device(6, max_device_seconds=20)
    message = stopped_by("has not reported", lambda: model.fit(blobs[::20]))
    assert "covers about 1 of the 5 E steps" in message
    assert len(service.accepted) == 1
    assert "totals are provisional" in caplog.text


def test_a_search_is_known_to_pay_for_each_fit(service, blobs):
    search = GridSearchCV(on_device(), {"backend__max_circuits": [2, 3]}, cv=2)
    stopped_by("whole budget of its own", lambda: search.fit(blobs[::20]))
    assert service.accepted == []


def test_steps_without_a_formula_are_named_where_they_cost_time(service, blobs, energies):
    text = "without a formula selects Strang's"
    message = stopped_by(text, lambda: on_device(steps=2).fit(blobs[::20]))
    assert message.startswith("steps without")
    assert "4,096 shots for every point, no budget" in message
    assert "formula='filtered'" in message
    assert service.accepted == []
    fake = RuntimeBackend("fake:manila", steps=1)
    stopped_by(text, lambda: fake.estimate(energies, Schedule.linear()))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", f".*{text}")
        fake.weights(energies, beta=1.0, gamma=1.2)
        RuntimeBackend("ibm:one", 1, formula="strang").estimate(energies, [(1.0, 1.2)])
