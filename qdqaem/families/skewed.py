"""Amounts with a long right tail, such as incomes, which are Gaussian on a logarithmic scale.

On their own scale, components would be spent on the tail. The logarithm is ln((y + √(y² + s²)) / 2)
with s the column's smallest positive value, which is ln y for y ≫ s and also takes a 0.
"""

import copy
from collections.abc import Sequence
from functools import partial
from typing import Self, cast

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.column_rows import MappedRows
from qdqaem.data.rows import Block, Rows
from qdqaem.data.summary import Summary, summarise
from qdqaem.families.base import Family, Parameters
from qdqaem.families.components import ComponentFamily
from qdqaem.families.gaussian.bayesian import BayesianGaussianFamily
from qdqaem.families.mixing import Mixing

#: What the names of the parameters start with.
PREFIX = "log_"

_SAMPLE_ROWS = 10_000
# The skewness of an exponential distribution.
_LEAST_SKEWNESS = 2.0
# A sample's logarithm is kept below this, so that its square stays finite.
_LARGEST_LOGARITHM = 300.0


class SkewedFamily(ComponentFamily):
    """Parameters: each column's s as "log_floors" (D,), and those of `logs` with "log_" in front.

    Attributes:
        logs: The family of the logarithms, whose columns are independent within a component.
    """

    name = "skewed"
    floors: Array

    def __init__(self) -> None:
        self.logs: ComponentFamily = BayesianGaussianFamily("diag", mixing=Mixing())

    def prepared(self, rows: Rows, summary: Summary) -> Self:
        family = super().prepared(rows, summary)
        family.floors = _floors(_sample(rows).values)
        logs = MappedRows(rows, partial(logarithms, floors=family.floors), rows.shape[1])
        family.logs = self.logs.prepared(logs, summarise(logs))
        return family

    def for_sample(self, n_rows: int) -> Self:
        family = super().for_sample(n_rows)
        family.logs = self.logs.for_sample(n_rows)
        return family

    def notices(self, columns: Sequence[str]) -> list[str]:
        return self.logs.notices(columns)

    def initial_components(self, n_components: int) -> Parameters:
        return prefixed(self.logs.initial_components(n_components), self.floors)

    def resumed_components(self, parameters: Parameters) -> Parameters:
        return prefixed(self.logs.resumed_components(unprefixed(parameters)), self.floors)

    def reordered_components(self, parameters: Parameters, order: np.ndarray) -> Parameters:
        reordered = self.logs.reordered_components(unprefixed(parameters), order)
        return prefixed(reordered, parameters["log_floors"])

    def component_energies(self, rows: Array, parameters: Parameters, weights: Array) -> Array:
        floors = parameters["log_floors"]
        logs = logarithms(rows, floors)
        energies = self.logs.component_energies(logs, unprefixed(parameters), weights)
        # The Jacobian, which makes this a density in the column's own units.
        energies += np.nansum(np.log(np.hypot(rows, floors)), axis=1, keepdims=True)
        return energies

    def statistics(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        logs = logarithms(rows, self.floors)
        return self.logs.statistics(logs, responsibilities, unprefixed(parameters))

    def update_components(
        self, statistics: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        counts, components = self.logs.update_components(statistics, unprefixed(parameters))
        return counts, prefixed(components, self.floors)

    def n_component_parameters(self, parameters: Parameters, n_components: int) -> int:
        return self.logs.n_component_parameters(unprefixed(parameters), n_components)

    def features(self, rows: Array) -> Array:
        return self.logs.features(logarithms(rows, self.floors))

    def predictive(self, parameters: Parameters) -> tuple[Family, Parameters]:
        family, weights = copy.copy(self), {"weights": parameters["weights"]}
        logs, own = self.logs.predictive(unprefixed(parameters) | weights)
        family.logs = cast(ComponentFamily, logs)
        del own["weights"]
        return family, weights | prefixed(own, parameters["log_floors"])

    def sample(self, labels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> Array:
        own = unprefixed(parameters) | {"weights": parameters["weights"]}
        return amounts(self.logs.sample(labels, own, rng), parameters["log_floors"])

    def impute(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        """The amount with the expected logarithm. The expected amount would lie in the tail."""
        return amounts(responsibilities @ parameters["log_means"], parameters["log_floors"])


def logarithms(values: Array, floors: Array) -> Array:
    return np.asfortranarray(np.arcsinh(values / floors) + np.log(floors / 2))


def amounts(logs: Array, floors: Array) -> Array:
    """The inverse of `logarithms`, but never below 0."""
    above = np.minimum(logs, _LARGEST_LOGARITHM) - np.log(floors / 2)
    return floors * np.sinh(np.maximum(above, 0.0))


def prefixed(parameters: Parameters, floors: Array) -> Parameters:
    """A working value keeps its leading underscore."""
    named = {"_" * (name[0] == "_") + PREFIX + name: each for name, each in parameters.items()}
    return named | {"log_floors": floors}


def unprefixed(parameters: Parameters) -> Parameters:
    """Those of a mixture's parameters that describe the logarithms, by their plain names."""
    own = (name for name in parameters if is_prefixed(name) and name != "log_floors")
    return {name.partition(PREFIX)[2]: parameters[name] for name in own}


def is_prefixed(name: str) -> bool:
    return name.startswith((PREFIX, "_" + PREFIX))


def skewed_columns(rows: Rows) -> np.ndarray:
    """(D,), True for a column without negative values whose long tail the logarithm removes.

    A small cluster far from the rest also skews a column, but it does so on either scale.
    """
    values, weight = (sample := _sample(rows)).values, sample.row_weights
    with np.errstate(all="ignore"):
        plain = _skewness(values, weight)
        logged = _skewness(logarithms(values, _floors(values)), weight)
    return ~(values < 0).any(axis=0) & (plain > _LEAST_SKEWNESS) & (np.abs(logged) < plain / 2)


def _sample(rows: Rows) -> Block:
    return rows.sample(_SAMPLE_ROWS, np.random.default_rng(0)).whole


def _floors(values: Array) -> Array:
    sizes = np.abs(values)
    smallest = np.min(sizes, axis=0, where=sizes > 0, initial=np.inf)
    return np.where(np.isfinite(smallest), smallest, 1.0)


def _skewness(values: Array, weight: Array) -> Array:
    chances = ~np.isnan(values) * weight[:, None]
    chances /= chances.sum(axis=0)
    centred = np.nan_to_num(values - np.nansum(chances * values, axis=0))
    centred /= np.abs(centred).max(axis=0)
    return (chances * centred**3).sum(axis=0) / (chances * centred**2).sum(axis=0) ** 1.5
