"""What the loop and the search ask of a hidden-variable model."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self, TypeAlias

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block, Rows
from qdqaem.data.summary import Summary
from qdqaem.errors import InputError
from qdqaem.families.mixing import Mixing

#: A mixture's parameters by name. "weights" (K,) is always one of them. Never changed in place.
#: A name that starts with "_" is a working value of the fit, which is neither shown nor saved.
Parameters: TypeAlias = dict[str, Array]


def without_working_values(parameters: Parameters) -> Parameters:
    return {name: values for name, values in parameters.items() if not name.startswith("_")}


class Family(ABC):
    """A kind of mixture. Subclass it and write the five abstract methods to add one.

    Parameters are a dict of arrays: "weights" (K,), and others whose first axis is the component.
    `rows` is always a block of the table, (N, D) float64, with NaN for a missing cell. Methods are
    called from several threads, so they must change neither `self` nor their arguments.

    Attributes:
        name: What results and saved models call the family.
        summary: The training table's `mean`, `variance`, `minimum` and `maximum`, (D,) each, and
            `total_weight`. Only `initial`, `statistics` and `update` may rely on it, since a
            loaded model has none.
    """

    name: str = "custom"
    summary: Summary
    #: Internal: the owner of the mixing weights. A user's family updates the plain ones itself.
    mixing: Mixing = Mixing()
    #: Internal: scales the search's work, for a family with costly iterations or few optima.
    effort: float = 1.0
    #: Internal: whether the M step factorises a D × D matrix for each component.
    has_matrices: bool = False

    @abstractmethod
    def initial(self, n_components: int) -> Parameters:
        """Valid parameters that favour no component. Starts are made from them by an M step."""

    @abstractmethod
    def energies(self, rows: Array, parameters: Parameters) -> Array:
        """(N, K), -ln(π_k p(y_i | k)). Fortran order saves the exact backend a copy."""

    @abstractmethod
    def statistics(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        """Sufficient statistics of any shape, which the loop adds up over blocks.

        `responsibilities` (N, K) already include the sample weights.
        """

    @abstractmethod
    def update(self, statistics: Array, parameters: Parameters) -> Parameters:
        """The M step. A component without responsibility must stay finite, with weight 0."""

    @abstractmethod
    def n_parameters(self, parameters: Parameters) -> int:
        """The number of free parameters, mixing weights included."""

    def check(self, rows: Array) -> None:  # noqa: B027 - optional
        """Raise `InputError` for values that the family cannot model. Infinities never arrive."""

    def prepared(self, rows: Rows, summary: Summary) -> Self:
        """Internal: a copy that is ready to be fitted to this table."""
        family = copy.copy(self)
        family.summary = summary
        return family

    def for_sample(self, n_rows: int) -> Self:
        """Internal: the family for a sample of so many rows that stands for the whole table."""
        return self

    def start(
        self, draw: Callable[["Family", Block, int], Parameters], block: Block, n_components: int
    ) -> Parameters:
        """Internal: a start. `draw` makes one for a family, its rows and a number of components."""
        return draw(self, block, n_components)

    def with_given(self, parameters: Parameters) -> Parameters:
        """Internal: a start with the user's starting values, if any, put in place."""
        return parameters

    def resumed(self, parameters: Parameters) -> Parameters:
        """Internal: a model's parameters with the working values that a warm start needs."""
        return parameters

    def notices(self, columns: Sequence[str]) -> list[str]:
        """Internal: what the user should know about the table that this was prepared for."""
        return []

    def log_prior(self, parameters: Parameters) -> float:
        """The log-density, up to a constant, of a prior that `update` takes into account."""
        return 0.0

    def flaw(self, parameters: Parameters) -> str | None:
        """Why a fit is degenerate and what to do about it, or None. The search avoids such fits."""
        if self.counts(parameters).min() < 0.5:
            return "a component holds no data; use fewer components"
        return None

    def counts(self, parameters: Parameters) -> Array:
        """Internal: (K,), how many points' worth of weight each component has."""
        return parameters["weights"] * self.summary.counted_rows

    def features(self, rows: Array) -> Array:
        """(N, F) finite coordinates in which k-means gives a sensible first partition."""
        return self.summary.standardise(rows)

    def in_standard_order(self, parameters: Parameters) -> Parameters:
        """The same mixture with its components in an order that does not depend on the start."""
        order = np.argsort(-parameters["weights"], kind="stable")
        return {name: values[order] for name, values in parameters.items()}

    def predictive(self, parameters: Parameters) -> tuple["Family", Parameters]:
        """Internal: the mixture whose density a fitted model gives to new rows."""
        return self, parameters

    def sample(self, labels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> Array:
        """(N, D), one random row from each component named in `labels` (N,)."""
        raise InputError(f"the {self.name} family cannot draw samples; give it a sample method")

    def impute(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        """(N, D), a best guess at each cell. Only those at missing cells are used."""
        raise InputError(f"the {self.name} family cannot impute; give it an impute method")
