"""The filtered product formula, against scipy's expm and against the circuit on Aer."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit_aer.primitives import SamplerV2
from scipy.special import softmax
from sklearn.datasets import load_iris
from sklearn.mixture import GaussianMixture as Peer
from sklearn.model_selection import GridSearchCV

from qdqaem import (
    AerCircuitBackend,
    EStepCircuit,
    ExactBackend,
    ExpmBackend,
    FitWarning,
    GaussianMixture,
    InputError,
    RuntimeBackend,
    SamplerBackend,
    Schedule,
    TrotterBackend,
)

STEP = {"beta": 1.0, "gamma": 1.2}
IRIS = load_iris().data


def filtered(steps):
    return TrotterBackend(steps, formula="filtered")


def awkward_energies(size, spread, seed=0):
    energies = np.random.default_rng(seed).exponential(spread, (8, size)) - 50
    energies[0], energies[1, 1:], energies[2, 0], energies[3, -1] = 7.0, np.inf, np.inf, 1e300
    return energies


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning", "error::RuntimeWarning")
@given(
    size=st.integers(2, 9),
    mixer=st.sampled_from(["ring", "complete", "hypercube"]),
    steps=st.sampled_from([1, 2, 3, 7, 12]),
    beta=st.floats(0.1, 3),
    spread=st.sampled_from([1e-9, 3, 300]),
)
def test_aer_runs_the_formula_that_trotter_multiplies_out(size, mixer, steps, beta, spread):
    energies, step = awkward_energies(size, spread), {"beta": beta, "gamma": 0.7, "mixer": mixer}
    expected = filtered(steps).weights(energies, **step)
    found = AerCircuitBackend(steps, formula="filtered").weights(energies, **step)
    assert_allclose(found.responsibilities, expected.responsibilities, rtol=0, atol=1e-9)
    assert_allclose(found.log_partition, expected.log_partition, rtol=0, atol=1e-9)


@given(size=st.integers(2, 9), seed=st.integers(0, 99), spread=st.sampled_from([1, 10, 1000]))
def test_it_converges_to_expm_for_any_mixer_and_gaps(size, seed, spread):
    matrix = np.random.default_rng(seed).normal(size=(size, size)) / size
    step = {"beta": 0.8, "gamma": 1.2, "mixer": matrix + matrix.T}
    energies = awkward_energies(size, spread, seed)[[0, 1, 2, 4, 5, 6, 7]]
    found, exact = (backend.weights(energies, **step) for backend in (filtered(128), ExpmBackend()))
    assert_allclose(found.responsibilities, exact.responsibilities, atol=1e-4)
    assert_allclose(found.log_partition, exact.log_partition, atol=3e-3)


@pytest.mark.parametrize("steps", [1, 2, 4, 12])
@pytest.mark.parametrize("gap", [40.0, 1e3, 1e6])
def test_a_far_state_gets_the_weight_of_perturbation_theory(steps, gap):
    # The ring of two couples its states by 2Γ. The second term is the far state's own start.
    weight = filtered(steps).weights([[0.0, gap]], beta=1.0, gamma=0.01).responsibilities[0, 1]
    assert weight == pytest.approx((0.02 / gap) ** 2, rel=0.02)


@pytest.mark.parametrize("steps", [1, 3, 6, 12, 40])
def test_without_the_quantum_term_it_is_the_softmax(steps):
    energies = np.column_stack([np.zeros(400), np.linspace(0, 100, 400)])
    found = filtered(steps).weights(energies, beta=1.0, gamma=1e-14).responsibilities
    assert_allclose(found, softmax(-energies, axis=1), rtol=0, atol=1e-9)


@pytest.mark.parametrize("steps", [2, 12])
def test_no_angle_depends_on_both_the_energies_and_the_mixer(steps):
    circuit, energies = EStepCircuit(4, steps), np.array([[0.0, 1, 30, 4], [2, 0, 1, 70]])
    weak, strong = (circuit.bind(energies, 1.0, gamma) for gamma in (0.3, 1.2))
    with_gamma, with_energies = (weak != strong).any(0), np.ptp(weak, 0) > 0
    assert min(with_gamma.sum(), with_energies.sum()) > 0
    assert not (with_gamma & with_energies).any()


@pytest.fixture(scope="module")
def iris_energies():
    peer = Peer(3, random_state=0).fit(IRIS)
    model = GaussianMixture(3)
    model.weights_, model.means_, model.covariances_ = peer.weights_, peer.means_, peer.covariances_
    energies = model.energies(IRIS)
    assert_allclose(softmax(-energies, axis=1), peer.predict_proba(IRIS), atol=1e-9)
    assert_allclose(np.log(np.exp(-energies).sum(axis=1)), peer.score_samples(IRIS))
    return energies


@pytest.mark.parametrize(
    ("backend", "bound"), [(filtered(2), 0.03), (filtered(4), 0.015), (AerCircuitBackend(), 0.002)]
)
def test_few_steps_give_the_covariances_of_the_exact_e_step(iris_energies, backend, bound):
    def covariances(backend, gamma=1.2):
        weights = backend.weights(iris_energies, beta=1.0, gamma=gamma).responsibilities
        return np.array([np.cov(IRIS.T, aweights=column, bias=True) for column in weights.T])

    def error(found):
        return abs(np.linalg.eigvals(np.linalg.solve(covariances(ExpmBackend()), found)) - 1).max()

    assert error(covariances(backend)) < bound
    assert error(covariances(backend, gamma=0.0)) > 0.2


@pytest.mark.parametrize(
    "kind",
    [TrotterBackend, AerCircuitBackend, lambda *a, **k: RuntimeBackend("fake:manila", *a, **k)],
)
def test_a_formula_that_misses_the_quantum_term_warns_once_a_fit(kind):
    backend, energies = kind(1), [[0.0, 30.0], [25.0, 0.0]]
    with pytest.warns(FitWarning, match="misses 100 % of the quantum correction"):
        backend.weights(energies, **STEP)
    with warnings.catch_warnings(action="error"):
        backend.weights(energies, **STEP)
        kind(2, formula="filtered").weights(energies, **STEP)


@pytest.mark.parametrize(
    ("backend", "released"),
    [
        (lambda: AerCircuitBackend(3, 1000, 0), [0.647331233145988, 0.27284019525758546]),
        (
            lambda: SamplerBackend(SamplerV2(seed=0), 2, 1000),
            [0.6440771057594548, 0.26568207326473914],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_steps_or_an_order_without_a_formula_keep_the_released_numbers(backend, released):
    assert_allclose(backend().weights([[0.0, 1.0, 3.0]], **STEP).responsibilities[0, :2], released)


@pytest.mark.parametrize(
    ("options", "released"), [({"steps": 2}, (2, 4, 15)), ({"order": 1}, (1, 3, 4))]
)
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_they_keep_their_circuits_on_a_device_too(options, released):
    report = (
        RuntimeBackend("fake:manila", **options)
        .weights([[0.0, 1.0, 3.0]], beta=1.0, gamma=5.0)
        .diagnostics
    )
    assert (report["steps"], report["qubits"], report["two_qubit_gates"]) == released
    assert (report["power"], report["shots"] % 4096) == (1, 0)


def test_aer_shares_circuits_only_on_large_tables_and_within_its_tolerance():
    energies = np.random.default_rng(0).exponential(20, (3000, 3))
    energies[::50, 1], energies[7, 2] = np.inf, 1e300
    shared = AerCircuitBackend(tolerance=0.005).weights(energies, **STEP)
    departure = (
        shared.responsibilities - TrotterBackend().weights(energies, **STEP).responsibilities
    )
    assert shared.diagnostics["circuits"] < 300
    assert (shared.responsibilities[::50, 1] == 0).all()
    assert_allclose(
        shared.log_partition, ExactBackend().weights(energies, **STEP).log_partition, atol=0.03
    )
    assert 0 < np.abs(departure).sum(axis=1).max() / 2 <= 0.005
    assert AerCircuitBackend().weights(energies[:90], **STEP).diagnostics["circuits"] == 90
    energies = energies[(energies < 1e9).all(axis=1)]
    few = AerCircuitBackend(shots=4000, max_circuits=16, seed=0).weights(energies, **STEP)
    scores = (
        few.responsibilities - filtered(4).weights(energies, **STEP).responsibilities
    ) / few.stderr
    assert (few.diagnostics["circuits"], few.diagnostics["shots"]) == (16, 64_000)
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.5


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_a_grid_search_reaches_the_backends_settings(blobs):
    backend, schedule = TrotterBackend(formula="filtered"), Schedule.linear(iterations=2)
    model = GaussianMixture(3, backend=backend, schedule=schedule, random_state=0)
    search = GridSearchCV(model, {"backend__steps": [1, 5]}, cv=2).fit(blobs[::2])
    steps = search.best_estimator_.history_[0].diagnostics["steps"]
    assert (steps, backend.steps) == (search.best_params_["backend__steps"], 12)
    with pytest.raises(InputError, match="no setting 'step'"):
        model.set_params(backend__step=2)


def test_a_coarse_formula_is_still_warned_of_when_gamma_rises(blobs):
    model = GaussianMixture(3, backend=TrotterBackend(1), search=None, random_state=0)
    with pytest.warns(FitWarning, match="with 1 step, the 'strang' formula misses"):
        model.set_params(schedule=[(1.0, 0.01), (1.0, 1.2)]).fit(blobs)
