"""Numeric, categorical and count columns in one mixture.

Within a component the blocks of columns are independent, and each has a family of its own.
Their energies add up, and their parameters have different names, so one dict holds them all.
"""

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple, Self, cast

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.column_rows import column_rows, columns_of, summary_of
from qdqaem.data.rows import Rows
from qdqaem.data.summary import Summary
from qdqaem.families.base import Family, Parameters
from qdqaem.families.bayesian_categorical import BayesianCategoricalFamily
from qdqaem.families.cells import ColumnError
from qdqaem.families.components import ComponentFamily
from qdqaem.families.gaussian.bayesian import BayesianGaussianFamily
from qdqaem.families.mixing import Mixing
from qdqaem.families.poisson import PoissonFamily
from qdqaem.families.skewed import SkewedFamily, is_prefixed


class Part(NamedTuple):
    """A block of columns: their kind, their positions in the table, and their family."""

    kind: str
    columns: np.ndarray
    family: ComponentFamily


class MixedFamily(ComponentFamily):
    """Parameters: "weights", and those of each block's family, over that block's columns.

    Numeric columns are Gaussian, with the Bayesian family's learned shrinkage, and so are the
    logarithms of skewed ones. Counts are Poisson. A binary column is a categorical one.

    Args:
        kinds: One of `COLUMN_KINDS` for each column.
        n_levels: The number of levels in each column, which counts only for a categorical one.
    """

    name = "mixed"
    effort = 0.25

    def __init__(self, kinds: Sequence[str] = (), n_levels: Sequence[int] = ()) -> None:
        self.kinds = tuple(kinds)
        blocks = ["categorical" if kind == "binary" else kind for kind in kinds]
        levels = [n for n, block in zip(n_levels, blocks, strict=False) if block == "categorical"]
        makers: dict[str, Callable[[], ComponentFamily]] = {
            "numeric": _numeric_family,
            "skewed": SkewedFamily,
            "categorical": partial(BayesianCategoricalFamily, levels),
            "count": PoissonFamily,
        }
        self.parts = [
            Part(kind, np.flatnonzero(np.array(blocks) == kind), make())
            for kind, make in makers.items()
            if kind in blocks
        ]
        self._known_shapes: dict[int, list[tuple[int, ...]]] = {}

    def check(self, rows: Array) -> None:
        for kind, columns, family in self.parts:
            try:
                family.check(rows[:, columns])
            except ColumnError as error:
                fault = error.args[1]
                if kind == "count":
                    fault = f"{fault.partition(';')[0]}, which is no count; make its kind numeric"
                raise ColumnError(int(columns[error.args[0]]), fault) from None

    def prepared(self, rows: Rows, summary: Summary) -> Self:
        def for_table(part: Part) -> ComponentFamily:
            own = column_rows(rows, part.columns), summary_of(summary, part.columns)
            return part.family.prepared(*own)

        return super().prepared(rows, summary)._with(for_table)

    def for_sample(self, n_rows: int) -> Self:
        return super().for_sample(n_rows)._with(lambda part: part.family.for_sample(n_rows))

    def notices(self, columns: Sequence[str]) -> list[str]:
        named = ((family, [columns[d] for d in own]) for _, own, family in self.parts)
        return list(
            dict.fromkeys(each for family, names in named for each in family.notices(names))
        )

    def initial_components(self, n_components: int) -> Parameters:
        return _merged([family.initial_components(n_components) for *_, family in self.parts])

    def resumed_components(self, parameters: Parameters) -> Parameters:
        own = self._split(parameters)
        return _merged([family.resumed_components(each) for family, each in own])

    def reordered_components(self, parameters: Parameters, order: np.ndarray) -> Parameters:
        own = self._split(parameters)
        return _merged([family.reordered_components(each, order) for family, each in own])

    def component_energies(self, rows: Array, parameters: Parameters, weights: Array) -> Array:
        (_, columns, family), *others = self.parts
        energies = family.component_energies(columns_of(rows, columns), parameters, weights)
        ones = np.ones(len(weights))
        for _, columns, family in others:
            energies += family.component_energies(columns_of(rows, columns), parameters, ones)
        return energies

    def statistics(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        """Those of the blocks, laid end to end."""
        each = self._statistics(rows, responsibilities, parameters)
        return np.concatenate([statistics.ravel() for statistics in each])

    def update_components(
        self, statistics: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        shapes = self._shapes(parameters)
        updated: Parameters = {}
        ends = accumulate(math.prod(shape) for shape in shapes)
        for (*_, family), shape, end in zip(self.parts, shapes, ends, strict=True):
            own = statistics[end - math.prod(shape) : end].reshape(shape)
            counts, components = family.update_components(own, parameters)
            updated |= components
        return counts, updated

    def n_component_parameters(self, parameters: Parameters, n_components: int) -> int:
        return sum(
            part.family.n_component_parameters(parameters, n_components) for part in self.parts
        )

    def features(self, rows: Array) -> Array:
        return np.hstack([family.features(rows[:, columns]) for _, columns, family in self.parts])

    def predictive(self, parameters: Parameters) -> tuple[Family, Parameters]:
        weights = {"weights": parameters["weights"]}
        each = [family.predictive(weights | own) for family, own in self._split(parameters)]
        families = iter(each)
        predictive = self._with(lambda _: cast(ComponentFamily, next(families)[0]))
        return predictive, _merged([own for _, own in each])

    def sample(self, labels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> Array:
        rows = np.empty((len(labels), len(self.kinds)))
        for _, columns, family in self.parts:
            rows[:, columns] = family.sample(labels, parameters, rng)
        return rows

    def impute(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        guesses = np.empty(rows.shape)
        for _, columns, family in self.parts:
            own = columns_of(rows, columns)
            guesses[:, columns] = family.impute(own, responsibilities, parameters)
        return guesses

    def _with(self, replacement: Callable[[Part], ComponentFamily]) -> Self:
        family = copy.copy(self)
        family.parts = [part._replace(family=replacement(part)) for part in self.parts]
        return family

    def _split(self, parameters: Parameters) -> list[tuple[ComponentFamily, Parameters]]:
        """Each block's family with its own parameters."""
        owned: dict[str, Parameters] = {part.kind: {} for part in self.parts}
        for name, values in self._own(parameters).items():
            owned[_owner(name)][name] = values
        return [(part.family, owned[part.kind]) for part in self.parts]

    def _statistics(self, rows: Array, shares: Array, parameters: Parameters) -> list[Array]:
        return [
            family.statistics(columns_of(rows, columns), shares, parameters)
            for _, columns, family in self.parts
        ]

    def _shapes(self, parameters: Parameters) -> list[tuple[int, ...]]:
        """The shapes of the blocks' statistics, found from those of one row."""
        if (count := len(parameters["weights"])) not in self._known_shapes:
            each = self._statistics(self.summary.minimum[None], np.zeros((1, count)), parameters)
            self._known_shapes[count] = [statistics.shape for statistics in each]
        return self._known_shapes[count]


def _numeric_family() -> BayesianGaussianFamily:
    family = BayesianGaussianFamily(mixing=Mixing())
    family.remedy_for_size = "use fewer numeric columns"
    return family


def _owner(name: str) -> str:
    """The kind of the block that a parameter describes."""
    if name in BayesianCategoricalFamily.names:
        return "categorical"
    return "count" if name == "rates" else "skewed" if is_prefixed(name) else "numeric"


def _merged(parameters: list[Parameters]) -> Parameters:
    return {name: values for each in parameters for name, values in each.items()}
