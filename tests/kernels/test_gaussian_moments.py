import numpy as np
import pytest

from qdqaem.kernels.gaussian_moments import diagonal_moments, matrix_moments


# Every remainder of the tiles of three columns, and of the lanes and spans of points.
@pytest.fixture(params=[(n, d) for n in (1, 7, 256, 513, 1101) for d in (1, 2, 3, 4, 5, 10)])
def case(request):
    n_points, n_columns = request.param
    rng = np.random.default_rng(0)
    points = rng.normal(size=(n_columns, n_points)) + 1e6
    return points, rng.random((3, n_points)), rng.normal(size=(3, n_columns)) + 1e6


def test_matrix_moments_match_numpy_far_from_the_origin(case):
    points, shares, means = case
    vectors = np.insert(points - means[:, :, None], 0, 1.0, axis=1)
    expected = np.einsum("kn,kin,kjn->kij", shares, vectors, vectors)
    np.testing.assert_allclose(np.triu(matrix_moments(*case)), np.triu(expected), atol=1e-10)


def test_diagonal_moments_match_numpy_far_from_the_origin(case):
    points, shares, means = case
    powers = (points - means[:, :, None]) ** np.arange(3).reshape(3, 1, 1, 1)
    expected = np.einsum("kn,pkdn->kpd", shares, powers)
    np.testing.assert_allclose(diagonal_moments(*case), expected, atol=1e-10)
