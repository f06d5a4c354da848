"""The default on a device: shared circuits, their references, and a budget that is spent well."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qdqaem import FitWarning, GaussianMixture, RuntimeBackend, Schedule, TrotterBackend
from qdqaem.estimators.verdict import parameter_error
from qdqaem.studies.handover import check_handover

STEP = {"beta": 1.0, "gamma": 1.2}


@pytest.fixture(scope="module")
def fez():
    return RuntimeBackend("fake:fez", seed=0)


def table(n_rows, n_states):
    """Unit Gaussians in a row, 5 apart, and their energies."""
    rng = np.random.default_rng(0)
    x = 5.0 * rng.integers(n_states, size=n_rows) + rng.normal(size=n_rows)
    return x, (x[:, None] - 5.0 * np.arange(n_states)) ** 2 / 2


def variance_error(x, found, exact):
    def variances(weights):
        return np.array([np.cov(x, aweights=w, bias=True) for w in weights.responsibilities.T])

    return np.abs(variances(found) / variances(exact) - 1).max()


@pytest.mark.parametrize("n_states", [3, 8])
def test_a_fit_costs_at_most_300_seconds_for_any_number_of_rows(fez, n_states):
    small, large = (fez.estimate(table(n, n_states)[1], Schedule.linear()) for n in (300, 50_000))
    assert 250 < small.device_seconds <= 300
    assert large.device_seconds == pytest.approx(small.device_seconds, rel=0.02)
    assert (large.e_steps, large.formula) == (11, "filtered")
    assert 0 < large.expected_error < large.classical_error / 2


def test_the_reference_removes_most_gate_noise_and_stderr_covers_the_rest(fez):
    x, energies = table(2000, 3)
    measured = fez.weights(energies, **STEP)
    steps = measured.diagnostics["steps"]
    noiseless = TrotterBackend(steps, formula="filtered").weights(energies, **STEP)
    raw = RuntimeBackend(fez.device, steps, formula="filtered", mitigation=False, seed=0)
    unmitigated = variance_error(x, raw.weights(energies, **STEP), noiseless)
    assert variance_error(x, measured, noiseless) < min(0.03, unmitigated / 3)
    scores = (measured.responsibilities - noiseless.responsibilities) / measured.stderr
    assert 0.3 < np.sqrt(np.mean(scores**2)) < 1.6
    assert measured.diagnostics["distinct_points"] <= 36


def test_a_budget_is_spread_over_the_schedule_and_carries_the_quantum_term(blobs):
    X = blobs[:200]
    backend = RuntimeBackend("fake:manila", seed=0, max_device_seconds=60)
    schedule = Schedule.linear(iterations=8)
    model = GaussianMixture(2, backend=backend, schedule=schedule, random_state=0).fit(X)
    seconds = [s.diagnostics["device_seconds"] for s in model.history_ if "jobs" in s.diagnostics]
    assert (len(seconds), model.result_.stop_reason) == (5, "converged")
    assert 50 < sum(seconds) <= 60
    assert max(seconds) < 1.1 * min(seconds)
    check = check_handover(model, X)
    errors = [parameter_error(model, run, check.exact) for run in (check.circuits, check.classical)]
    assert errors[0] < errors[1] / 4
    assert (check.iterations[-1].error, check.iterations[-1].classical_error) == tuple(errors)
    scores = (check.circuits["covariances"] - check.exact["covariances"]) / check.stderr[
        "covariances"
    ]
    assert 0.2 < np.abs(scores).max() < 5


def test_a_larger_budget_is_forecast_to_buy_accuracy():
    energies = table(300, 2)[1]
    errors = [
        RuntimeBackend("fake:manila", max_device_seconds=seconds)
        .estimate(energies, Schedule.linear())
        .expected_error
        for seconds in (45, 3000)
    ]
    assert errors[1] < errors[0] / 2


def test_a_hopeless_setting_is_announced_before_any_job(service):
    backend = RuntimeBackend("ibm:one", max_shots=300)
    with pytest.warns(FitWarning, match="even the best setting"):
        backend.estimate(table(300, 4)[1], Schedule.linear())
    assert service.accepted == []


def test_a_killed_default_run_resumes_from_a_small_file_and_counts_its_references(service, anneal):
    options = {"steps": None, "shots": None, "max_shots": 9000, "max_circuits": 2}
    options |= {"start": table(5000, 2)[1], "ancillas": "fresh"}
    service.faults["status", 0] = service.Killed()
    with pytest.raises(service.Killed):
        anneal(**options)
    steps = anneal(**options)
    counted = [sum(step.diagnostics[key] for step in steps) for key in ("jobs", "shots")]
    assert counted == [len(service.accepted), sum(job.shots for job in service.accepted)]
    (path,) = Path().iterdir()
    assert json.loads(path.read_text())["version"] == 3
    assert path.stat().st_size < 40_000
    again = anneal(**options, confirmed=False)
    assert_array_equal(again[1].responsibilities, steps[1].responsibilities)
    assert counted[0] == len(service.accepted)


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_usage_counts_every_start_and_one_component_costs_nothing(blobs):
    backend = RuntimeBackend("fake:manila", seed=0, max_device_seconds=12)
    settings = {"backend": backend, "schedule": [(1.0, 1.0)], "random_state": 0}
    usage = GaussianMixture(2, n_init=3, **settings).fit(blobs[:200:4]).result_.usage
    assert (usage["jobs"], usage["circuit_e_steps"]) == (3, 1)
    assert 10 < usage["device_seconds"] <= 12
    assert GaussianMixture(1, **settings).fit(blobs).result_.usage["device_seconds"] == 0
