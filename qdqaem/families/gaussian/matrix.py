"""Covariance structures with correlations: one matrix for each component, or one for all."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.families.base import Parameters
from qdqaem.families.checks import mismatch
from qdqaem.kernels.gaussian_energies import matrix_energies
from qdqaem.kernels.gaussian_missing import condition
from qdqaem.kernels.gaussian_moments import matrix_moments
from qdqaem.kernels.gaussian_update import centre_moments, covariances_from, precision_factors

# From these numbers of columns on, LAPACK and BLAS were measured to beat the kernels.
_LAPACK_COLUMNS = 64
_BLAS_COLUMNS = 256


class Full:
    """Each component has its own matrix.

    Every structure has these methods. Covariances and precision factors are stored in
    scikit-learn's shapes; "expanded" ones have one matrix, or one diagonal, for each component.
    """

    has_correlations = True
    #: The axis of the expanded covariances along which they are equal: 0, 1, or -1 for none.
    shared_axis = -1

    def shape(self, n_components: int, n_columns: int) -> tuple[int, ...]:
        return n_components, n_columns, n_columns

    def n_parameters(self, n_components: int, n_columns: int) -> int:
        return n_components * n_columns * (n_columns + 1) // 2

    def least_points(self, n_columns: int) -> int:
        """How many points a component needs for a covariance that is not singular."""
        return n_columns + 1

    def expand(self, stored: Array, means: Array) -> Array:
        return stored

    def compact(self, stored: Array, means: Array) -> Array:
        """The expanded form, in which an axis that is shared may have length 1."""
        return self.expand(stored, means)

    def matrices(self, stored: Array, means: Array) -> Array:
        """(K, D, D) whatever the structure."""
        return self.expand(stored, means)

    def from_variances(self, variances: Array) -> Array:
        """One expanded covariance with this diagonal."""
        return np.diag(variances)

    def single_shape(self, n_columns: int) -> tuple[int, ...]:
        """The shape of one stored covariance, such as a prior."""
        return n_columns, n_columns

    def single(self, variances: Array) -> Array:
        return np.diag(variances)

    def blocks(self, expanded: Array) -> Array:
        """A view as block-diagonal matrices, (K, B, P, P)."""
        return expanded[:, None]

    def single_as_blocks(self, single: Array, n_columns: int) -> Array:
        return single[None]

    def single_from_blocks(self, blocks: Array) -> Array:
        return blocks[0]

    def from_blocks(self, blocks: Array) -> Array:
        """Stored covariances from (K, B, P, P)."""
        return blocks[:, 0]

    def pool(self, scatter: Array, counts: Array, ridge: float) -> Array:
        """Stored covariances from the expanded scatter, with `ridge` added to every variance."""
        return covariances_from(scatter, counts, ridge)

    def reorder(self, stored: Array, order: np.ndarray) -> Array:
        return stored[order]

    def precisions(self, factors: Array) -> Array:
        return factors @ factors.mT

    def inverse(self, stored: Array) -> Array:
        inverse = np.linalg.inv(stored)
        return (inverse + inverse.mT) / 2

    def standard_factors(self, factors: Array) -> Array:
        """The upper triangular U with U Uᵀ = L Lᵀ and no negative diagonal, for any factors L."""
        if np.tril(factors, -1).any():
            # QR of the reversed rows is an RQ decomposition.
            upper = np.asarray(np.linalg.qr(factors[..., ::-1, :].mT, mode="r"))
            factors = upper.mT[..., ::-1, ::-1]
        signs = np.sign(self.diagonals(factors))
        return np.ascontiguousarray(factors * signs[..., None, :])

    def factors_of(self, covariances: Array) -> Array:
        return np.ascontiguousarray(np.triu(np.linalg.inv(np.linalg.cholesky(covariances)).mT))

    def covariances_of(self, factors: Array) -> Array:
        roots = np.linalg.inv(factors)
        return roots.mT @ roots

    def diagonals(self, matrices: Array) -> Array:
        return np.diagonal(matrices, axis1=-2, axis2=-1)

    def disagreement(self, covariances: Array, factors: Array) -> float:
        """The largest relative difference between the two, beyond what rounding explains."""
        error = abs(factors.mT @ covariances @ factors - np.eye(factors.shape[-1]))
        # Rounding grows with the condition number, which a thin component makes large.
        return float((error - 1e-10 * (abs(factors.mT) @ abs(covariances) @ abs(factors))).max())

    def check_positive(self, stored: Array, name: str) -> None:
        diagonal = np.diagonal(stored, axis1=-2, axis2=-1)
        if (diagonal > 0).all():
            roots = np.sqrt(diagonal)  # First, since a product of variances may overflow.
            with np.errstate(over="ignore"):
                scaled = stored / roots[..., :, None] / roots[..., None, :]
            plausible = abs(scaled).max() < 2 and np.allclose(scaled, scaled.mT, atol=1e-6)
            if plausible and np.linalg.eigvalsh(scaled).min() > 0:
                return
        raise InputError(f"{name} is not symmetric and positive definite; give matrices that are")

    def factorise(self, covariances: Array, floor: Array) -> tuple[Array, Array]:
        """The covariances, raised to at least diag(floor), and their precision factors."""
        factorise = precision_factors if len(floor) < _LAPACK_COLUMNS else _lapack_factors
        factors, above_floor = factorise(covariances, floor)
        if not above_floor:
            thin, covariances = ~_surely_above(factors, floor), covariances.copy()
            covariances[thin], factors[thin] = _raise_to_floor(covariances[thin], floor)
        return covariances, factors

    def smallest_variances(self, expanded: Array, directions: Array) -> Array:
        """(K,), each covariance's least variance in the coordinates `directions` (D, R)."""
        return np.asarray(np.linalg.eigvalsh(directions.T @ expanded @ directions)[:, 0], float)

    def energies(self, rows: Array, parameters: Parameters) -> Array:
        weights, means = parameters["weights"], parameters["means"]
        factors = self.compact(parameters["precisions_cholesky"], means)
        return matrix_energies(rows.T, weights, means, factors).T

    def moments(self, rows: Array, responsibilities: Array, means: Array) -> Array:
        moments = matrix_moments if rows.shape[1] < _BLAS_COLUMNS else _blas_moments
        return moments(
            np.ascontiguousarray(rows.T), np.ascontiguousarray(responsibilities.T), means
        )

    def centre(self, moments: Array, means: Array, move: bool) -> tuple[Array, Array, Array]:
        """Counts (K,), the new means (K, D) and the expanded scatter about them."""
        if moments.shape != (len(means), means.shape[1] + 1, means.shape[1] + 1):
            raise mismatch(statistics=moments, means=means)
        return centre_moments(moments, means, move)

    def incomplete_energies(self, rows: Array, parameters: Parameters) -> Array:
        """(N, K), -ln N(y_observed), without the mixing weights."""
        unweighted = np.zeros(len(rows))
        components = range(len(parameters["means"]))
        return np.column_stack(
            [self._condition(rows, unweighted, parameters, k)[0] for k in components]
        )

    def incomplete_moments(
        self,
        rows: Array,
        responsibilities: Array,
        parameters: Parameters,
        undiscounted: Array | None = None,
    ) -> Array:
        """The expectation of `moments` over the missing cells.

        `undiscounted` (N, K) weights the variance of those cells, if that takes other weights.
        """
        origin = np.zeros((1, rows.shape[1]))
        moments = []
        weights = responsibilities if undiscounted is None else undiscounted
        for k, shares in enumerate(np.ascontiguousarray(weights.T)):
            _, centred, spread = self._condition(rows, shares, parameters, k)
            moments.append(self.moments(centred, responsibilities[:, [k]], origin)[0])
            moments[-1][1:, 1:] += spread
        return np.array(moments)

    def conditional_means(self, rows: Array, parameters: Parameters, k: int) -> Array:
        """(N, D) or (D,), component k's expectation of the missing cells."""
        return parameters["means"][k] + self._condition(rows, np.zeros(len(rows)), parameters, k)[1]

    def _condition(
        self, rows: Array, shares: Array, parameters: Parameters, k: int
    ) -> tuple[Array, Array, Array]:
        factors = parameters["precisions_cholesky"]
        factor = factors[k] if factors.ndim == 3 else factors
        rows = np.ascontiguousarray(rows)
        return condition(rows, shares, parameters["means"][k], factor, factor @ factor.T)


class Tied(Full):
    """All components share one matrix."""

    shared_axis = 0

    def shape(self, n_components: int, n_columns: int) -> tuple[int, ...]:
        return n_columns, n_columns

    def n_parameters(self, n_components: int, n_columns: int) -> int:
        return super().n_parameters(1, n_columns)

    def least_points(self, n_columns: int) -> int:
        return 1

    def expand(self, stored: Array, means: Array) -> Array:
        return stored[None].repeat(len(means), axis=0)

    def compact(self, stored: Array, means: Array) -> Array:
        return stored[None]

    def pool(self, scatter: Array, counts: Array, ridge: float) -> Array:
        return super().pool(scatter.sum(axis=0)[None], counts.sum(keepdims=True), ridge)[0]

    def from_blocks(self, blocks: Array) -> Array:
        return blocks[0, 0]

    def reorder(self, stored: Array, order: np.ndarray) -> Array:
        return stored

    def factorise(self, covariances: Array, floor: Array) -> tuple[Array, Array]:
        raised, factors = super().factorise(covariances[None], floor)
        return raised[0], factors[0]


def _blas_moments(points: Array, shares: Array, means: Array) -> Array:
    moments = np.empty((len(means), len(points) + 1, len(points) + 1))
    scaled = np.empty((len(points) + 1, points.shape[1]))
    for k, mean in enumerate(means):
        scaled[0] = np.sqrt(shares[k])
        np.subtract(points, mean[:, None], out=scaled[1:])
        scaled[1:] *= scaled[0]
        np.matmul(scaled, scaled.T, out=moments[k])
    return moments


def _lapack_factors(covariances: Array, floor: Array) -> tuple[Array, bool]:
    from scipy.linalg.lapack import dpotrf, dtrtri

    factors = np.empty(covariances.shape)
    for k, covariance in enumerate(covariances):
        lower, failed = dpotrf(covariance, lower=True)
        factors[k] = np.nan if failed else dtrtri(lower, lower=True)[0].T
    return factors, bool(_surely_above(factors, floor).all())


def _surely_above(factors: Array, floor: Array) -> np.ndarray:
    """(K,). tr(floor · Σ⁻¹) bounds the largest eigenvalue of that product."""
    return np.einsum("kji,kji,j->k", factors, factors, floor) <= 1


def _raise_to_floor(covariances: Array, floor: Array) -> tuple[Array, Array]:
    """Clip the eigenvalues. That is the exact constrained M step, so G still never falls."""
    unit = np.sqrt(floor)
    variances, axes = np.linalg.eigh(covariances / np.outer(unit, unit))
    # Below 1e-14 of the largest, an eigenvalue is rounding noise whatever the floor.
    variances = np.maximum(variances, np.maximum(1.0, 1e-14 * variances[:, -1:]))
    root = (axes * np.sqrt(variances)[:, None, :]).mT
    # QR of a square root keeps twice the digits of a Cholesky factor of the product.
    upper = np.linalg.qr(root, mode="r")
    upper *= np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, :, None]
    factors = np.triu(np.linalg.inv(upper)) / unit[:, None]
    upper *= unit
    return upper.mT @ upper, np.ascontiguousarray(factors)
