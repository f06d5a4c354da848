import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from qdqaem import FitWarning, GaussianMixture
from qdqaem.data.rows import MemoryRows
from qdqaem.data.summary import summarise
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.gaussian.matrix import _BLAS_COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def prepared(X, covariance_type="full", **options):
    rows = MemoryRows(X)
    return GaussianFamily(covariance_type, **options).prepared(rows, summarise(rows))


def m_step(family, X, shares, near=None):
    near = near or family.initial(shares.shape[1])
    return family.update(family.statistics(X, shares, near), near)


def components(family, parameters):
    matrices = family.structure.matrices(parameters["covariances"], parameters["means"])
    return list(zip(parameters["weights"], parameters["means"], matrices, strict=True))


@given(n_columns=st.integers(1, 13), n_rows=st.integers(40, 110), seed=st.integers(0, 99))
def test_energies_are_marginal_densities(covariance_type, n_columns, n_rows, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_columns)) @ (np.eye(n_columns) + 0.3)
    parameters = m_step(prepared(X, covariance_type), X, rng.dirichlet([1, 1], n_rows))
    family = GaussianFamily(covariance_type)
    X[:4][rng.random((4, n_columns)) < 0.4] = np.nan
    energies = family.energies(X, parameters)
    for k, (weight, mean, covariance) in enumerate(components(family, parameters)):
        expected = multivariate_normal(mean, covariance).logpdf(X[4:]) + np.log(weight)
        np.testing.assert_allclose(-energies[4:, k], expected, atol=1e-9)
        for row, energy in zip(X[:4], energies[:4, k], strict=True):
            seen = ~np.isnan(row)
            density = 0
            if seen.any():
                density = multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(
                    row[seen]
                )
            assert -energy == pytest.approx(density + np.log(weight), abs=1e-9)


@pytest.mark.parametrize("n_columns", [1, 2, 3, 4, 5, 8, 11, 70, _BLAS_COLUMNS])
def test_m_step_is_the_weighted_covariance_on_every_code_path(n_columns):
    rng = np.random.default_rng(n_columns)
    X, shares = rng.normal(size=(1203, n_columns)) + 1e7, rng.dirichlet([1, 1], 1203)
    parameters = m_step(prepared(X), X, shares)
    for k in range(2):
        expected = np.atleast_2d(np.cov((X - 1e7).T, aweights=shares[:, k], bias=True))
        np.testing.assert_allclose(parameters["covariances"][k], expected, atol=1e-12)
        factor = parameters["precisions_cholesky"][k]
        np.testing.assert_allclose(factor @ factor.T @ expected, np.eye(n_columns), atol=1e-10)


@pytest.mark.parametrize("prior", [0, 2])
def test_a_fit_with_gaps_is_a_stationary_point(blobs, covariance_type, prior):
    X = blobs @ [[1, 0.5], [0, 1]]
    X[np.random.default_rng(1).random(X.shape) < 0.2] = np.nan
    model = GaussianMixture(
        3, covariance_type=covariance_type, prior=prior, search=None, tol=1e-14, random_state=0
    ).fit(X)
    family = prepared(X, covariance_type, prior=prior)

    def loss(change):
        parameters = family.assemble(
            model.weights_, model.means_ + change[:2], model.covariances_ * np.exp(change[2])
        )
        likelihoods = np.exp(-family.energies(X, parameters)).sum(axis=1)
        return -np.log(likelihoods).sum() - family.log_prior(parameters)

    assert -loss(np.zeros(3)) == pytest.approx(model.result_.objective)
    np.testing.assert_allclose(minimize(loss, np.full(3, 0.1)).x, 0, atol=1e-4)


def test_a_monotone_gap_has_andersons_closed_form():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2)) @ [[1, 0.8], [0, 0.6]]
    slope, intercept = np.polyfit(*X[:120].T, 1)
    residual = np.var(X[:120, 1] - slope * X[:120, 0])
    X[120:, 1] = np.nan
    model = GaussianMixture(1, tol=1e-15).fit(X)
    variance = X[:, 0].var()
    expected = [[variance, slope * variance], [slope * variance, residual + slope**2 * variance]]
    np.testing.assert_allclose(model.covariances_[0], expected, atol=1e-6)
    np.testing.assert_allclose(model.impute(X)[120:, 1], intercept + slope * X[120:, 0], atol=1e-6)
    np.testing.assert_array_equal(model.impute(X)[:120], X[:120])


def test_samples_have_the_components_moments(blobs, covariance_type):
    model = GaussianMixture(3, covariance_type=covariance_type, search=None, random_state=0)
    drawn, labels = model.fit(blobs @ [[1, 0.7], [0, 1]]).sample(60_000)
    family = GaussianFamily(covariance_type)
    for k, (weight, mean, covariance) in enumerate(components(family, model.result_.parameters)):
        assert (labels == k).mean() == pytest.approx(weight, abs=0.01)
        np.testing.assert_allclose(drawn[labels == k].mean(axis=0), mean, atol=0.05)
        np.testing.assert_allclose(np.cov(drawn[labels == k].T), covariance, atol=0.06)


@pytest.mark.parametrize("distance", [1e3, 1e6, 1e9])
@pytest.mark.filterwarnings("ignore:collinear")
def test_far_apart_clusters_keep_their_width_and_are_sound(covariance_type, distance):
    X = np.random.default_rng(0).normal(size=(400, 2))
    X[200:] += distance
    model = GaussianMixture(2, covariance_type=covariance_type, random_state=0).fit(X)
    for _, _, covariance in components(GaussianFamily(covariance_type), model.result_.parameters):
        np.testing.assert_allclose(covariance, np.eye(2), atol=0.2)
    assert model.result_.flaw is None


@pytest.mark.parametrize("covariance_type", ["full", "diag", "spherical"])
def test_a_component_on_repeated_values_is_flawed_unless_there_is_a_prior(blobs, covariance_type):
    X = np.vstack([blobs, np.full((100, 2), 20.0)])
    means = [[0, 0], [8, 0], [0, 8], [20, 20]]
    model = GaussianMixture(4, covariance_type=covariance_type, means_init=means)
    with pytest.warns(FitWarning, match="collapsed"):
        model.fit(X)
    assert np.isfinite(model.log_likelihood_)
    assert model.set_params(prior=1).fit(X).result_.flaw is None


def test_an_empty_component_keeps_its_place(blobs, covariance_type):
    family = prepared(blobs, covariance_type)
    parameters = m_step(family, blobs, np.tile([1.0, 0.0], (300, 1)))
    assert parameters["weights"].tolist() == [1, 0]
    assert all(np.isfinite(values).all() for values in parameters.values())
    assert np.isposinf(family.energies(blobs, parameters)[:, 1]).all()
    assert "holds 0.00 points" in family.flaw(parameters)


@pytest.mark.parametrize(("covariance_type", "points"), [("full", 1.5 * 2), ("diag", 1.5)])
def test_the_prior_adds_the_documented_points(blobs, covariance_type, points):
    family = prepared(blobs, covariance_type, prior=1.5)
    parameters = m_step(family, blobs, np.repeat(np.eye(3), 100, axis=0))
    expected = (100 * blobs[:100].var(axis=0) + points * blobs.var(axis=0) / 3) / (100 + points)
    np.testing.assert_allclose(np.diag(components(family, parameters)[0][2]), expected)


@pytest.mark.parametrize("n_columns", [3, 70])
def test_only_a_thin_covariance_is_raised_to_the_floor(n_columns):
    family = prepared(np.random.default_rng(0).normal(size=(300, n_columns)))
    given = np.stack([2 * np.eye(n_columns), np.diag([0.0] + [1] * (n_columns - 1))])
    parameters = family.assemble(np.full(2, 0.5), np.zeros((2, n_columns)), given)
    covariances, factors = parameters["covariances"], parameters["precisions_cholesky"]
    assert np.array_equal(covariances[0], given[0])
    assert given[1, 0, 0] == 0
    assert covariances[1, 0, 0] == pytest.approx(family.geometry.floor[0], rel=1e-3)
    np.testing.assert_allclose(factors.mT @ covariances @ factors - np.eye(n_columns), 0, atol=1e-9)
