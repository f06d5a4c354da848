import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from qdqaem.studies.paper.protocol import STARTS, random_starts, seven_gaussians


@given(st.integers(0, 2**32), st.integers(0, 9))
def test_the_data_are_as_described(seed, draw):
    points, truth = seven_gaussians(seed, draw)
    assert pdist(truth["means"]).min() >= 4
    deviations = np.sqrt(np.linalg.eigvalsh(truth["covariances"]))
    assert 0.5 <= deviations.min() <= deviations.max() <= 1.5
    centred = points.reshape(7, 100, 2) - truth["means"][:, None]
    white = np.linalg.solve(np.linalg.cholesky(truth["covariances"]), centred.mT)
    np.testing.assert_allclose((white @ white.mT).mean(axis=0) / 100, np.eye(2), atol=0.25)


@pytest.mark.parametrize("kind", STARTS)
def test_a_start_depends_only_on_its_number(kind):
    points = seven_gaussians(0, 0)[0]
    first, second = random_starts(points, kind, 0, 0, range(2))
    (alone,) = random_starts(points, kind, 0, 0, [1])
    np.testing.assert_array_equal(alone["means_init"], second["means_init"])
    assert not np.allclose(first["means_init"], second["means_init"])
