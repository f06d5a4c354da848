import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from qdqaem.kernels.gaussian_energies import diagonal_energies, matrix_energies

SHAPES = {"n_points": st.integers(1, 100), "n_columns": st.integers(1, 8)}


def draw(n_points, n_columns):
    rng = np.random.default_rng([n_points, n_columns])
    points, means = rng.normal(size=(n_columns, n_points)), rng.normal(size=(3, n_columns))
    return rng, points + 1e6, rng.dirichlet(np.ones(3)), means + 1e6


def from_scipy(points, weights, means, covariances):
    return [
        -np.log(weight) - multivariate_normal(cov=covariance).logpdf(points.T - mean).reshape(-1)
        for weight, mean, covariance in zip(weights, means, covariances, strict=True)
    ]


@given(**SHAPES)
def test_matrix_energies_match_scipy_far_from_the_origin(n_points, n_columns):
    rng, *given_values = draw(n_points, n_columns)
    factors = np.triu(rng.uniform(-0.3, 0.3, (3, n_columns, n_columns))) + np.eye(n_columns)
    expected = from_scipy(*given_values, np.linalg.inv(factors @ factors.mT))
    np.testing.assert_allclose(matrix_energies(*given_values, factors), expected, rtol=1e-11)


@given(**SHAPES)
def test_diagonal_energies_match_scipy_far_from_the_origin(n_points, n_columns):
    rng, *given_values = draw(n_points, n_columns)
    factors = rng.uniform(0.5, 1.5, (3, n_columns))
    expected = from_scipy(*given_values, [np.diag(factor**-2) for factor in factors])
    np.testing.assert_allclose(diagonal_energies(*given_values, factors), expected, rtol=1e-11)
