"""Fake devices. What concerns real ones is in tests/devices, with the mock of the service."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.providers.fake_provider import GenericBackendV2
from sklearn.base import clone
from sklearn.datasets import load_iris

from qdqaem import FitWarning, GaussianMixture, InputError, RuntimeBackend, TrotterBackend
from qdqaem.estimators.base import task_and_start
from qdqaem.schedules import Schedule
from qdqaem.studies.handover import check_handover

IRIS = load_iris().data


@pytest.fixture(scope="module")
def torino():
    """Shared, since a backend keeps its model of the noise."""
    return RuntimeBackend("fake:torino", 1, 16384, seed=0)


def start_energies(X, n_states):
    task, start = task_and_start(GaussianMixture(n_states, search=None, random_state=0), X)
    return task.problem.family.energies(X, start)


def variation(first, second):
    return np.abs(first.responsibilities - second.responsibilities).sum(axis=1).mean() / 2


@pytest.mark.parametrize(("n_states", "target"), [(2, 0.01), (3, 0.035), (4, 0.035)])
def test_torino_is_near_the_noiseless_circuit_on_the_hardest_points(torino, n_states, target):
    # Far points are easy, as the last data factor damps their noise, so they are left out.
    energies = start_energies(IRIS[50:], n_states)
    energies = energies[np.argsort(np.ptp(np.sort(energies)[:, :2], axis=1))[:30]]
    measured = torino.weights(energies, beta=1.0, gamma=1.2)
    noiseless = TrotterBackend(1).weights(energies, beta=1.0, gamma=1.2)
    classical = TrotterBackend(1).weights(energies, beta=1.0, gamma=0.0)
    assert variation(measured, noiseless) < min(target, variation(classical, noiseless) / 3)
    assert measured.diagnostics["device_error"] == pytest.approx(variation(measured, noiseless))


def covariance_errors(model, X):
    check = check_handover(model, X)
    exact = check.exact["covariances"]
    return [
        np.abs(run["covariances"] / exact - 1).max() for run in (check.circuits, check.classical)
    ]


def test_faithful_reaches_the_optimum_and_hands_over_beside_the_exact_run(torino, faithful):
    schedule = Schedule.geometric(iterations=12, decay=0.01)
    model = GaussianMixture(2, backend=torino, schedule=schedule, random_state=0).fit(faithful)
    assert model.result_.log_likelihood == pytest.approx(-1130.26, abs=0.01)
    usage, iteration = model.result_.usage, model.result_.handover.iteration
    assert 4 < iteration == usage["circuit_e_steps"] < 12
    assert model.result_.history[iteration].diagnostics["handed_over"] == 1
    assert 0.2 * usage["shots"] < usage["kept_shots"] < usage["shots"] == 16384 * usage["circuits"]
    check = check_handover(model, faithful)
    assert_allclose(check.circuits["means"], check.exact["means"], rtol=1e-3)
    assert covariance_errors(model, faithful)[0] < 0.02


def test_cut_off_at_a_high_gamma_the_circuits_follow_the_exact_run_not_the_classical(faithful):
    """By the usual hand-over all runs agree, so only this shows that the circuits did the work."""
    backend = RuntimeBackend("fake:torino", seed=0, max_patches=2)
    schedule = Schedule([(1.0, 0.6)] * 2)
    model = GaussianMixture(2, backend=backend, schedule=schedule, random_state=0).fit(faithful)
    circuits, classical = covariance_errors(model, faithful)
    assert circuits < classical / 2


def test_a_budget_ends_a_fit_cleanly():
    backend = RuntimeBackend("fake:manila", shots=256, seed=0, max_shots=60_000, hand_over=False)
    with pytest.warns(FitWarning, match="budget"):
        model = GaussianMixture(2, backend=backend, random_state=0).fit(IRIS[50:, 2:])
    assert 0 < model.result_.usage["shots"] <= 60_000
    assert model.converged_


def test_a_seed_repeats_a_run_but_not_its_steps():
    backend = RuntimeBackend("fake:manila", shots=256, seed=5, mode="batch")
    twins = (backend, clone(GaussianMixture(backend=backend)).backend, copy.deepcopy(backend))
    twins[2].seed = 6
    first, same, other = (
        [twin.weights([[0.0, 0.4]], beta=1.0, gamma=1.0).responsibilities for _ in "ab"]
        for twin in twins
    )
    assert_array_equal(first, same)
    assert not np.array_equal(first, other)
    assert not np.array_equal(*first)


def test_a_circuit_too_deep_gets_a_warning_with_the_estimate(torino):
    backend = RuntimeBackend(torino.device, steps=4, ancillas="reuse")
    with pytest.warns(FitWarning, match=r"too deep.*\d+ two-qubit gates, about [\d.]+ %"):
        estimate = backend.estimate(np.zeros((1, 7)), [(1.0, 1.2)])
    assert estimate.error_free_share < 0.35


def test_the_ancilla_is_reused_where_that_saves_gates(torino):
    fresh, chosen = (
        RuntimeBackend(torino.device, 4, ancillas=mode).estimate([[0.0, 1.0]], [(1.0, 1.2)])
        for mode in ("fresh", "auto")
    )
    assert chosen.two_qubit_gates == 7 < fresh.two_qubit_gates


def test_another_simulator_runs_through_the_runtime_sampler():
    backend = RuntimeBackend(GenericBackendV2(3, seed=0), 1, seed=0)
    weights = backend.weights([[0.0, 1.0], [2.0, 0.0]], beta=1.0, gamma=1.2)
    assert weights.diagnostics["device_error"] < 0.03


@pytest.mark.parametrize("options", [{"device": None}, {"mode": "queue"}, {"seed": -1}])
def test_bad_settings_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        RuntimeBackend(**{"device": "fake:manila"} | options)


def test_a_few_rows_are_warned_of_when_the_device_loses_their_correction():
    energies = [[0.0, 1.5, 2.5], [2.0, 0.3, 0.0], [-4.0, -5.5, -3.0]]
    with pytest.warns(FitWarning, match="misses .* of the quantum correction"):
        RuntimeBackend("fake:manila", seed=1).weights(
            energies, beta=0.75, gamma=0.8, mixer=np.eye(3) - 1
        )
