"""Families whose columns are independent within a component, each described by its mean."""

from abc import abstractmethod

import numpy as np

from qdqaem.arrays import Array
from qdqaem.families.base import Parameters
from qdqaem.families.cells import FLOOR
from qdqaem.families.components import ComponentFamily
from qdqaem.families.mixing import weight_energies


class AveragesFamily(ComponentFamily):
    """p(y | k) = Π_d exp(y_d η_kd - A_kd) up to a factor that depends on y alone.

    Energies and statistics are then matrix products, and the M step is a weighted average.

    Attributes:
        mean_name: What the parameters call the means, (K, D).
        largest_mean: The M step keeps the means between `FLOOR` and this.
    """

    mean_name: str
    largest_mean: float

    @abstractmethod
    def natural(self, means: Array) -> tuple[Array, Array]:
        """η and A, (K, D) each."""

    def initial_components(self, n_components: int) -> Parameters:
        return self._bounded(np.tile(self.summary.mean, (n_components, 1)))

    def component_energies(self, rows: Array, parameters: Parameters, weights: Array) -> Array:
        slopes, offsets = self.natural(parameters[self.mean_name])
        values, observed = split_missing(rows)
        constant = weight_energies(weights)
        energies = -slopes @ values.T
        if observed is None:
            constant += offsets.sum(axis=1, keepdims=True)
        else:
            energies += offsets @ observed.T
        energies += constant
        return energies.T

    def statistics(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        """(3, K, D): the sum of the cells, the weight of those observed, and that of all."""
        values, observed = split_missing(rows)
        shares = responsibilities.T
        statistics = np.empty((3, len(shares), rows.shape[1]))
        statistics[0] = shares @ values
        statistics[1:] = shares.sum(axis=1, keepdims=True)
        if observed is not None:
            statistics[1] = shares @ observed
        return statistics

    def update_components(
        self, statistics: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        sums, observed, counts = statistics
        means = np.divide(sums, observed, out=parameters[self.mean_name].copy(), where=observed > 0)
        return counts[:, 0], self._bounded(means)

    def n_component_parameters(self, parameters: Parameters, n_components: int) -> int:
        return n_components * int(parameters[self.mean_name].shape[1])

    def features(self, rows: Array) -> Array:
        # Not standardised, which would let a column that is almost always 0 outweigh the rest.
        return np.where(np.isnan(rows), self.summary.mean, rows)

    def impute(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        """The whole number nearest to the cell's expected value."""
        return np.rint(responsibilities @ parameters[self.mean_name])

    def _bounded(self, means: Array) -> Parameters:
        # Clipping is the exact maximum under these bounds, so G still never falls.
        return {self.mean_name: np.minimum(np.maximum(means, FLOOR), self.largest_mean)}


def split_missing(rows: Array) -> tuple[Array, Array | None]:
    """Rows that are never negative, with 0 for NaN; and 1 where observed, or None if all are."""
    missing = np.isnan(rows)
    if not missing.any():
        return rows, None
    return np.fmax(rows, 0.0), (~missing).astype(np.float64)
