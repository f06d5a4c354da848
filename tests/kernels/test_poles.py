"""The table of poles: its derivation, and the errors that the kernels count on."""

import mpmath
import numpy as np
import pytest
from scipy.linalg import hankel

from qdqaem.kernels.poles import POLES, RESIDUES, SEVEN_POLES, SIX_POLES

N_TERMS, N_NODES = 48, 96


@pytest.fixture(autouse=True, scope="module")
def forty_digits():
    with mpmath.workdps(40):
        yield


@pytest.fixture(scope="module")
def derive(forty_digits):
    """The Carathéodory-Fejér method for exp(-x), with x = 9 tan²(θ/2) mapping [0, π) to x ≥ 0."""
    angles = [mpmath.pi * (node + 0.5) / N_NODES for node in range(N_NODES)]
    nodes = [9 * mpmath.tan(angle / 2) ** 2 for angle in angles]
    values = [mpmath.exp(-x) for x in nodes]
    cosine_series = [
        2 * mpmath.fdot(values, [mpmath.cos(order * angle) for angle in angles]) / N_NODES
        for order in range(1, N_TERMS + 1)
    ]
    eigenvalues, vectors = mpmath.eigsy(mpmath.matrix(hankel(np.array(cosine_series)).tolist()))
    by_size = sorted(range(N_TERMS), key=lambda column: -abs(eigenvalues[column]))

    def poles_and_residues(count):
        # For degree n, the poles are the roots outside the unit circle of eigenvector n + 1.
        roots = np.roots([float(entry) for entry in vectors[:, by_size[2 * count]]])
        poles = [-9 * ((root - 1) / (root + 1)) ** 2 for root in roots if abs(root) > 1]
        poles = sorted((complex(pole) for pole in poles if pole.imag > 0), key=np.imag)
        fractions = [[1 / (x - pole) for pole in poles] for x in nodes]
        basis = [[1, *(f.real for f in row), *(-f.imag for f in row)] for row in fractions]
        fit = mpmath.qr_solve(mpmath.matrix(basis), mpmath.matrix(values))[0]
        real, imaginary = np.array([float(entry) for entry in fit])[1:].reshape(2, count)
        return np.array(poles), real + 1j * imaginary

    return poles_and_residues


@pytest.mark.parametrize("span", [SIX_POLES, SEVEN_POLES])
def test_the_table_is_what_the_derivation_gives(derive, span):
    poles, residues = derive(span[1] - span[0])
    np.testing.assert_allclose(POLES[slice(*span)], poles, rtol=1e-8)
    np.testing.assert_allclose(RESIDUES[slice(*span)], residues, rtol=1e-6)


@pytest.mark.parametrize(("span", "stated"), [(SIX_POLES, 1.6e-12), (SEVEN_POLES, 3e-14)])
def test_the_error_is_as_stated_on_the_whole_half_line(span, stated):
    terms = list(zip(POLES[slice(*span)].tolist(), RESIDUES[slice(*span)].tolist(), strict=True))
    errors = [
        sum((residue / (x - pole)).real for pole, residue in terms) - mpmath.exp(-x)
        for x in map(mpmath.mpf, [0.0, *np.geomspace(1e-3, 1e8, 800)])
    ]
    assert (max(errors) - min(errors)) / 2 < stated
    assert max(map(abs, errors)) < 2 * stated
