"""A plain Gaussian mixture on a table of one block, where Python costs more than the arithmetic."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from qdqaem.arrays import Array
from qdqaem.backends.exact import ExactBackend
from qdqaem.data.rows import MemoryRows, block_length
from qdqaem.families.base import Parameters
from qdqaem.families.gaussian.diagonal import Diagonal, Spherical
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.gaussian.matrix import Full, Tied
from qdqaem.kernels.gaussian_moments import diagonal_moments, matrix_moments
from qdqaem.kernels.gaussian_update import diagonal_update, matrix_update, precision_factors
from qdqaem.kernels.softmax import softmax
from qdqaem.problem import Problem

# From here on the family hands some of the work to LAPACK, and call overhead no longer counts.
_MOST_COLUMNS = 63


def specialised(problem: Problem, n_components: int) -> Problem:
    """`problem`, or one that gives the same results to rounding with fewer calls."""
    rows, family = problem.rows, problem.family
    if not (
        type(problem) is Problem
        and type(problem.backend) is ExactBackend
        and type(family) is GaussianFamily
        and type(family.structure) in (Full, Tied, Diagonal, Spherical)
        and type(rows) is MemoryRows
        and not (family.prior or family.fixed or family.summary.has_missing)
        and rows.shape[0] <= block_length(rows.shape[1], n_components)
        and rows.shape[1] <= _MOST_COLUMNS
    ):
        return problem
    return SmallGaussianProblem(*(getattr(problem, field.name) for field in fields(problem)))


@dataclass(frozen=True)
class SmallGaussianProblem(Problem):
    """It calls the kernels itself, and leaves every unusual case to the family and the backend."""

    rows: MemoryRows
    family: GaussianFamily

    def iterate(
        self, parameters: Parameters, beta: float, gamma: float
    ) -> tuple[float, Mapping[str, float], Parameters]:
        energies = self.energies(parameters)
        shares, log_partition = self._e_step(energies.T, beta, gamma)
        if self.momentum is not None:
            block = self.rows.whole
            shares = self.momentum.applied(self.family, block, parameters, energies, shares.T).T
        return log_partition, {}, self._m_step(shares, parameters)

    def log_likelihood(self, parameters: Parameters) -> float:
        return self._e_step(self.energies(parameters).T, 1.0, 0.0)[1]

    def m_step(self, responsibilities: Array, near: Parameters) -> Parameters:
        if responsibilities.shape != (self.rows.shape[0], len(near["means"])):
            return super().m_step(responsibilities, near)
        self.family.check_shapes(self.rows.values, near)
        return self._m_step(np.ascontiguousarray(responsibilities.T), near)

    def energies(self, parameters: Parameters) -> Array:
        rows = self.rows.whole.values
        self.family.check_shapes(rows, parameters)
        return self.family.structure.energies(rows, parameters)

    @cached_property
    def _table(self) -> tuple[Array, Array | None, Array]:
        block = self.rows.whole
        return block.values.T, block.weight, block.row_weights

    @cached_property
    def _floor(self) -> Array:
        floor = self.family.geometry.floor
        return floor.min(keepdims=True) if type(self.family.structure) is Spherical else floor

    def _e_step(self, energies: Array, beta: float, gamma: float) -> tuple[Array, float]:
        """The responsibilities and Σ ln Z. Both arrays are (K, N)."""
        shares, log_partition = np.empty(energies.shape), np.empty(energies.shape[1])
        if gamma or not softmax(energies, beta, shares, log_partition):
            weights = self.backend.weights(energies.T, beta=beta, gamma=gamma, mixer=self.mixer)
            shares, log_partition = weights.responsibilities.T, weights.log_partition
        return shares, float(log_partition.dot(self._table[2]))

    def _m_step(self, shares: Array, near: Parameters) -> Parameters:
        family, (points, weight, _) = self.family, self._table
        means, stored = near["means"], near["covariances"].shape
        shares = shares if weight is None else shares * weight
        weights, moved, covariances = np.empty(len(means)), np.empty(means.shape), np.zeros(stored)
        if family.has_matrices:
            moments = matrix_moments(points, shares, means)
            stacked = family.structure.compact(covariances, means)
            if not matrix_update(moments, means, family.reg_covar, weights, moved, stacked):
                return family.update(moments, near)
            factors, above_floor = precision_factors(stacked, self._floor)
            if not above_floor:
                return family.assemble(weights, moved, covariances)
            factors = factors if len(stored) == 3 else factors[0]
        else:
            moments, factors = diagonal_moments(points, shares, means), np.empty(stored)
            results = weights, moved, covariances.ravel(), factors.ravel()
            if not diagonal_update(moments, means, family.reg_covar, self._floor, *results):
                return family.update(moments, near)
        return {
            "weights": weights,
            "means": moved,
            "covariances": covariances,
            "precisions_cholesky": factors,
        }
