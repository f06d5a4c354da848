import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from qdqaem import GaussianMixture
from qdqaem.search.diagnostics import adjusted_rand_index
from qdqaem.search.display import rival_in_words

pytestmark = pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")


def report(X, n_components):
    return GaussianMixture(n_components, random_state=0).fit(X).result_.search


def test_the_index_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=5000)
    others = np.where(rng.random(5000) < 0.7, labels, rng.integers(4, size=5000))
    ours = adjusted_rand_index(labels, others, np.full(5000, 1 / 5000))
    assert ours == pytest.approx(adjusted_rand_score(labels, others), abs=1e-3)


def test_a_natural_split_on_tied_ratings_is_recorded():
    rng = np.random.default_rng(0)
    low, high = rng.normal(2, 1, (200, 4)), rng.normal(6, 2, (100, 4))
    low[:, 2] = 1
    collapsed = report(np.vstack([low, high]).round().clip(1, 10), 2)["collapsed"]
    assert 2 in collapsed["columns"]
    assert collapsed["lead"] > 50


def test_a_square_can_be_halved_either_way():
    rng = np.random.default_rng(0)
    half = rng.uniform(size=(100, 2))
    rival = report(np.vstack([half, half[:, ::-1]]), 2)["rival"]
    assert rival["agreement"] < 0.6
    assert 0 <= rival["gap"] < rival["chance_gap"] == pytest.approx((2 * 11) ** 0.5, abs=1e-3)
    assert "chance alone can give 4.7" in rival_in_words(rival)


def test_clear_clusters_raise_no_doubt_even_if_rounded(blobs):
    for X in (blobs, load_iris().data):
        seen = report(X, 3)
        assert (seen["collapsed"], seen["rival"]) == (None, None)
