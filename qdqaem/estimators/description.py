"""A fitted model's components in the form that tables and plots show."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qdqaem.arrays import Array
from qdqaem.estimators.base import BaseMixture
from qdqaem.families.base import Parameters
from qdqaem.families.categorical import CategoricalFamily
from qdqaem.families.gaussian.family import GaussianFamily

if TYPE_CHECKING:
    from qdqaem.estimators.selection import Selection


class Profiles(NamedTuple):
    """F numbers that characterise each component.

    Attributes:
        quantity: The parameter that they are, such as "means" or "rates".
        labels: The column, or column and level, of each.
        values: (K, F).
        deviations: (K, F), standard deviations about the values, if they are parameters too.
    """

    quantity: str
    labels: list[str]
    values: Array
    deviations: Array | None = None


def component_covariances(model: BaseMixture, parameters: Parameters) -> Array:
    """A covariance for each component: (K, D, D), or the diagonals (K, D) if that is all."""
    family = model._family()
    assert isinstance(family, GaussianFamily)
    return family.structure.expand(parameters["covariances"], parameters["means"])


def profiles(model: BaseMixture, parameters: Parameters) -> Profiles | None:
    """Describe `parameters` of the model's family. None if none has a value for each column."""
    family, names = model._family(), model._column_names()
    if isinstance(family, GaussianFamily):
        spread = component_covariances(model, parameters)
        variances = spread if spread.ndim == 2 else np.diagonal(spread, axis1=1, axis2=2)
        return Profiles("means", names, parameters["means"], np.sqrt(variances))
    if isinstance(family, CategoricalFamily):
        probabilities = parameters["probabilities"]
        seen = probabilities.any(axis=0)
        levels = getattr(model, "categories_", [range(seen.shape[1])] * len(names))
        labels = [f"{names[d]} = {levels[d][code]}" for d, code in np.argwhere(seen)]
        return Profiles("probabilities", labels, probabilities[:, seen])
    shape = (len(parameters["weights"]), len(names))
    tables = (Profiles(key, names, rows) for key, rows in parameters.items() if rows.shape == shape)
    return next(tables, None)


def chosen_row(selection: "Selection") -> dict[str, Any]:
    """The row of the selection's table that describes its best model."""
    best = selection.best.n_components, getattr(selection.best, "covariance_type", None)
    return next(r for r in selection.rows if (r["n_components"], r["covariance_type"]) == best)


def model_input(model: BaseMixture, values: Array) -> Any:
    """`values` (N, D) under the model's column names, if it has any. Nothing is copied."""
    if not hasattr(model, "feature_names_in_"):
        return values
    import pandas as pd

    return pd.DataFrame(values, columns=model.feature_names_in_, copy=False)
