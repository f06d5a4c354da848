import numpy as np
import pytest
from scipy.linalg import expm

from qdqaem import ExpmBackend
from qdqaem.mixers import MIXER_NAMES, mixer_matrix


@pytest.mark.parametrize("name", MIXER_NAMES)
def test_it_is_the_definition(name):
    energies = np.random.default_rng(0).normal(size=(6, 5)) * 3
    result = ExpmBackend().weights(energies, beta=0.7, gamma=1.2, mixer=name)
    for row, weights, log_partition in zip(
        energies, result.responsibilities, result.log_partition, strict=True
    ):
        density = expm(-0.7 * (np.diag(row) + 1.2 * mixer_matrix(name, 5)))
        np.testing.assert_allclose(weights, np.diag(density) / np.trace(density), atol=1e-13)
        assert log_partition == pytest.approx(np.log(np.trace(density)), abs=1e-13)


def test_rows_in_a_later_block_get_their_own_answers():
    energies = np.random.default_rng(1).normal(size=(70, 128))
    whole = ExpmBackend().weights(energies, beta=1.0, gamma=0.1)
    last = ExpmBackend().weights(energies[-2:], beta=1.0, gamma=0.1)
    np.testing.assert_allclose(whole.responsibilities[-2:], last.responsibilities, atol=1e-14)
    np.testing.assert_allclose(whole.log_partition[-2:], last.log_partition, atol=1e-13)
