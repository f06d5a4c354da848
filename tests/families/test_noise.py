"""The noise component on tables that have no outliers, or little else."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

from qdqaem import BayesianGaussianMixture, FitWarning, GaussianMixture

pytestmark = pytest.mark.filterwarnings("ignore:the model uses all")

NOISY = {"noise": True, "effort": 0.1, "random_state": 0}
both_models = pytest.mark.parametrize("model", [GaussianMixture, BayesianGaussianMixture])
rng = np.random.default_rng


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize(
    "X", [rng(0).random((100, 3)), rng(0).integers(1, 6, (300, 2)), rng(0).integers(0, 2, (200, 4))]
)
def test_a_flat_table_has_no_outliers(X, k):
    model = BayesianGaussianMixture(k, **NOISY).fit(X)
    assert np.isfinite(model.score(X))
    assert model.predict(X).min() == 0


def test_noise_that_takes_every_row_leaves_a_finite_model_and_a_warning():
    X = rng(0).random((100, 3))
    model = BayesianGaussianMixture(1, warm_start=True, search=None, **NOISY).fit(X)
    model.noise_bounds_ = np.array([np.zeros(3), np.ones(3)])
    model.weights_ = np.array([0.01, 0.99])
    with pytest.warns(FitWarning, match="the noise has taken 100% of the rows"):
        assert model.fit(X).score(X) == pytest.approx(0, abs=1e-3)


@both_models
def test_ratings_are_not_noise(model):
    X = (np.repeat([[2], [4]], 150, axis=0) + 0.8 * rng(0).normal(size=(300, 5))).round().clip(1, 5)
    assert (model(2, **NOISY).fit_predict(X) == -1).sum() <= 2


def test_wine_keeps_its_clusters_and_loses_its_outliers():
    X, classes = load_wine(return_X_y=True)
    model = BayesianGaussianMixture(3, **NOISY | {"effort": 0.5})
    labels = model.fit_predict(X)
    assert (labels == -1).sum() <= 2
    assert adjusted_rand_score(classes, labels) > 0.9
    outliers = X.mean(axis=0) + X.std(axis=0) * rng(0).uniform(-6, 6, (5, 13))
    assert (model.predict(outliers) == -1).all()
    assert (model.fit_predict(np.vstack([X, outliers]))[-5:] == -1).all()


def test_a_small_loose_cluster_is_not_left_to_the_noise(shared_data):
    coffee = pd.read_csv(shared_data / "labelled" / "coffee.csv")
    varieties = coffee.pop("label")
    labels = BayesianGaussianMixture(2, noise=True, random_state=0).fit_predict(coffee)
    assert (adjusted_rand_score(varieties, labels), labels.min()) == (1, 0)


@both_models
def test_a_background_among_the_clusters_keeps_its_own_box(blobs, model):
    X = np.vstack([blobs, rng(1).uniform(-3, 11, (150, 2))])
    fit = model(3, **NOISY).fit(X)
    assert fit.weights_[-1] == pytest.approx(1 / 3, abs=0.05)
    np.testing.assert_allclose(fit.noise_bounds_, [X.min(axis=0), X.max(axis=0)])


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
@pytest.mark.parametrize("model", [GaussianMixture, BayesianGaussianMixture])
@pytest.mark.parametrize(("kind", "n_constant"), [("full", 8), ("diag", 8), ("spherical", 1)])
def test_constant_columns_do_not_change_which_rows_are_noise(model, kind, n_constant):
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(size=(60, 2)), rng.normal(8, 1, (60, 2)), [[40, -30], [-35, 25]]])
    padded = np.c_[X, np.ones((len(X), n_constant))]
    fitted = model(2, noise=True, covariance_type=kind, search=None, random_state=0).fit(padded)
    assert np.flatnonzero(fitted.predict(padded) < 0).tolist() == [120, 121]


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_a_table_of_equal_rows_is_one_cluster():
    model = BayesianGaussianMixture(1, noise=True, prune=False, search=None)
    assert not model.fit_predict(np.ones((30, 4))).any()
