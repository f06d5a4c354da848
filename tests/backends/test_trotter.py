import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import logsumexp

from qdqaem import ExpmBackend, InputError, TrotterBackend
from qdqaem.mixers import mixer_matrix


@given(
    size=st.integers(1, 9),
    steps=st.integers(1, 21),
    order=st.sampled_from([1, 2]),
    seed=st.integers(0, 999),
)
def test_equals_the_factors_multiplied_one_by_one(formula_diagonal, size, steps, order, seed):
    rng = np.random.default_rng(seed)
    energies, mixer = rng.normal(3, 3, size), rng.normal(size=(size, size))
    mixer += mixer.T
    beta, gamma = rng.uniform(0.1, 2, 2)
    diagonal = formula_diagonal(energies, beta, gamma, mixer, steps, order)

    backend = TrotterBackend(steps, order=order)
    weights = backend.weights([energies], beta=beta, gamma=gamma, mixer=mixer)
    np.testing.assert_allclose(weights.responsibilities[0], diagonal / diagonal.sum(), atol=1e-11)
    assert weights.log_partition[0] == pytest.approx(np.log(diagonal.sum()), abs=1e-10)
    assert weights.diagnostics == {"steps": steps, "power": 1} | {
        key: 1 for key in weights.diagnostics if "doubt" in key
    }


@pytest.mark.parametrize("order", [1, 2])
def test_error_falls_with_the_order_of_the_formula(order):
    energies = np.random.default_rng(0).exponential(2, (30, 5))
    exact = ExpmBackend().weights(energies, beta=1, gamma=1.2).responsibilities
    coarse, fine = (
        TrotterBackend(steps, order=order).weights(energies, beta=1, gamma=1.2).responsibilities
        for steps in (16, 64)
    )
    ratio = np.abs(coarse - exact).mean() / np.abs(fine - exact).mean()
    assert ratio == pytest.approx(4**order, rel=0.05)


def test_partition_functions_beyond_the_range_of_floats():
    # Equal energies commute with the mixer, so the formula is exact.
    mixer = -mixer_matrix("complete", 40)
    energies = np.repeat([[-1e6], [1e6]], 40, axis=1)
    weights = TrotterBackend(1001).weights(energies, beta=1, gamma=100, mixer=mixer)
    expected = logsumexp(-100 * np.linalg.eigvalsh(mixer)) - energies[:, 0]
    np.testing.assert_allclose(weights.log_partition, expected, rtol=1e-12)
    np.testing.assert_allclose(weights.responsibilities, 1 / 40)


def test_a_lone_possible_state_survives_steps_whose_product_underflows():
    energies = [[0.0] + [np.inf] * 3]
    mixer = -mixer_matrix("complete", 4)
    weights = TrotterBackend(2048).weights(energies, beta=1, gamma=500, mixer=mixer)
    np.testing.assert_array_equal(weights.responsibilities, [[1, 0, 0, 0]])
    staying = expm(-500 / 4096 * mixer)[0, 0]
    assert weights.log_partition[0] == pytest.approx(4096 * np.log(staying))


def test_blocks_of_points_do_not_mix():
    energies = np.random.default_rng(0).normal(size=(200, 32))
    together = TrotterBackend(5).weights(energies, beta=1, gamma=1)
    alone = TrotterBackend(5).weights(energies[-1:], beta=1, gamma=1)
    np.testing.assert_allclose(together.responsibilities[-1:], alone.responsibilities, rtol=1e-12)
    np.testing.assert_allclose(together.log_partition[-1:], alone.log_partition, rtol=1e-12)


def test_steps_too_coarse_for_double_precision_are_refused():
    step = {"energies": [[1e4, 0.0]], "beta": 1, "gamma": 1, "mixer": np.diag([0.0, 200.0])}
    with pytest.raises(InputError, match="raise steps"):
        TrotterBackend(1).weights(**step)
    assert TrotterBackend(16).weights(**step).log_partition[0] == pytest.approx(-200)


@pytest.mark.parametrize(
    "settings",
    [{"steps": 0}, {"steps": 2.5}, {"steps": "many"}, {"order": 3}, {"tolerance": 0}],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        TrotterBackend(**settings)
