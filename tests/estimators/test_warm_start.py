"""Warm starts on rows that have moved."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from qdqaem import BayesianGaussianMixture, FitWarning, GaussianMixture

pytestmark = pytest.mark.filterwarnings("ignore:the model uses all")

WARM = {"warm_start": True, "effort": 0.05, "random_state": 0}
CLASSES = np.arange(300) // 100
MOVES = {
    "shifted": lambda X: X + 20,
    "far": lambda X: X + 1000,
    "shrunk": lambda X: X / 100,
    "one cluster": lambda X: X + 40 * (CLASSES == 1)[:, None],
}


@pytest.mark.parametrize("move", MOVES.values(), ids=MOVES)
@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("estimator", [GaussianMixture, BayesianGaussianMixture])
def test_the_clusters_are_found_again(blobs, estimator, noise, move):
    model, X = estimator(3, noise=noise, **WARM).fit(blobs), move(blobs)
    labels = model.fit_predict(X)
    assert (adjusted_rand_score(CLASSES, labels), labels.min()) == (1, 0)
    if noise:
        assert ((model.noise_bounds_[0] <= X) & (model.noise_bounds_[1] >= X)).all()


def test_without_a_search_the_user_is_told(blobs):
    model = BayesianGaussianMixture(3, search=None, **WARM).fit(blobs)
    with pytest.warns(FitWarning, match="does not suit these rows.* warm_start=False"):
        model.fit(blobs + 1000)


def test_a_small_move_keeps_the_components_order(blobs):
    model = GaussianMixture(3, **WARM).fit(blobs)
    model.means_ = model.means_[::-1]
    before = model.predict(blobs)
    assert (model.fit_predict(blobs + 2) == before).all()
