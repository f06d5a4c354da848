import numpy as np
import pytest

from qdqaem import GaussianMixture
from qdqaem.data.rows import Block
from qdqaem.estimators.base import rehearse
from qdqaem.search.starts import START_NAMES, draw_start, from_responsibilities


@pytest.fixture
def family(blobs):
    return rehearse(GaussianMixture(3, search=None, random_state=0), blobs)[0].problem.family


def test_a_start_counts_the_sample_weights(family, blobs):
    weight = np.random.default_rng(0).uniform(0.1, 5, 300)
    start = from_responsibilities(family, Block(blobs, weight), np.repeat(np.eye(3), 100, axis=0))
    np.testing.assert_allclose(start["weights"], weight.reshape(3, 100).sum(axis=1) / weight.sum())
    np.testing.assert_allclose(start["means"][0], np.average(blobs[:100], 0, weight[:100]))


@pytest.mark.parametrize("name", START_NAMES)
def test_no_start_is_singular_even_with_a_component_for_each_row(family, blobs, name):
    start = draw_start(name, family, Block(blobs[::50], None), 6, np.random.default_rng(0))
    assert np.linalg.eigvalsh(start["covariances"]).min() > 1e-3
