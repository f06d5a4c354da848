"""ExactBackend and the kernels behind it. test_high_precision.py checks them against mpmath."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from qdqaem import ExactBackend, ExpmBackend, InputError
from qdqaem.estep import exact
from qdqaem.mixers import MIXER_NAMES, mixer_matrix
from qdqaem.parallel import thread_limit

SEEDS = st.integers(0, 2**32)


def weights(energies, gamma=1.2, mixer="ring", beta=1.0):
    return ExactBackend().weights(energies, beta=beta, gamma=gamma, mixer=mixer)


def wild_energies(seed, n_points, n_states):
    """Rows whose spread runs from 1e-3 to 1e8, with a tenth of the states impossible."""
    random = np.random.default_rng(seed)
    energies = random.random((n_points, n_states)) * np.geomspace(1e-3, 1e8, n_points)[:, None]
    energies[random.random(energies.shape) < 0.1] = np.inf
    energies[:, 0] = 0
    return random.permuted(energies, axis=1)


def assert_matches_reference(energies, gamma, mixer, beta=1.0):
    actual = weights(energies, gamma, mixer, beta)
    expected = ExpmBackend().weights(energies, beta=beta, gamma=gamma, mixer=mixer)
    assert actual.responsibilities.min() >= 0
    np.testing.assert_allclose(actual.responsibilities, expected.responsibilities, 0, 1e-9)
    np.testing.assert_allclose(actual.log_partition, expected.log_partition, 0, 1e-9)


def assert_identical(actual, expected, rows=slice(None)):
    assert np.array_equal(actual.responsibilities, expected.responsibilities[rows])
    assert np.array_equal(actual.log_partition, expected.log_partition[rows])


@pytest.mark.parametrize("name", MIXER_NAMES)
@given(SEEDS, st.integers(1, 34), st.floats(-3, 2), st.sampled_from([1, -1]), st.floats(0.01, 1))
def test_named_mixers_of_either_sign_match_the_reference(name, seed, size, power, sign, beta):
    mixer = sign * mixer_matrix(name, size)
    assert_matches_reference(wild_energies(seed, 11, size), 10**power / beta, mixer, beta)


@given(SEEDS, st.integers(1, 20), st.floats(-3, 2))
def test_any_symmetric_mixer_matches_the_reference(seed, size, power):
    square = np.random.default_rng(seed).normal(size=(size, size))
    assert_matches_reference(wild_energies(seed, 11, size), 10**power, (square + square.T) / 2)


@given(SEEDS, st.integers(2, 40), st.floats(0, 0.5), st.floats(-3, 2))
def test_any_sparse_mixer_matches_the_reference(seed, size, density, power):
    random = np.random.default_rng(seed)
    square = random.normal(size=(size, size)) * (random.random((size, size)) < density)
    assert_matches_reference(wild_energies(seed, 5, size), 10**power, (square + square.T) / 2)


@pytest.mark.parametrize("gamma", [0.01, 1.2, 100.0])
def test_a_large_dense_mixer_matches_the_reference_by_every_route(gamma):
    random = np.random.default_rng(0)
    square = random.normal(size=(110, 110))
    mixer = (square + square.T) / 2
    energies = random.random((5, 110)) * np.array([1, 500, 9e4, 1e8, 30])[:, None]
    energies[4, 7] = np.inf
    assert_matches_reference(energies, gamma, mixer, beta=0.9)
    assert_identical(weights(energies[1:3], gamma, mixer), weights(energies, gamma, mixer), [1, 2])
    energies[2, 0] = np.nan
    with pytest.raises(InputError, match="row 2 "):
        weights(energies, gamma, mixer)


@pytest.mark.parametrize(
    ("name", "size"), [("ring", 255), ("ring", 256), ("complete", 256), ("hypercube", 256)]
)
@pytest.mark.parametrize("strength", [1.5, 100.0, -100.0])
def test_the_largest_promised_size(name, size, strength):
    mixer = np.sign(strength) * mixer_matrix(name, size)
    assert_matches_reference(wild_energies(0, 4, size), abs(strength), mixer)


@pytest.mark.parametrize("size", [3, 8, 255, 2001])
@pytest.mark.parametrize("strength", [1.5, 100.0, -100.0])
def test_equal_energies_give_the_rings_own_spectrum(size, strength):
    result = weights(
        np.zeros((1, size)), abs(strength), np.sign(strength) * mixer_matrix("ring", size)
    )
    spectrum = 2 * strength * np.cos(2 * np.pi * np.arange(size) / size)
    np.testing.assert_allclose(result.responsibilities, 1 / size, rtol=1e-9)
    assert result.log_partition[0] == pytest.approx(logsumexp(-spectrum), abs=1e-9)


@pytest.mark.parametrize("name", ["ring", "complete"])
@pytest.mark.parametrize(("size", "gamma"), [(7, 1.5), (21, 1.0), (57, 0.5), (128, 0.1)])
def test_errors_stay_small_when_all_states_err_alike(name, size, gamma):
    """One occupied state leaves the most slack, and equal gaps make the errors add up."""
    energies = np.repeat(np.geomspace(1, 300, 12)[:, None], size, axis=1)
    energies[:, 0] = 0
    assert_matches_reference(energies, gamma, name)


@pytest.mark.parametrize("name", MIXER_NAMES)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_strongest_allowed_mixer_still_gives_weights(name, sign):
    energies, mixer = wild_energies(0, 12, 5), sign * mixer_matrix(name, 5)
    expected = ExpmBackend().weights(energies, beta=1.0, gamma=1e6, mixer=mixer).responsibilities
    np.testing.assert_allclose(weights(energies, 1e6, mixer).responsibilities, expected, atol=1e-7)


@pytest.mark.parametrize("name", ["ring", "complete"])
@pytest.mark.parametrize("multiple", [-1.0, 0.25, -0.3])
def test_multiples_of_ring_and_complete_avoid_the_general_kernel(monkeypatch, name, multiple):
    monkeypatch.delattr(exact, "_general_plan")
    assert_matches_reference(wild_energies(0, 9, 41), 1.2, multiple * mixer_matrix(name, 41))


def test_a_mixer_changed_in_place_is_read_again():
    energies, mixer = wild_energies(0, 9, 6), mixer_matrix("ring", 6)
    assert_matches_reference(energies, 1.2, mixer)
    mixer[0, 3] = mixer[3, 0] = 1e-3
    assert_matches_reference(energies, 1.2, mixer)


@pytest.mark.parametrize("mixer", [np.zeros((4, 4)), np.diag([1.0, -2, 0, 3]), -np.eye(4)])
def test_mixers_that_mix_nothing(mixer):
    assert_matches_reference(wild_energies(0, 9, 4), 7.0, mixer)


@pytest.mark.parametrize("name", MIXER_NAMES)
@given(SEEDS, st.integers(1, 12), st.sampled_from([0.0, 1.2, 60.0]))
def test_a_point_does_not_depend_on_its_neighbours(name, seed, size, gamma):
    energies = wild_energies(seed, 21, size)
    whole = weights(energies, gamma, name)
    random = np.random.default_rng(seed)
    rows = random.permutation(21)[: random.integers(1, 21)]
    assert_identical(weights(energies[rows], gamma, name), whole, rows)


@pytest.mark.parametrize(("name", "gamma"), [("ring", 0.0), *((name, 5.0) for name in MIXER_NAMES)])
def test_blocks_and_threads_change_nothing(name, gamma):
    energies = wild_energies(0, 70_001, 5)
    with thread_limit(1):
        serial = weights(energies, gamma, name)
    with thread_limit(3):
        assert_identical(weights(energies, gamma, name), serial)
    rows = slice(3, None, 100)
    assert_identical(weights(energies[rows], gamma, name), serial, rows)


@pytest.mark.parametrize(("name", "gamma"), [("ring", 0.0), *((name, 5.0) for name in MIXER_NAMES)])
@pytest.mark.parametrize("n_points", [19, 70_001])
@pytest.mark.parametrize("bad", [[0, 0, np.nan, 0, 0], [0, -np.inf, 0, 0, 0], [np.inf] * 5])
def test_every_kernel_notices_a_bad_last_row(name, gamma, n_points, bad):
    energies = np.zeros((n_points, 5))
    energies[-1] = bad
    with pytest.raises(InputError, match=f"row {n_points - 1} "):
        weights(energies, gamma, name)


def test_every_layout_gives_the_same_bits_without_compiling_again():
    energies = wild_energies(0, 20, 6).astype(np.float32).astype(np.float64)
    expected = weights(energies)
    frozen = np.asfortranarray(energies)
    frozen.flags.writeable = False
    strided = np.repeat(energies, 2, axis=1)[:, ::2]
    for variant in (frozen, strided, energies.astype(np.float32), energies.astype(">f8")):
        assert_identical(weights(variant, beta=1, gamma=np.float64(1.2)), expected)
    assert len(exact.ring.signatures) == 1


def test_fortran_ordered_energies_are_not_copied():
    energies = np.asfortranarray(wild_energies(0, 5000, 10))
    weights(energies)
    tracemalloc.start()
    try:
        result = weights(energies)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.responsibilities.flags.f_contiguous
    assert peak < 1.5 * energies.nbytes
