import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from qdqaem.kernels.softmax import softmax


@given(st.integers(1, 9), st.integers(1, 300), st.floats(0.1, 5))
def test_it_matches_scipy_and_writes_nothing_past_the_end(n_states, n_points, beta):
    energies = np.random.default_rng(n_points).normal(500, 10, (n_states, n_points))
    weights, guarded = np.empty(energies.shape), np.full(n_points + 8, 7.0)
    assert softmax(energies, beta, weights, guarded[:n_points])
    np.testing.assert_allclose(weights, special.softmax(-beta * energies, axis=0), atol=1e-12)
    np.testing.assert_allclose(guarded[:n_points], special.logsumexp(-beta * energies, axis=0))
    assert (guarded[n_points:] == 7).all()


@pytest.mark.parametrize("point", [0, 70, 130])
@pytest.mark.parametrize("bad", [[0, np.nan], [np.nan, 0], [0, -np.inf], [np.inf, np.inf]])
def test_an_unusable_point_is_noticed_wherever_it_is(point, bad):
    energies = np.zeros((2, 131))
    energies[:, point] = bad
    assert not softmax(energies, 1.0, np.empty((2, 131)), np.empty(131))
