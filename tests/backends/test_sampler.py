import copy
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2
from scipy.special import softmax

from qdqaem import ExpmBackend, FitWarning, InputError, SamplerBackend, TrotterBackend


def random_energies(n_points, n_states):
    return 3 * np.random.default_rng(0).random((n_points, n_states))


def ideal_sampler():
    return StatevectorSampler(seed=np.random.default_rng(0))


def misreading_sampler(flips):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError(flips))
    return SamplerV2(seed=0, options={"backend_options": {"noise_model": noise}})


def line():
    return GenericBackendV2(5, coupling_map=[[0, 1], [1, 2], [2, 3], [3, 4]], seed=0)


@pytest.mark.parametrize(
    ("sampler", "n_states", "options"),
    [
        (ideal_sampler, 5, {}),
        (ideal_sampler, 3, {"order": 1, "mitigation": False}),
        (lambda: SamplerV2(seed=0), 2, {"ancillas": "reuse"}),
        (lambda: BackendSamplerV2(backend=AerSimulator(seed_simulator=0)), 4, {}),
        (lambda: BackendSamplerV2(backend=line(), options={"seed_simulator": 0}), 2, {}),
    ],
)
def test_any_sampler_gives_the_product_formula(sampler, n_states, options):
    energies = random_energies(2, n_states)
    measured = SamplerBackend(sampler(), 2, **options).weights(energies, beta=0.9, gamma=0.8)
    twin = TrotterBackend(2, order=options.get("order", 2))
    expected = twin.weights(energies, beta=0.9, gamma=0.8)
    errors = np.abs(measured.responsibilities - expected.responsibilities)
    assert (errors < 4 * measured.stderr).all()
    assert measured.stderr.max() < 0.03
    assert_allclose(measured.log_partition, expected.log_partition, atol=0.15)


def test_readout_mitigation_removes_the_bias():
    sampler = misreading_sampler([[0.9, 0.1], [0.25, 0.75]])
    raw, corrected = (
        SamplerBackend(sampler, 1, 16384, mitigation=mitigation)
        .weights(random_energies(2, 3), beta=1.0, gamma=1.2)
        .diagnostics["device_error"]
        for mitigation in (False, True)
    )
    assert corrected < 0.015 < 0.04 < raw


def test_auto_steps_keep_the_tolerance():
    energies = random_energies(2, 2)
    backend = SamplerBackend(ideal_sampler(), "auto", 8192, tolerance=0.003)
    measured = backend.weights(energies, beta=1.0, gamma=1.2)
    exact = ExpmBackend().weights(energies, beta=1.0, gamma=1.2)
    assert measured.diagnostics["steps"] > 1
    assert (
        np.abs(measured.responsibilities - exact.responsibilities) < 0.003 + 4 * measured.stderr
    ).all()


def test_points_that_share_a_circuit_keep_their_own_scale_and_far_weights():
    energies = np.array([[0.0, 40.0], [7.0, 57.0], [1.0, 2.0], [5.0, 6.0]])
    measured = SamplerBackend(ideal_sampler(), 1).weights(energies, beta=1.0, gamma=1.2)
    expected = TrotterBackend(1).weights(energies, beta=1.0, gamma=1.2)
    assert (measured.diagnostics["distinct_points"], measured.diagnostics["circuits"]) == (2, 4)
    assert_allclose(measured.responsibilities, expected.responsibilities, rtol=0.15)
    assert_allclose(measured.log_partition, expected.log_partition, atol=0.1)


def test_only_points_that_keep_few_shots_get_more():
    energies = np.array([[0.0, 0.1], [0.0, 30.0]])
    plain, topped = (
        SamplerBackend(ideal_sampler(), 2, 1000, min_kept=min_kept).weights(
            energies, beta=1.0, gamma=1.2
        )
        for min_kept in (0, 350)
    )
    assert (plain.diagnostics["jobs"], plain.diagnostics["topped_up_points"]) == (1, 0)
    assert (topped.diagnostics["jobs"], topped.diagnostics["topped_up_points"]) == (2, 1)
    assert topped.stderr[0, 0] == plain.stderr[0, 0]
    expected = TrotterBackend(2).weights(energies, beta=1.0, gamma=1.2)
    assert_allclose(topped.log_partition, expected.log_partition, atol=0.15)


@pytest.mark.parametrize("mitigation", [True, False])
def test_points_that_keep_no_shot_are_counted_and_announced(mitigation):
    energies = np.array([[0.0, 3.0], [0.5, np.inf]])
    backend = SamplerBackend(misreading_sampler([[0, 1], [0, 1]]), 1, 64, mitigation=mitigation)
    with pytest.warns(FitWarning, match="2 of 2 points kept no shot"):
        weights = backend.weights(energies, beta=1.0, gamma=0.3)
    assert (weights.diagnostics["empty_points"], weights.diagnostics["kept_shots"]) == (2, 0)
    assert_allclose(weights.responsibilities, softmax(-energies, axis=1))
    assert np.isfinite(weights.log_partition).all()


def test_weights_that_are_mostly_noise_are_announced():
    backend = SamplerBackend(misreading_sampler([[0.1, 0.9], [0.1, 0.9]]), 1, mitigation=False)
    with pytest.warns(FitWarning, match="mostly noise"):
        backend.weights([[0.0, 0.5]], beta=1.0, gamma=1.2)


def test_a_fit_hands_over_once_the_correction_is_below_the_noise():
    energies = random_energies(5, 2)

    def diagnostics(backend, gammas):
        return [backend.weights(energies, beta=1.0, gamma=g).diagnostics for g in gammas]

    backend = SamplerBackend(ideal_sampler(), 1, 1024)
    assert all(step["circuits"] for step in diagnostics(backend, [1.2, 0.01]))
    backend.start_run()
    steps = diagnostics(backend, [1.2, 0.6, 0.01, 0.005])
    assert [step.get("handed_over", 0) for step in steps] == [0, 0, 1, 1]
    assert [step.get("circuits", 0) for step in steps] == [7, 7, 0, 0]
    closed = backend.weights(energies, beta=1.0, gamma=0.004).responsibilities
    assert_allclose(closed, ExpmBackend().weights(energies, beta=1.0, gamma=0.004).responsibilities)
    assert diagnostics(backend, [1.2])[0]["circuits"] == 7, "a second anneal measures again"

    stubborn = SamplerBackend(ideal_sampler(), 1, 1024, hand_over=False)
    stubborn.start_run()
    assert all(step["circuits"] for step in diagnostics(stubborn, [1.2, 0.01]))


def test_gamma_zero_needs_no_sampler():
    backend = SamplerBackend(ideal_sampler())
    backend.sampler = None
    energies = random_energies(3, 40)
    weights = backend.weights(energies, beta=1.0, gamma=0.0)
    assert_allclose(weights.responsibilities, softmax(-energies, axis=1))
    assert_array_equal(list(weights.diagnostics), [])


def test_a_copy_shares_the_sampler_and_has_its_own_run():
    sampler = ideal_sampler()
    sampler.connection = threading.Lock()
    backend = SamplerBackend(sampler, 1, 64, max_shots=192, min_kept=0)
    backend.weights([[0.0, 1.0]], beta=1.0, gamma=1.0)
    twin = copy.deepcopy(backend)
    assert twin.sampler is sampler
    assert twin.weights([[0.0, 1.0]], beta=1.0, gamma=1.0).diagnostics["shots"] == 192


@pytest.mark.parametrize(
    "options",
    [
        {"sampler": None},
        {"sampler": StatevectorSampler},
        {"sampler": AerSimulator()},
        {"steps": 0},
        {"shots": 0},
        {"formula": "magic"},
        {"formula": "filtered", "order": 1},
        {"pass_manager": 3},
        {"ancillas": "some"},
        {"share_tolerance": -1},
        {"min_kept": 0.5},
        {"max_shots": 0},
        {"max_device_seconds": 10},
        {"confirmed": "no"},
        {"checkpoint": True},
        {"device": "torino"},
    ],
)
def test_bad_settings_are_refused_in_one_line(options):
    with pytest.raises(InputError, match=r"^[^\n]+; [^\n]+$"):
        SamplerBackend(**{"sampler": ideal_sampler()} | options)
