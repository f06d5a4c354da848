"""An estimator's array attributes, such as `means_`, as the one source of its parameters.

Users assign to them, edit them in place and build models from them. So every use compares them
with a private copy from the last use, and checks whatever has changed. Some are spellings of one
quantity, as covariances and precisions are. The edited one then decides, and the others are
rewritten. That waits until the next use, since code that reorders each in turn must read them as
they were.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.estimators.family_storage import Storage, storage_of
from qdqaem.families.base import Family, Parameters, without_working_values
from qdqaem.families.checks import require
from qdqaem.messages import counted

# Attributes of a fitted estimator that are not parameters, without their underscore.
RESERVED = frozenset(
    {"result", "backend_name", "history", "converged", "n_iter", "log_likelihood", "lower_bound"}
    | {"lower_bounds", "n_features_in", "feature_names_in", "categories", "kinds", "parameters"}
)


def set_parameters(model: Any, family: Family, parameters: Parameters) -> None:
    """Make `parameters` the model's attributes, in place of any earlier ones."""
    for name in vars(model).get("_last_used", ("", {}))[1]:
        vars(model).pop(f"{name}_", None)
    _write(model, storage_of(family), parameters, keep=())


def read_parameters(model: Any, family: Family) -> Parameters:
    """The parameters that the attributes describe. Nothing else refers to these arrays."""
    storage = storage_of(family)
    form, seen, parameters = vars(model).get("_last_used", (storage.form, {}, {}))
    stored = {name: getattr(model, f"{name}_", None) for name in parameter_names(model, family)}
    stored = {name: value for name, value in stored.items() if value is not None}
    edited = {name for name, value in stored.items() if not _equal(value, seen.get(name))}
    if form != storage.form and not edited & set(storage.spellings or edited):
        raise InputError(
            f"the model was fitted for {form}, but its settings now say {storage.form}; "
            "fit it again with warm_start=False, or restore the settings"
        )
    unchanged = seen and not edited and stored.keys() == seen.keys()
    if unchanged and storage.n_columns(parameters) in (
        None,
        getattr(model, "n_features_in_", None),
    ):
        return parameters
    spellings = [name for name in storage.spellings if name in stored]
    sources = [name for name in spellings if name in edited] or spellings
    # One that is not a parameter counts only on its own: scikit-learn never reads `precisions_`.
    sources = [name for name in sources if name in storage.parameter_names] or sources
    given = {
        name: _numbers(name, value)
        for name, value in stored.items()
        if name in sources or name not in spellings
    }
    n_columns = getattr(model, "n_features_in_", None) if hasattr(model, "result_") else None
    parameters = checked_parameters(family, given, n_columns, like=parameters)
    if (n_columns := storage.n_columns(parameters)) is not None:
        model.n_features_in_ = n_columns
    _write(model, storage, parameters, keep=given)
    return parameters


def parameter_names(model: Any, family: Family) -> Collection[str]:
    """The family's own list. For a user's family, those of the fit, or else all assigned ones."""
    storage = storage_of(family)
    if storage.parameter_names:
        return dict.fromkeys(storage.parameter_names + storage.optional_names + storage.spellings)
    if hasattr(model, "result_"):
        return without_working_values(model.result_.parameters)
    assigned = (name[:-1] for name in vars(model) if name[-1] == "_" and name[0] != "_")
    return [name for name in assigned if name not in RESERVED]


def checked_parameters(
    family: Family, given: Parameters, n_columns: int | None, like: Parameters | None = None
) -> Parameters:
    """Complete parameters from arrays that a user or a file supplied, or `InputError`.

    A user's family declares no shapes, so they are taken from the earlier parameters `like`.
    """
    storage = storage_of(family)
    spelled = given.keys() & storage.spellings
    for name in storage.parameter_names or like or ["weights"]:
        if name not in given and not (spelled and name in storage.spellings):
            raise InputError(f"{name}_ is missing; assign it too, or fit the model")
    _check_shapes(storage, given, n_columns, like or {})
    for name in given if storage.parameter_names else ["weights"]:
        require(
            np.isfinite(given[name]).all(),
            f"{name}_ is not finite everywhere; assign finite numbers",
        )
    weights = given["weights"]
    require(
        (weights >= 0).all() and weights.any(),
        "weights_ has a negative value, or only zeros; assign shares that sum to 1",
    )
    return storage.completed(given)


def _check_shapes(
    storage: Storage, given: Parameters, n_columns: int | None, like: Parameters
) -> None:
    n_states = given["weights"].size
    n_columns = n_columns or storage.n_columns(given)
    expected = {
        name: (n_states, *np.shape(values)[1:])
        for name, values in like.items()
        if np.shape(values)[:1] == like["weights"].shape and not storage.parameter_names
    }
    expected |= {"weights": (max(n_states, 1),)} | storage.shapes(given, n_states, n_columns or 1)
    for name, values in given.items():
        if values.shape != expected.get(name, values.shape):
            columns = f" and {counted(n_columns, 'column')}" if n_columns else ""
            raise InputError(
                f"{name}_ has shape {values.shape}, but {n_states} weights_{columns} need "
                f"{expected[name]} in {storage.form}; assign arrays that agree, or fit again"
            )


def _write(model: Any, storage: Storage, parameters: Parameters, keep: Collection[str]) -> None:
    """Rewrite the attributes that are not in `keep`, and remember them all as they are now."""
    attributes = storage.attributes(parameters)
    fresh = {f"{name}_": value for name, value in attributes.items() if name not in keep}
    current: Mapping[str, Any] = vars(model) | fresh
    seen = {name: np.array(current[f"{name}_"]) for name in attributes}
    # In one step, for a model that several threads predict with.
    vars(model).update(fresh, _last_used=(storage.form, seen, parameters))


def _equal(value: Any, earlier: Array | None) -> bool:
    return earlier is not None and np.array_equal(value, earlier)


def _numbers(name: str, value: Any) -> Array:
    try:
        return np.asarray(value).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name}_ is not an array of real numbers; assign one") from None
