"""Small inputs that mixture libraries get wrong."""

from functools import partial

import numpy as np
import pytest
from sklearn import mixture

from qdqaem import FitWarning, GaussianMixture, InputError

CENTRES = np.array([[0, 0], [8, 0], [0, 8]])


@pytest.fixture
def make(covariance_type):
    return partial(GaussianMixture, n_components=3, covariance_type=covariance_type, random_state=0)


def distance_to_centres(means):
    return np.linalg.norm(means[:, None] - CENTRES, axis=2).min(axis=0).max()


def test_far_from_the_origin(make, blobs):
    near, far = make().fit(blobs), make().fit(blobs + 1e9)
    np.testing.assert_array_equal(far.predict(blobs + 1e9), near.predict(blobs))
    np.testing.assert_allclose(far.means_ - 1e9, near.means_, atol=1e-5)
    np.testing.assert_allclose(far.covariances_, near.covariances_, atol=1e-5)


@pytest.mark.parametrize("factor", [1e-5, 1e8, (100, 1)])
def test_other_units(make, blobs, factor):
    if make().covariance_type == "spherical" and not np.isscalar(factor):
        factor = factor[0]
    plain, scaled = make().fit(blobs), make().fit(blobs * factor)
    np.testing.assert_array_equal(scaled.predict(blobs * factor), plain.predict(blobs))
    shift = -300 * np.log(np.ones(2) * factor).sum()
    assert scaled.log_likelihood_ == pytest.approx(plain.log_likelihood_ + shift, abs=1e-6)


@pytest.mark.parametrize("covariance_type", ["full", "tied", "diag"])
def test_a_collinear_column(blobs, covariance_type):
    model = GaussianMixture(3, covariance_type=covariance_type, random_state=0)
    labels = model.fit_predict(blobs)
    with pytest.warns(FitWarning, match=r"collinear columns \(x0, x2\)"):
        same = model.fit_predict(np.column_stack([blobs, 1e6 * blobs[:, 0]]))
    np.testing.assert_array_equal(same, labels)
    assert model.converged_
    assert model.result_.flaw is None


@pytest.mark.parametrize("value", [0, 0.1, 1e9 + 0.1])
def test_a_constant_column(make, blobs, value):
    X = np.column_stack([blobs, np.full(300, value)])
    with pytest.warns(FitWarning, match=r"constant columns \(x2\)"):
        model = make().fit(X)
    np.testing.assert_array_equal(model.predict(X), make().fit_predict(blobs))
    assert np.isfinite(model.score(X))
    assert model.result_.flaw is None


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_float32_rows_far_apart(make):
    model = make(n_components=2, reg_covar=0.1).fit(np.array([[9999], [0]], dtype=np.float32))
    np.testing.assert_allclose(model.means_.ravel(), [0, 9999], atol=1e-9)
    np.testing.assert_allclose(model.covariances_, 0.1)


def test_more_components_than_distinct_rows(make):
    with pytest.raises(InputError, match="only 2 distinct rows"):
        make().fit(np.repeat([[5.0], [9.0]], 20, axis=0))


@pytest.mark.parametrize("search", ["auto", None])
@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_a_warm_start_on_shifted_data(make, blobs, search):
    model = make(warm_start=True, search=search).fit(blobs).fit(blobs + 1000)
    assert (np.abs(model.means_ - 1004) < 8).all()


def test_weights_that_do_not_sum_to_one(make, blobs):
    with pytest.raises(InputError, match="do not sum to 1"):
        make(weights_init=[2, 1, 1]).fit(blobs)


@pytest.mark.parametrize("seed", range(3))
def test_slow_convergence_is_not_cut_short(seed):
    X = np.random.default_rng(seed).normal(size=(400, 1)) + np.repeat([[0], [2]], [300, 100], 0)
    tight = mixture.GaussianMixture(2, tol=1e-10, max_iter=100_000, random_state=0).fit(X)
    assert GaussianMixture(2, random_state=0).fit(X).log_likelihood_ > 400 * tight.score(X) - 0.1


@pytest.mark.parametrize("algorithm", ["em", "dsaem", "dqaem"])
@pytest.mark.parametrize("spread", [0, 1e-6, 1e-2])
def test_components_started_together_separate(make, blobs, algorithm, spread):
    means = blobs.mean(axis=0) + spread * np.random.default_rng(0).normal(size=(3, 2))
    shape = make().fit(blobs).covariances_.shape
    wide = 15 * (np.ones(shape) * np.eye(2) if shape[-2:] == (2, 2) else np.ones(shape))
    model = make(
        means_init=means, covariances_init=wide, weights_init=[1 / 3] * 3, algorithm=algorithm
    )
    assert distance_to_centres(model.fit(blobs).means_) < 0.5


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("search", ["auto", None])
@pytest.mark.parametrize("max_iter", [0, 1, 3, 1000])
def test_results_belong_to_the_returned_parameters(make, blobs, max_iter, search):
    model = make(max_iter=max_iter, search=search, init_params="random_from_data")
    np.testing.assert_array_equal(model.fit_predict(blobs), model.predict(blobs))
    assert model.lower_bound_ == pytest.approx(model.score(blobs), rel=1e-12)
    assert model.log_likelihood_ == pytest.approx(300 * model.score(blobs), rel=1e-12)
    assert model.n_iter_ <= max_iter


@pytest.mark.parametrize("search", ["auto", None])
def test_weights_are_copies(make, blobs, search):
    X, weight = blobs / [3, 2] + blobs[::-1] / 4, np.random.default_rng(0).integers(4, size=300)
    copies = np.repeat(X, weight, axis=0)
    X[weight == 0] = 1e12
    weighted, repeated = make(search=search), make(search=search).fit(copies)
    weighted.fit(X, sample_weight=weight)
    for name in ("weights_", "means_", "covariances_", "log_likelihood_", "lower_bound_"):
        np.testing.assert_allclose(getattr(weighted, name), getattr(repeated, name), atol=1e-8)
    assert weighted.bic(X, sample_weight=weight) == pytest.approx(repeated.bic(copies))


@pytest.mark.parametrize("init_params", ["kmeans", "k-means++", "random", "random_from_data"])
def test_missing_cells_and_an_empty_row(make, blobs, init_params):
    blobs[np.random.default_rng(1).random(blobs.shape) < 0.1] = np.nan
    blobs[7] = np.nan
    model = make(init_params=init_params).fit(blobs)
    assert distance_to_centres(model.means_) < 0.5
    np.testing.assert_allclose(model.predict_proba(blobs)[7], model.weights_)
    np.testing.assert_allclose(model.impute(blobs)[7], model.weights_ @ model.means_)


def test_bic_counts_the_free_parameters():
    X = np.random.default_rng(0).normal(size=(100, 4))
    model = GaussianMixture(3, covariance_type="diag", search=None, random_state=0).fit(X)
    assert (model.bic(X) + 2 * model.log_likelihood_) / np.log(100) == pytest.approx(26)


def test_more_columns_than_rows():
    X = np.random.default_rng(0).normal(size=(30, 50))
    with pytest.warns(FitWarning, match="needs 51; use fewer components or BayesianGaussian"):
        model = GaussianMixture(2, random_state=0).fit(X)
    assert np.isfinite(model.score(X))
    assert model.converged_


def test_a_very_distant_row(make, blobs):
    probabilities = make().fit(blobs).predict_proba([[1e6, -1e6]])
    assert probabilities.sum() == pytest.approx(1)
