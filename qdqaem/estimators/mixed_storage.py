"""How a mixed model's arrays are stored and shown: as those of its blocks are."""

from operator import itemgetter
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.estimators import presentation
from qdqaem.estimators.family_storage import Shapes, Storage, storage_of
from qdqaem.estimators.presentation import Levels, Profiles
from qdqaem.families.base import Parameters
from qdqaem.families.bayesian_categorical import BayesianCategoricalFamily
from qdqaem.families.categorical import CategoricalFamily
from qdqaem.families.checks import require
from qdqaem.families.mixed import MixedFamily
from qdqaem.families.skewed import PREFIX, SkewedFamily, amounts, prefixed, unprefixed


class MixedStorage(Storage):
    format_version = 3

    def __init__(self, family: MixedFamily) -> None:
        super().__init__(family)
        self._blocks = [(len(part.columns), storage_of(part.family)) for part in family.parts]
        for _, block in self._blocks:
            self.component_names += block.component_names
            self.prior_names += block.prior_names
            self.spellings += block.spellings

    def n_columns(self, parameters: Parameters) -> int:
        return len(self.family.kinds)

    def shapes(self, parameters: Parameters, n_states: int, n_columns: int) -> Shapes:
        each = (block.shapes(parameters, n_states, width) for width, block in self._blocks)
        return {name: shape for shapes in each for name, shape in shapes.items()}

    def completed(self, parameters: Parameters) -> Parameters:
        for _, block in self._blocks:
            parameters = block.completed(parameters)
        return parameters

    def attributes(self, parameters: Parameters) -> dict[str, Any]:
        attributes = super().attributes(parameters)
        for _, block in self._blocks:
            attributes = block.attributes(parameters) | attributes
        return attributes


class _LevelsStorage(Storage):
    component_names = ("probabilities", "probability_concentration")

    def shapes(self, parameters: Parameters, n_states: int, n_columns: int) -> Shapes:
        return {
            "probabilities": (n_states, *self.family.exists.shape),
            "probability_concentration": (n_states, n_columns),
        }

    def completed(self, parameters: Parameters) -> Parameters:
        require(
            not parameters["probabilities"][:, ~self.family.exists].any(),
            "probabilities_ has a level that categories_ does not name; assign ones that agree",
        )
        return storage_of(CategoricalFamily()).completed(parameters)


class _SkewedStorage(Storage):
    def __init__(self, family: SkewedFamily) -> None:
        super().__init__(family)
        self._logs = storage_of(family.logs)
        self.component_names = tuple(PREFIX + n for n in (*self._logs.component_names, "floors"))
        self.prior_names = tuple(PREFIX + name for name in self._logs.prior_names)

    def shapes(self, parameters: Parameters, n_states: int, n_columns: int) -> Shapes:
        shapes = self._logs.shapes(unprefixed(parameters), n_states, n_columns)
        return {PREFIX + name: each for name, each in (shapes | {"floors": (n_columns,)}).items()}

    def completed(self, parameters: Parameters) -> Parameters:
        floors = parameters["log_floors"]
        require((floors > 0).all(), "log_floors_ is not above 0; assign larger ones")
        return parameters | prefixed(self._logs.completed(unprefixed(parameters)), floors)


storage_of.register(BayesianCategoricalFamily, _LevelsStorage)
storage_of.register(SkewedFamily, _SkewedStorage)
storage_of.register(MixedFamily, MixedStorage)


@presentation.title.register
def _title(family: MixedFamily) -> str:
    return family.name


@presentation.has_evidence_bound.register
def _has_evidence_bound(family: MixedFamily) -> bool:
    return True


@presentation.profiles.register
def _profiles(
    family: MixedFamily, parameters: Parameters, columns: list[str], levels: Levels = None
) -> Profiles:
    """In the table's order. Of a binary column's two levels, the second says it all."""
    rows = []
    for kind, positions, _ in family.parts:
        for index, d in enumerate(positions.tolist()):
            quantity, values, deviations = _column_profile(kind, index, parameters)
            if (names := levels[d] if levels else None) is None:
                rows.append((d, columns[d], quantity, values, deviations))
            for code in range(family.kinds[d] == "binary", len(names or ())):
                label = f"{columns[d]} = {(names or ())[code]}"
                rows.append((d, label, quantity, values[:, code], deviations[:, code]))
    _, labels, quantities, means, spreads = zip(*sorted(rows, key=itemgetter(0)), strict=True)
    *first, last = sorted(set(quantities))
    title = f"{', '.join(first)} and {last}" if first else last
    shown = Profiles(title, list(labels), np.transpose(means), np.transpose(spreads))
    return shown._replace(quantities=quantities)


def _column_profile(kind: str, index: int, parameters: Parameters) -> tuple[str, Array, Array]:
    """What is shown of a block's column, its values, and the spread of the cells about them."""
    if kind == "numeric":
        spread = np.sqrt(parameters["covariances"][:, index, index])
        return "means", parameters["means"][:, index], spread
    if kind == "skewed":
        centre, floor = parameters["log_means"][:, index], parameters["log_floors"][index]
        spread = np.sqrt(parameters["log_covariances"][:, index])
        low, median, high = (amounts(centre + side * spread, floor) for side in (-1, 0, 1))
        return "medians", median, (high - low) / 2
    if kind == "count":
        return "rates", parameters["rates"][:, index], np.sqrt(parameters["rates"][:, index])
    shares = parameters["probabilities"][:, index]
    return "probabilities", shares, np.sqrt(shares * (1 - shares))
