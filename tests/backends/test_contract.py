"""What every `WeightBackend` promises. To test another backend, add a line to `SUBJECTS`."""

import copy
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.linalg import expm
from scipy.special import logsumexp, softmax

import qdqaem
from qdqaem.estep.checks import check_step
from qdqaem.mixers import MIXER_NAMES, mixer_matrix


class UsersBackend:
    """A backend as a user might write it: one method, and none of the optional members."""

    def weights(self, energies, *, beta, gamma, mixer="ring"):
        energies, matrix = check_step(energies, beta, gamma, mixer)
        logs = np.full(energies.shape, -np.inf)
        for row, log_row in zip(energies, logs, strict=True):
            kept = np.isfinite(row)
            hamiltonian = np.diag(row[kept] - row.min()) + gamma * matrix[np.ix_(kept, kept)]
            values, vectors = np.linalg.eigh(hamiltonian)
            log_row[kept] = logsumexp(-beta * values, b=vectors**2, axis=1)
        log_partition = logsumexp(logs, axis=1) - beta * energies.min(axis=1)
        return qdqaem.Weights(softmax(logs, axis=1), log_partition)


def on_a_sampler(**settings):
    from qiskit_aer import AerSimulator
    from qiskit_aer.primitives import SamplerV2

    # Naming the simulator saves probing the sampler for noise.
    return qdqaem.SamplerBackend(SamplerV2(seed=1), device=AerSimulator(), **settings)


def on_a_fake_device(**settings):
    pytest.importorskip("qiskit_ibm_runtime")
    return qdqaem.RuntimeBackend("fake:manila", seed=1, **settings)


@dataclass(frozen=True)
class Subject:
    """How to make a backend, and how far its weights and ln Z may be from the truth at βΓ = 0.6."""

    make: Callable
    weight_error: float
    log_error: float
    shots: bool = False


SUBJECTS = {
    "exact": Subject(lambda: qdqaem.ExactBackend(), 1e-9, 1e-9),
    "expm": Subject(lambda: qdqaem.ExpmBackend(), 1e-12, 1e-12),
    "trotter": Subject(lambda: qdqaem.TrotterBackend(), 1e-3, 8e-3),
    "aer": Subject(lambda: qdqaem.AerCircuitBackend(), 1e-3, 8e-3),
    "aer-shots": Subject(lambda: qdqaem.AerCircuitBackend(shots=2**17, seed=1), 0.015, 0.04, True),
    "sampler": Subject(lambda: on_a_sampler(max_shots=500_000), 0.03, 0.08, shots=True),
    # This old chip's bias takes most of the tolerance, so a larger budget keeps the scatter small.
    "runtime": Subject(lambda: on_a_fake_device(max_device_seconds=3000), 0.05, 0.15, shots=True),
    "trotter-strang": Subject(lambda: qdqaem.TrotterBackend(steps=8), 1e-3, 3e-3),
    "aer-strang": Subject(lambda: qdqaem.AerCircuitBackend(steps=8), 1e-3, 3e-3),
    "aer-shots-strang": Subject(lambda: qdqaem.AerCircuitBackend(8, 2**17, 1), 0.015, 0.03, True),
    "sampler-strang": Subject(lambda: on_a_sampler(steps=2, shots=8192), 0.03, 0.08, shots=True),
    "runtime-strang": Subject(lambda: on_a_fake_device(steps=1, shots=8192), 0.05, 0.15, True),
    "users": Subject(UsersBackend, 1e-12, 1e-12),
}
NOISELESS = [name for name, subject in SUBJECTS.items() if not subject.shots]

ENERGIES = np.array([[0.0, 1.5, 2.5], [2.0, 0.3, 0.0], [-4.0, -5.5, -3.0]])
STEP = {"beta": 0.75, "gamma": 0.8}
NEGATIVE_RING = -mixer_matrix("ring", 3)


@cache
def backend_named(name):
    return SUBJECTS[name].make()


def fresh(name):
    """The backend as at the start of a fit. It is made once, as compiling circuits is slow."""
    backend = backend_named(name)
    getattr(backend, "start_run", lambda: None)()
    return backend


@pytest.fixture(params=SUBJECTS)
def name(request):
    return request.param


@pytest.fixture
def backend(name):
    return fresh(name)


def by_definition(energies, beta, gamma, mixer="ring"):
    matrix = mixer_matrix(mixer, energies.shape[1])
    diagonals = np.array([np.diag(expm(-beta * (np.diag(h) + gamma * matrix))) for h in energies])
    return diagonals / diagonals.sum(axis=1, keepdims=True), np.log(diagonals.sum(axis=1))


def assert_well_formed(result, shape):
    assert isinstance(result, qdqaem.Weights)
    assert result.responsibilities.shape == shape
    assert result.log_partition.shape == shape[:1]
    assert result.responsibilities.dtype == result.log_partition.dtype == np.float64
    assert (result.responsibilities >= 0).all()
    np.testing.assert_allclose(result.responsibilities.sum(axis=1), 1, rtol=0, atol=1e-12)
    assert np.isfinite(result.log_partition).all()
    assert all(np.isfinite(value) for value in result.diagnostics.values())


def assert_close(name, result, weights, log_partition):
    subject = SUBJECTS[name]
    assert_well_formed(result, weights.shape)
    np.testing.assert_allclose(result.responsibilities, weights, 0, subject.weight_error)
    np.testing.assert_allclose(result.log_partition, log_partition, 1e-15, subject.log_error)


def test_it_follows_the_protocol(backend):
    assert isinstance(backend, qdqaem.WeightBackend)
    assert isinstance(getattr(backend, "name", ""), str)
    with pytest.raises(TypeError):
        backend.weights(ENERGIES, 1.0, 1.0)


def test_the_tolerances_would_catch_a_backend_that_ignores_gamma(name):
    quantum = by_definition(ENERGIES, **STEP, mixer=NEGATIVE_RING)
    classical = by_definition(ENERGIES, STEP["beta"], 0.0)
    assert np.abs(quantum[0] - classical[0]).max() > SUBJECTS[name].weight_error
    assert np.abs(quantum[1] - classical[1]).max() > SUBJECTS[name].log_error


def test_the_default_mixer_is_the_ring(name, backend):
    energies = np.array([[0.0, 1.5], [2.0, 0.3]])  # At K = 2 it is twice any other named mixer.
    result = backend.weights(energies, beta=1.0, gamma=0.4)
    assert_close(name, result, *by_definition(energies, 1.0, 0.4))


@pytest.mark.parametrize(
    "mixer",
    [*MIXER_NAMES, NEGATIVE_RING, [[0.3, -1, 0], [-1, 0, 0.5], [0, 0.5, -0.4]]],
    ids=[*MIXER_NAMES, "negative", "custom"],
)
def test_it_computes_the_definition(name, backend, mixer):
    result = backend.weights(ENERGIES, **STEP, mixer=mixer)
    assert_close(name, result, *by_definition(ENERGIES, **STEP, mixer=mixer))


@pytest.mark.parametrize("name", NOISELESS)
@pytest.mark.parametrize("mixer", MIXER_NAMES)
@pytest.mark.parametrize("n_states", [4, 5, 8])
def test_more_states(name, mixer, n_states):
    energies = np.random.default_rng(n_states).uniform(0, 2.5, (3, n_states))
    step = {"beta": 0.75, "gamma": 0.5, "mixer": mixer}
    assert_close(name, fresh(name).weights(energies, **step), *by_definition(energies, **step))


def test_without_gamma_it_is_the_softmax_exactly(backend):
    energies = np.vstack([ENERGIES, [0, 60, np.inf]])
    result = backend.weights(energies, beta=0.5, gamma=0)
    np.testing.assert_allclose(result.responsibilities, softmax(-energies / 2, axis=1), rtol=1e-12)
    np.testing.assert_allclose(result.log_partition, logsumexp(-energies / 2, axis=1), atol=1e-12)
    assert not result.diagnostics.get("circuits")


def test_one_state_takes_all_the_weight(name, backend):
    energies = np.array([[3.0], [-2.0]])
    assert_close(name, backend.weights(energies, **STEP), *by_definition(energies, **STEP))


@pytest.mark.parametrize("gamma", [0.0, 0.8])
def test_no_points_is_fine(backend, gamma):
    assert_well_formed(backend.weights(np.empty((0, 3)), beta=1.0, gamma=gamma), (0, 3))


def test_a_constant_added_to_a_row_moves_only_ln_z(name, backend):
    offsets = np.array([1e8, -1e8, 4096.0])
    energies = np.round(4 * ENERGIES) / 4  # Quarters survive the addition.
    weights, log_partition = by_definition(energies, **STEP)
    result = backend.weights(energies + offsets[:, None], **STEP)
    assert_close(name, result, weights, log_partition - STEP["beta"] * offsets)


def test_an_impossible_state_gets_exactly_no_weight(backend):
    energies = np.array([[0.0, np.inf, 1.0], [np.inf, 2.0, np.inf]])
    result = backend.weights(energies, **STEP)
    assert_well_formed(result, (2, 3))
    assert not result.responsibilities[np.isinf(energies)].any()


def test_a_very_far_state_drops_out(name, backend):
    energies = np.array([[0.0, 1.0, 1e8], [0.0, 1.0, np.inf]])
    result = backend.weights(energies, **STEP)
    assert_well_formed(result, (2, 3))
    assert result.responsibilities[0, 2] < 1e-12
    # A product formula is only of first order across such a gap, and eigh loses eight digits.
    tolerance = max(10 * SUBJECTS[name].weight_error, 1e-7) if name in NOISELESS else 0.06
    expected = by_definition(energies[:, :2], **STEP, mixer="complete")[0]
    np.testing.assert_allclose(result.responsibilities[:, :2], expected, rtol=0, atol=tolerance)


def test_error_bars_come_with_shots_only(name, backend):
    stderr = backend.weights(ENERGIES, **STEP).stderr
    if SUBJECTS[name].shots:
        assert stderr.shape == ENERGIES.shape
        assert ((stderr > 0) & (stderr < SUBJECTS[name].weight_error)).all()
    else:
        assert stderr is None


@pytest.mark.parametrize("convert", [np.asfortranarray, np.ndarray.tolist, np.float32, np.int64])
def test_any_array_of_numbers_will_do(name, backend, convert):
    energies = np.round(ENERGIES)
    result = backend.weights(convert(energies), beta=1, gamma=np.float32(0.5))
    assert_close(name, result, *by_definition(energies, 1.0, 0.5))


@pytest.mark.parametrize("gamma", [0.0, 0.8])
def test_neither_the_arguments_nor_an_earlier_result_is_written_to(backend, gamma):
    energies, mixer = np.asfortranarray(ENERGIES), mixer_matrix("ring", 3)
    first = backend.weights(energies, beta=0.75, gamma=gamma, mixer=mixer)
    kept = copy.deepcopy(first)
    backend.weights(energies[::-1], beta=0.75, gamma=gamma, mixer=mixer)
    assert np.array_equal(energies, ENERGIES)
    assert np.array_equal(mixer, mixer_matrix("ring", 3))
    assert np.array_equal(first.responsibilities, kept.responsibilities)
    assert np.array_equal(first.log_partition, kept.log_partition)


def test_a_seeded_run_repeats(name):
    first, second = (fresh(name).weights(ENERGIES, **STEP) for _ in range(2))
    assert np.array_equal(first.responsibilities, second.responsibilities)


def test_copies_work_as_cloning_and_workers_need(name, backend):
    for twin in (copy.deepcopy(backend), pickle.loads(pickle.dumps(backend))):
        assert_close(name, twin.weights(ENERGIES, **STEP), *by_definition(ENERGIES, **STEP))


BAD_ARGUMENTS = [
    ({"energies": [0.0, 1.0]}, "shape"),
    ({"energies": np.zeros((2, 2, 2))}, "shape"),
    ({"energies": np.zeros((2, 0))}, "shape"),
    ({"energies": [[0.0, 1.0], [0.0]]}, "real numbers"),
    ({"energies": [["1", "2"]]}, "real numbers"),
    ({"energies": [[1j, 0]]}, "real numbers"),
    ({"energies": None}, "real numbers"),
    ({"energies": [[0, 1], [np.nan, 0]]}, "row 1 .* nan"),
    ({"energies": [[0, 1], [0, -np.inf]]}, "row 1 .* -inf"),
    ({"energies": [[np.inf, np.inf]]}, "no finite energy"),
    *(({"beta": beta}, "beta") for beta in (0.0, -1.0, np.inf, np.nan, "1", None)),
    *(({"gamma": gamma}, "gamma") for gamma in (-1e-9, np.inf, np.nan, "1", True, 1e7, 1e308)),
    ({"mixer": "chain"}, "mixer"),
    ({"mixer": np.eye(2)}, "mixer has shape"),
    ({"mixer": np.triu(np.ones((3, 3)))}, "not symmetric"),
    ({"mixer": np.full((3, 3), np.nan)}, "NaN"),
]


@pytest.mark.parametrize("gamma", [0.0, 0.8])
def test_bad_arguments_are_refused_in_one_line(backend, gamma):
    for change, cause in BAD_ARGUMENTS:
        with pytest.raises(qdqaem.InputError, match=cause) as refusal:
            backend.weights(**{"energies": ENERGIES, "beta": 1.0, "gamma": gamma, **change})
        assert "\n" not in str(refusal.value)


TABLES = arrays(
    np.float64,
    array_shapes(min_dims=2, max_dims=2, max_side=5),
    elements=st.floats(-50, 50) | st.floats(-1e8, 1e8) | st.just(np.inf),
).filter(lambda table: np.isfinite(table).any(axis=1).all())


@pytest.mark.parametrize("name", NOISELESS)
@settings(max_examples=15)
@given(TABLES, st.floats(0.01, 1), st.floats(0, 10), st.sampled_from(MIXER_NAMES))
def test_any_table_gives_weights_that_do_not_depend_on_other_rows(name, table, beta, gamma, mixer):
    step = {"beta": beta, "gamma": gamma, "mixer": mixer}
    whole, last = (fresh(name).weights(rows, **step) for rows in (table, table[-1:]))
    assert_well_formed(whole, table.shape)
    assert not whole.responsibilities[np.isinf(table)].any()
    np.testing.assert_allclose(last.responsibilities, whole.responsibilities[-1:], 0, 1e-12)
    np.testing.assert_allclose(last.log_partition, whole.log_partition[-1:], 1e-14, 1e-12)


@pytest.mark.parametrize("name", NOISELESS)
@settings(max_examples=10)
@given(arrays(np.float64, (2, 5), elements=st.floats(-5, 5)), st.floats(0.1, 1), st.floats(0, 3))
def test_turning_the_ring_and_trading_beta_for_scale_change_nothing(name, table, beta, gamma):
    plain = fresh(name).weights(table, beta=beta, gamma=gamma)
    turned = fresh(name).weights(beta * np.roll(table, 2, axis=1), beta=1.0, gamma=beta * gamma)
    expected = np.roll(plain.responsibilities, 2, axis=1)
    np.testing.assert_allclose(turned.responsibilities, expected, 0, 1e-9)
    np.testing.assert_allclose(turned.log_partition, plain.log_partition, 0, 1e-9)
