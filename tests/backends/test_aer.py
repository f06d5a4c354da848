import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from qdqaem import AerCircuitBackend, EStepCircuit, ExpmBackend, InputError, TrotterBackend
from qdqaem.circuits.evolution import EvolutionCircuit
from qdqaem.estep.product import kept_shares
from qdqaem.estep.question import Question
from qdqaem.mixers import mixer_matrix

STEP = {"beta": 1.0, "gamma": 1.2}
ENERGIES = np.random.default_rng(0).exponential(2, (20, 3))


def assert_equals_trotter(energies, steps, order=2, **step):
    circuit = AerCircuitBackend(steps, order=order).weights(energies, **step)
    classical = TrotterBackend(steps, order=order).weights(energies, **step)
    np.testing.assert_allclose(
        circuit.responsibilities, classical.responsibilities, rtol=0, atol=1e-9
    )
    np.testing.assert_allclose(
        circuit.log_partition, classical.log_partition, rtol=1e-15, atol=1e-9
    )
    assert (circuit.responsibilities[np.isinf(energies)] == 0).all()
    assert circuit.stderr is None


def awkward_energies(size, seed):
    energies = np.random.default_rng(seed).normal(0, 2, (4, size))
    energies[1] *= 1e7
    energies[2, :-1] = np.inf
    energies[3, 1::2] = np.inf
    return energies


@pytest.mark.parametrize("size", range(1, 33))
def test_equals_trotter_for_every_size_of_ring(size):
    assert_equals_trotter(awkward_energies(size, size), 2, **STEP)


@given(
    size=st.integers(1, 18),
    mixer=st.sampled_from(["complete", "hypercube", "random"]),
    steps=st.integers(1, 5),
    order=st.sampled_from([1, 2]),
    beta=st.floats(0.01, 2),
    gamma=st.floats(1e-6, 3),
)
def test_equals_trotter_for_any_mixer(size, mixer, steps, order, beta, gamma):
    if mixer == "random":
        mixer = np.random.default_rng(size).normal(size=(size, size))
        mixer += mixer.T
    energies = awkward_energies(size, steps)
    assert_equals_trotter(energies, steps, order, beta=beta, gamma=gamma, mixer=mixer)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7])
def test_equals_trotter_when_hardly_a_shot_would_be_kept(size):
    assert_equals_trotter(awkward_energies(size, 0), 64, beta=1, gamma=100)


def test_error_against_the_exact_weights_falls_with_the_square_of_the_steps():
    exact = ExpmBackend().weights(ENERGIES, **STEP).responsibilities
    coarse, fine = (
        np.abs(AerCircuitBackend(steps).weights(ENERGIES, **STEP).responsibilities - exact).mean()
        for steps in (4, 16)
    )
    assert coarse / fine == pytest.approx(16, rel=0.05)


def test_one_circuit_serves_every_point_and_iteration(monkeypatch):
    built = []

    def build(*arguments, **options):
        built.append(arguments)
        return EvolutionCircuit(*arguments, **options)

    monkeypatch.setattr("qdqaem.circuits.evolution.EvolutionCircuit", build)
    backend = AerCircuitBackend(3)
    for gamma in (1.0, 0.5):
        backend.weights(ENERGIES, beta=gamma, gamma=gamma, mixer=0.123 * mixer_matrix("ring", 3))
    assert len(built) == 1


def test_diagnostics_count_circuits_and_kept_shots():
    evolution = EStepCircuit(3, 4)
    asked = Question.checked(ENERGIES, mixer="ring", **STEP)
    share = kept_shares(asked, evolution.product, evolution.log_norm(**STEP)).sum(axis=1).mean()
    exact = AerCircuitBackend(4, formula="filtered").weights(ENERGIES, **STEP).diagnostics
    assert exact.pop("free_energy_doubtful") == 1  # Four steps are too few for the trace.
    assert exact == {"circuits": 20, "steps": 4, "power": 1, "kept_share": pytest.approx(share)}
    sampled = AerCircuitBackend(shots=5000, seed=0).weights(ENERGIES, **STEP).diagnostics
    assert (sampled["circuits"], sampled["shots"], sampled["empty_points"]) == (20, 100_000, 0)
    assert sampled["kept_shots"] == pytest.approx(100_000 * share, rel=0.02)


def test_no_circuit_runs_without_the_quantum_term():
    weights = AerCircuitBackend(shots=10).weights(ENERGIES, beta=0.5, gamma=0)
    np.testing.assert_allclose(weights.responsibilities, softmax(-0.5 * ENERGIES, axis=1))
    assert weights.diagnostics["circuits"] == 0
    assert not weights.stderr.any()


def test_shots_are_unbiased_independent_and_as_scattered_as_stderr_says():
    energies = np.tile([0.0, 0.7, 2.0], (1100, 1))
    ideal = TrotterBackend(1).weights(energies[:1], **STEP)
    backend = AerCircuitBackend(1, shots=2000, seed=0)
    first, second = (backend.weights(energies, **STEP) for _ in range(2))
    scores = (first.responsibilities - ideal.responsibilities) / first.stderr
    np.testing.assert_allclose(scores.mean(axis=0), 0, atol=0.12)
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.08)
    assert first.log_partition.mean() == pytest.approx(ideal.log_partition[0], abs=3e-3)
    for other in (second.responsibilities[:, 0], np.roll(scores[:, 0], 1)):
        assert abs(np.corrcoef(scores[:, 0], other)[0, 1]) < 0.1


def test_a_seed_repeats_the_shots_in_each_fit_and_each_copy():
    backend = AerCircuitBackend(2, shots=100, seed=7)
    twins = [copy.deepcopy(backend), pickle.loads(pickle.dumps(backend))]
    first = backend.weights(ENERGIES, **STEP).responsibilities
    backend.start_run()
    for same in (backend, *twins):
        np.testing.assert_array_equal(same.weights(ENERGIES, **STEP).responsibilities, first)
    other = AerCircuitBackend(2, shots=100, seed=8).weights(ENERGIES, **STEP).responsibilities
    assert (other != first).any()


def test_points_that_keep_no_shot_are_counted_and_finite():
    weights = AerCircuitBackend(shots=2, seed=0).weights(ENERGIES, beta=1, gamma=2)
    assert 0 < weights.diagnostics["empty_points"] < len(ENERGIES)
    assert np.isfinite(weights.log_partition).all()
    assert np.isfinite(weights.stderr).all()
    np.testing.assert_allclose(weights.responsibilities.sum(axis=1), 1)


class CountingExecutor(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *arguments):
        self.tasks += 1
        return super().submit(*pickle.loads(pickle.dumps(arguments)))


@pytest.mark.parametrize("shots", [None, 100])
def test_a_client_changes_nothing_but_where_the_work_is_done(shots):
    energies = np.random.default_rng(0).exponential(2, (150, 5))
    local = AerCircuitBackend(2, shots, 0).weights(energies, **STEP)
    with CountingExecutor(2) as client:
        backend = AerCircuitBackend(2, shots, 0, client=client)
        spread = copy.deepcopy(backend).weights(energies, **STEP)
    assert client.tasks == 3
    np.testing.assert_array_equal(spread.responsibilities, local.responsibilities)
    np.testing.assert_array_equal(spread.log_partition, local.log_partition)
    assert copy.copy(backend).client is client
    assert pickle.loads(pickle.dumps(backend)).client is None


def test_repr_shows_the_settings():
    expected = "AerCircuitBackend(steps='auto', shots=64, seed=1, order=2, tolerance=0.1)"
    assert repr(AerCircuitBackend("auto", 64, 1, order=2, tolerance=0.1)) == expected


@pytest.mark.parametrize(
    "settings", [{"shots": 0}, {"shots": 1.5}, {"seed": -1}, {"seed": "a"}, {"client": "local"}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        AerCircuitBackend(**settings)


def test_more_than_32_states_are_refused():
    with pytest.raises(InputError, match="at most 32 states"):
        AerCircuitBackend().weights(np.zeros((1, 33)), **STEP)
