"""The base of the built-in families, which describe their components and nothing else."""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Rows
from qdqaem.data.summary import Summary
from qdqaem.families.base import Family, Parameters


class ComponentFamily(Family):
    """A family that leaves the mixing weights to `mixing`.

    `statistics` and the methods with "component" in their names neither read nor return the
    weights. So several such families can each describe some columns of one mixture.
    """

    @abstractmethod
    def initial_components(self, n_components: int) -> Parameters:
        """Valid components, all alike."""

    @abstractmethod
    def component_energies(self, rows: Array, parameters: Parameters, weights: Array) -> Array:
        """(N, K), -ln(weights_k p(y_i | k)). Kernels take the weights in to save a pass."""

    @abstractmethod
    def update_components(
        self, statistics: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Each component's total responsibility (K,), and the components after the M step."""

    @abstractmethod
    def n_component_parameters(self, parameters: Parameters, n_components: int) -> int:
        """The number of free parameters in so many of these components."""

    def resumed_components(self, parameters: Parameters) -> Parameters:
        """A model's components, with the working values that a warm start needs."""
        return parameters

    def reordered_components(self, parameters: Parameters, order: np.ndarray) -> Parameters:
        return {name: values[order] for name, values in parameters.items()}

    def prepared(self, rows: Rows, summary: Summary) -> Self:
        family = super().prepared(rows, summary)
        family.mixing = self.mixing.prepared(summary)
        return family

    def for_sample(self, n_rows: int) -> Self:
        family = copy.copy(self)
        family.mixing = self.mixing.for_sample(n_rows)
        return family

    def initial(self, n_components: int) -> Parameters:
        return self.mixing.initial(n_components) | self.initial_components(n_components)

    def energies(self, rows: Array, parameters: Parameters) -> Array:
        return self.component_energies(rows, parameters, self.mixing.in_energies(parameters))

    def update(self, statistics: Array, parameters: Parameters) -> Parameters:
        counts, components = self.update_components(statistics, parameters)
        return self.mixing.update(counts, parameters) | components

    def n_parameters(self, parameters: Parameters) -> int:
        """Those of an ordinary mixture of the components in use."""
        used = int(self.mixing.in_use(parameters).sum())
        return self.mixing.n_parameters(used) + self.n_component_parameters(parameters, used)

    def resumed(self, parameters: Parameters) -> Parameters:
        return self.mixing.resumed(parameters) | self.resumed_components(self._own(parameters))

    def in_standard_order(self, parameters: Parameters) -> Parameters:
        return self._reordered(parameters, self.mixing.largest_first(parameters))

    def _reordered(self, parameters: Parameters, order: np.ndarray) -> Parameters:
        components = self.reordered_components(self._own(parameters), order)
        return self.mixing.reordered(parameters, order) | components

    def _own(self, parameters: Parameters) -> Parameters:
        return {name: each for name, each in parameters.items() if name not in self.mixing.names}
