"""What tables, plots and commands may know of a fitted model, besides its public methods."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from qdqaem.arrays import Array
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.inputs import Coded
from qdqaem.estimators.predictions import Scores
from qdqaem.estimators.presentation import Profiles, profiles
from qdqaem.families.base import Family, Parameters
from qdqaem.families.gaussian.noise import without_noise

if TYPE_CHECKING:
    from qdqaem.estimators.selection import Selection


@dataclass(frozen=True, eq=False)
class Description:
    """A fitted model as plain data.

    Attributes:
        parameters: Those that the model's attributes hold now.
        columns: The names of a frame's columns, else x0, x1, ...
        levels: The names of each categorical column's levels, if they are known.
    """

    family: Family
    parameters: Parameters
    columns: list[str]
    levels: list[list[str] | None] | None

    @property
    def labels(self) -> np.ndarray:
        """The label of each column of `predict_proba`. Noise has -1."""
        n_states = len(self.parameters["weights"])
        return self.family.mixing.labels(np.arange(n_states), n_states)

    @property
    def clusters(self) -> tuple[Family, Parameters]:
        """The family and the parameters without the noise."""
        return without_noise(self.family, self.parameters)

    @property
    def used(self) -> np.ndarray:
        """The components, without the noise and those that a Bayesian fit left empty."""
        family, parameters = self.clusters
        return np.flatnonzero(family.mixing.in_use(parameters))

    @property
    def noise_weight(self) -> float | None:
        """The share of the noise component, or None if the model has none."""
        return float(self.parameters["weights"][-1]) if self.labels[-1] < 0 else None

    def profiles(self, parameters: Parameters | None = None) -> Profiles | None:
        """Of the model, or of other parameters of its family. None if the family has none."""
        return profiles(self.family, parameters or self.parameters, self.columns, self.levels)


def describe(model: BaseMixture) -> Description:
    check_is_fitted(model)
    parameters, levels = model._parameters(), getattr(model, "categories_", None)
    return Description(model._family(), parameters, model._column_names(), levels)


def all_scores(model: BaseMixture, X: ArrayLike, sample_weight: ArrayLike | None) -> Scores:
    """The log-likelihood and every criterion, from one pass over the rows."""
    return model._scores(X, sample_weight, entropy=True)


def chosen_row(selection: "Selection") -> dict[str, Any]:
    """The row of the selection's table that describes its best model."""
    best = selection.best.n_components, getattr(selection.best, "covariance_type", None)
    return next(r for r in selection.rows if (r["n_components"], r["covariance_type"]) == best)


def model_input(model: BaseMixture, values: Array) -> Any:
    """`values` (N, D) from `as_array`, as an X that the model reads alike. Nothing is copied."""
    table: Any = values
    if hasattr(model, "feature_names_in_"):
        import pandas as pd

        table = pd.DataFrame(values, columns=model.feature_names_in_, copy=False)
    if (categories := getattr(model, "categories_", None)) is None:
        return table
    kinds = getattr(model, "kinds_", {})
    return Coded(table, categories, {name: kind for name, kind in kinds.items() if kind})
