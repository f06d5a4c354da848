from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from qdqaem.circuits.formula import Scaling
from qdqaem.errors import InputError
from qdqaem.measured.counts import Tally
from qdqaem.measured.decode import weights_from_shares, weights_from_shots


def scaling(*state_factors):
    return Scaling(np.full(len(state_factors), 2.0), np.array(state_factors))


def tally(counts, shots):
    return Tally.ideal(np.array(counts, dtype=float), np.array(shots))


def test_counts_are_weighted_by_the_last_factor_and_scaled_by_each_points_shots():
    bound = scaling([1, 0.5], [1, 1])
    weights = weights_from_shots(
        tally([[30, 20], [-2.5, 10]], [100, 50]), bound, np.zeros((2, 2)), 1.0
    )
    np.testing.assert_allclose(weights.responsibilities, [[0.75, 0.25], [0, 1]])
    np.testing.assert_allclose(weights.log_partition, 2 + np.log([0.4, 0.2]))
    assert weights.diagnostics == {"empty_points": 0}
    assert (weights.stderr > 0).all()


def test_stderr_is_binomial_without_a_last_factor_and_follows_given_variances():
    counts = tally([[3000, 1000]], 10_000)
    arguments = (scaling([1, 1]), np.zeros((1, 2)), 1.0)
    binomial = np.sqrt(0.75 * 0.25 / 4000)
    np.testing.assert_allclose(weights_from_shots(counts, *arguments).stderr, binomial, rtol=1e-3)
    widened = weights_from_shots(replace(counts, variances=4 * counts.counts), *arguments)
    np.testing.assert_allclose(widened.stderr, 2 * binomial, rtol=1e-3)


@pytest.mark.parametrize(("counts", "shots"), [([0, 0], 8), ([0, 3], 8), ([0, 0], 0)])
def test_a_point_with_no_shot_on_a_likely_state_gets_the_classical_weights(counts, shots):
    energies = np.array([[1.0, 41.0]])
    weights = weights_from_shots(tally([counts], shots), scaling([1, np.exp(-10)]), energies, 0.5)
    np.testing.assert_allclose(weights.responsibilities, softmax(-0.5 * energies, axis=1))
    np.testing.assert_allclose(weights.log_partition, logsumexp(-0.5 * energies))
    np.testing.assert_array_equal(weights.stderr, 0.5)
    assert weights.diagnostics["empty_points"] == 1


def test_probabilities_that_underflow_are_refused():
    with pytest.raises(InputError, match="lower gamma"):
        weights_from_shares(np.zeros((1, 2)), scaling([1, 1]))
