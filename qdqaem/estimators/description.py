"""A fitted model's components in the form that tables and plots show."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.estimators.base import BaseMixture
from qdqaem.families.base import Parameters, Profiles

if TYPE_CHECKING:
    from qdqaem.estimators.selection import Selection


def components_in_use(model: BaseMixture) -> np.ndarray:
    """The numbers of the components, without the noise and those that a Bayesian fit left empty."""
    family, parameters = model._family().components(model._parameters())
    return np.flatnonzero(family.in_use(parameters))


def noise_weight(model: BaseMixture) -> float | None:
    """The share of the noise component, or None if the model has none."""
    return float(model._parameters()["weights"][-1]) if getattr(model, "noise", False) else None


def profiles(model: BaseMixture, parameters: Parameters) -> Profiles | None:
    """Describe `parameters` of the model's family. None if none has a value for each column."""
    levels = getattr(model, "categories_", None)
    return model._family().profiles(parameters, model._column_names(), levels)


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
