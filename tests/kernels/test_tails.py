import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qdqaem.kernels.tails import discount, tail_energies


@given(seed=st.integers(0, 999), n_rows=st.integers(1, 21))
def test_the_terms_are_numpys(seed, n_rows):
    rng = np.random.default_rng(seed)
    distances, degrees = 10 ** rng.uniform(-20, 200, (3, n_rows)), 10 ** rng.uniform(0, 9, 3)
    cells, shares = rng.integers(5, size=n_rows).astype(float), rng.random((3, n_rows))
    logs, widths = np.log1p(distances / degrees[:, None]), degrees[:, None] + cells
    energies, discounted, sums = np.empty((3, n_rows)), np.empty((3, n_rows)), np.empty((2, 3))
    tail_energies(distances, degrees, cells, energies)
    discount(distances, degrees, cells, shares, discounted, sums)
    np.testing.assert_allclose(energies, widths / 2 * logs, rtol=1e-13)
    np.testing.assert_allclose(discounted, shares * widths / (distances + degrees[:, None]), 1e-13)
    expected = (shares * energies).sum(axis=1), (shares * logs + discounted).sum(axis=1)
    np.testing.assert_allclose(sums, expected, rtol=1e-13)


def test_an_infinite_distance_has_infinite_energy():
    energies = np.empty((1, 2))
    tail_energies(np.array([[np.inf, 0.0]]), np.array([3.0]), np.ones(2), energies)
    assert energies.tolist() == [[np.inf, 0.0]]
