"""ExactBackend and ExpmBackend against mpmath.

At a gap of 1e8, plain `scipy.linalg.expm` and `numpy.linalg.eigh` are themselves off by about 1e-8,
and neither resolves small weights, so neither can be the judge here.
"""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdqaem import ExactBackend, ExpmBackend
from qdqaem.mixers import MIXER_NAMES, mixer_matrix

BACKENDS = [ExactBackend(), ExpmBackend()]


@mpmath.workdps(60)
def truth(energies, beta, gamma, matrix):
    """The weights and ln Z of one point."""
    possible = np.flatnonzero(np.isfinite(energies))
    hamiltonian = mpmath.diag([float(energies[state]) for state in possible])
    hamiltonian += gamma * mpmath.matrix(matrix[np.ix_(possible, possible)].tolist())
    values, vectors = mpmath.eigsy(beta * hamiltonian)
    factors = [mpmath.exp(-value) for value in values]
    partition = mpmath.fsum(factors)
    weights = np.zeros(len(energies))
    for row, state in enumerate(possible):
        weights[state] = mpmath.fdot([entry**2 for entry in vectors[row, :]], factors) / partition
    return weights, float(mpmath.log(partition))


def assert_true_to_nine_digits(energies, beta, gamma, matrix):
    weights, log_partition = truth(energies, beta, gamma, matrix)
    for backend in BACKENDS:
        result = backend.weights([energies], beta=beta, gamma=gamma, mixer=matrix)
        np.testing.assert_allclose(result.responsibilities[0], weights, rtol=0, atol=1e-9)
        assert result.log_partition[0] == pytest.approx(log_partition, rel=1e-15, abs=1e-9)


ENERGY = st.floats(-30, 30) | st.floats(0, 8).map(lambda power: 10**power) | st.just(np.inf)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", MIXER_NAMES)
@given(
    energies=st.lists(ENERGY, min_size=1, max_size=10).filter(lambda row: min(row) < np.inf),
    beta=st.floats(0.01, 1),
    gamma=st.floats(-4, 2).map(lambda power: 10**power),
)
def test_any_point(name, sign, energies, beta, gamma):
    assert_true_to_nine_digits(energies, beta, gamma, sign * mixer_matrix(name, len(energies)))


@pytest.mark.parametrize("gamma", [1.2, 100.0, 499.0, 5000.0])
@pytest.mark.parametrize("name", MIXER_NAMES)
@pytest.mark.parametrize(
    "energies",
    [
        [0, 1e-6, 0],  # An odd ring's lowest eigenvalue is double.
        [0, 0.1, 0.2, 0.1, 0.3],
        [0, 1, 1e8, 0.5, 0.7, 1e8],  # Two wells that barely see each other.
        [1e8, 1e8 + 1, 1e8 - 2, np.inf],
        [0, *[1e8] * 16, 1],
        [np.inf] * 16 + [3],
        [0, 1e15, 1e29, 1e31, 1e40],
    ],
)
def test_hard_points(energies, name, gamma):
    assert_true_to_nine_digits(energies, 1.0, gamma, mixer_matrix(name, len(energies)))


@pytest.mark.parametrize("gamma", [0.01, 1.2, 30.0])
@pytest.mark.parametrize("gap", [50.0, 1e3, 1e6, 1e10])
@pytest.mark.parametrize("name", MIXER_NAMES)
def test_a_far_neighbour_keeps_its_relative_accuracy(name, gap, gamma):
    energies = [0, gap, 2 * gap, 3 * gap, 1.5 * gap]
    matrix = mixer_matrix(name, 5)
    neighbours = matrix[0] != 0
    tolerance = max(1e-7, 2e-8 / gamma) if name == "complete" else 1e-7
    expected = truth(energies, 1.0, gamma, matrix)[0]
    for backend in BACKENDS:
        actual = backend.weights([energies], beta=1.0, gamma=gamma, mixer=name).responsibilities[0]
        np.testing.assert_allclose(actual[neighbours], expected[neighbours], rtol=tolerance)


@pytest.mark.parametrize("gap", [1e2, 1e3, 1e5, 1e8])
@pytest.mark.parametrize("name", ["ring", "hypercube"])
def test_the_error_beyond_the_neighbours_falls_as_the_gap_cubed(name, gap):
    energies = gap * np.array([0, 1, 2, 1.5, 3, 1.2, 2.5, 1.1])
    matrix = mixer_matrix(name, 8)
    beyond = (matrix[0] == 0) & (energies > 0)
    expected = truth(energies, 1.0, 1.0, matrix)[0]
    for backend in BACKENDS:
        actual = backend.weights([energies], beta=1.0, gamma=1.0, mixer=name).responsibilities[0]
        assert np.abs(actual - expected)[beyond].max() < 2e-8 / gap**3


@pytest.mark.parametrize("gamma", [1e-30, 2e-15, 1e-12])
@pytest.mark.parametrize("name", MIXER_NAMES)
def test_a_faint_mixer_leaves_the_exponential_tail(name, gamma):
    energies = [0, 20, 35, *[1e8] * 9, np.inf]
    expected = truth(energies, 1.0, gamma, mixer_matrix(name, 13))[0]
    actual = ExactBackend().weights([energies], beta=1.0, gamma=gamma, mixer=name)
    np.testing.assert_allclose(actual.responsibilities[0], expected, rtol=1e-9, atol=1e-30)
