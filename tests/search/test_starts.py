import numpy as np
import pytest
from scipy.stats import kstest

from qdqaem import GaussianMixture, InputError, Mixture
from qdqaem.data.rows import Block
from qdqaem.estimators.base import task_and_start
from qdqaem.search.starts import START_NAMES, draw_start, from_responsibilities


@pytest.fixture
def family(blobs):
    return task_and_start(GaussianMixture(3, search=None, random_state=0), blobs)[0].problem.family


def test_a_start_counts_the_sample_weights(family, blobs):
    weight = np.random.default_rng(0).uniform(0.1, 5, 300)
    start = from_responsibilities(family, Block(blobs, weight), np.repeat(np.eye(3), 100, axis=0))
    np.testing.assert_allclose(start["weights"], weight.reshape(3, 100).sum(axis=1) / weight.sum())
    np.testing.assert_allclose(start["means"][0], np.average(blobs[:100], 0, weight[:100]))


@pytest.mark.parametrize("name", START_NAMES)
def test_no_start_is_singular_even_with_a_component_for_each_row(family, blobs, name):
    start = draw_start(name, family, Block(blobs[::50], None), 6, np.random.default_rng(0))
    assert np.linalg.eigvalsh(start["covariances"]).min() > 1e-3


def test_a_box_start_has_uniform_means_unit_covariances_and_equal_weights(blobs, covariance_type):
    X = blobs * [1, 50] + 1000
    options = {"covariance_type": covariance_type, "init_params": "box", "search": None}
    start = task_and_start(GaussianMixture(200, random_state=0, **options), X)[1]
    np.testing.assert_allclose(start["weights"], 1 / 200)
    unit = np.eye(2) if covariance_type in ("full", "tied") else 1.0
    np.testing.assert_allclose(start["covariances"] - unit, 0, atol=1e-9)
    for column in ((start["means"] - X.min(axis=0)) / np.ptp(X, axis=0)).T:
        assert kstest(column, "uniform").pvalue > 0.01


def test_a_box_means_nothing_to_a_family_without_covariances():
    with pytest.raises(InputError, match="poisson family has no means and covariances"):
        Mixture(2, family="poisson", init_params="box").fit([[1], [2], [9]])
