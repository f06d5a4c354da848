"""Covariance structures without correlations. `matrix.Full` documents the methods."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.families.base import Parameters
from qdqaem.kernels.gaussian_energies import HALF_LOG_TWO_PI, diagonal_energies
from qdqaem.kernels.gaussian_moments import diagonal_moments
from qdqaem.kernels.gaussian_update import EMPTY


class Diagonal:
    """Each component has its own variance in each column."""

    has_correlations = False
    shared_axis = -1

    def shape(self, n_components: int, n_columns: int) -> tuple[int, ...]:
        return n_components, n_columns

    def n_parameters(self, n_components: int, n_columns: int) -> int:
        return int(np.prod(self.shape(n_components, n_columns)))

    def least_points(self, n_columns: int) -> int:
        return 2

    def expand(self, stored: Array, means: Array) -> Array:
        return stored

    def compact(self, stored: Array, means: Array) -> Array:
        return self.expand(stored, means)

    def matrices(self, stored: Array, means: Array) -> Array:
        return self.expand(stored, means)[:, :, None] * np.eye(means.shape[1])

    def from_variances(self, variances: Array) -> Array:
        return variances

    def single_shape(self, n_columns: int) -> tuple[int, ...]:
        return (n_columns,)

    def single(self, variances: Array) -> Array:
        return variances

    def blocks(self, expanded: Array) -> Array:
        return expanded[:, :, None, None]

    def single_as_blocks(self, single: Array, n_columns: int) -> Array:
        return np.full(n_columns, single)[:, None, None]

    def single_from_blocks(self, blocks: Array) -> Array:
        return blocks[:, 0, 0]

    def from_blocks(self, blocks: Array) -> Array:
        return blocks[:, :, 0, 0]

    def pool(self, scatter: Array, counts: Array, ridge: float) -> Array:
        return scatter / counts[:, None] + ridge

    def reorder(self, stored: Array, order: np.ndarray) -> Array:
        return stored[order]

    def precisions(self, factors: Array) -> Array:
        return factors**2

    def inverse(self, stored: Array) -> Array:
        return 1 / stored

    def standard_factors(self, factors: Array) -> Array:
        return abs(factors)

    def factors_of(self, covariances: Array) -> Array:
        return 1 / np.sqrt(covariances)

    def covariances_of(self, factors: Array) -> Array:
        return 1 / factors**2

    def diagonals(self, matrices: Array) -> Array:
        return matrices

    def disagreement(self, covariances: Array, factors: Array) -> float:
        return float(abs(factors * covariances * factors - 1).max())

    def check_positive(self, stored: Array, name: str) -> None:
        if not (stored > 0).all():
            raise InputError(f"{name} has a value that is not above 0; give positive values")

    def factorise(self, covariances: Array, floor: Array) -> tuple[Array, Array]:
        raised = np.maximum(covariances, floor)
        return raised, 1 / np.sqrt(raised)

    def smallest_variances(self, expanded: Array, directions: Array) -> Array:
        """Here `directions` is (D,): each column's scale factor, or 0 to leave it out."""
        with np.errstate(over="ignore"):  # A spherical variance may dwarf a column's own.
            return (expanded * directions**2)[:, directions > 0].min(axis=1)

    def energies(self, rows: Array, parameters: Parameters) -> Array:
        weights, means = parameters["weights"], parameters["means"]
        factors = self.compact(parameters["precisions_cholesky"], means)
        return diagonal_energies(rows.T, weights, means, factors).T

    def moments(self, rows: Array, responsibilities: Array, means: Array) -> Array:
        shares = np.ascontiguousarray(responsibilities.T)
        return diagonal_moments(np.ascontiguousarray(rows.T), shares, means)

    def centre(self, moments: Array, means: Array, move: bool) -> tuple[Array, Array, Array]:
        counts, sums, squares = moments[:, 0, 0], moments[:, 1], moments[:, 2]
        if not move:
            return counts, means, squares
        shifts = sums / np.maximum(counts, EMPTY)[:, None]
        return counts, means + shifts, squares - shifts * sums

    def incomplete_energies(self, rows: Array, parameters: Parameters) -> Array:
        means = parameters["means"]
        factors = self.expand(parameters["precisions_cholesky"], means)
        observed = ~np.isnan(rows)
        energies = observed @ (HALF_LOG_TWO_PI - np.log(factors)).T
        for k, mean in enumerate(means):
            whitened = np.where(observed, rows - mean, 0.0) * factors[k]
            energies[:, k] += np.einsum("nd,nd->n", whitened, whitened) / 2
        return energies

    def incomplete_moments(
        self, rows: Array, responsibilities: Array, parameters: Parameters
    ) -> Array:
        means, missing = parameters["means"], np.isnan(rows)
        moments = np.concatenate(
            [
                self.moments(np.where(missing, mean, rows), responsibilities[:, [k]], means[[k]])
                for k, mean in enumerate(means)
            ]
        )
        variances = self.expand(parameters["covariances"], means)
        moments[:, 2] += (responsibilities.T @ missing) * variances
        return moments

    def conditional_means(self, rows: Array, parameters: Parameters, k: int) -> Array:
        return parameters["means"][k]


class Spherical(Diagonal):
    """Each component has one variance for all columns."""

    shared_axis = 1

    def shape(self, n_components: int, n_columns: int) -> tuple[int, ...]:
        return (n_components,)

    def expand(self, stored: Array, means: Array) -> Array:
        return stored[:, None].repeat(means.shape[1], axis=1)

    def compact(self, stored: Array, means: Array) -> Array:
        return stored.reshape(-1, 1)

    def pool(self, scatter: Array, counts: Array, ridge: float) -> Array:
        return scatter.mean(axis=1) / counts + ridge

    def single_shape(self, n_columns: int) -> tuple[int, ...]:
        return ()

    def single(self, variances: Array) -> Array:
        return variances.mean()

    def single_from_blocks(self, blocks: Array) -> Array:
        return blocks[0, 0, 0]

    def from_blocks(self, blocks: Array) -> Array:
        return blocks[:, 0, 0, 0]

    def factorise(self, covariances: Array, floor: Array) -> tuple[Array, Array]:
        return super().factorise(covariances, floor.min())
