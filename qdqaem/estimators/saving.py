"""Writing a fitted model. docs/reference/model-format.md describes the file."""

import math
import os
from dataclasses import asdict
from typing import Any

from sklearn.utils.validation import check_is_fitted

from qdqaem.atomic import write_atomically
from qdqaem.errors import InputError
from qdqaem.estimators.family_storage import storage_of
from qdqaem.estimators.stored_settings import settings_as_data
from qdqaem.families.base import Family, Parameters, without_working_values
from qdqaem.families.checks import are_shares, require
from qdqaem.families.registry import FAMILY_NAMES, family_class
from qdqaem.io.model_file import checksum, document_text

STEP_FIELDS = {
    "iteration": int,
    "beta": float,
    "gamma": float,
    "free_energy": float,
    "diagnostics": dict,
}
RESULT_FIELDS = {
    "log_likelihood": float,
    "objective": float,
    "converged": bool,
    "stop_reason": str,
}
_SETTINGS_OF_VERSION_3 = {"accelerate", "escape_saddles", "prune", "handle_unknown", "kinds"}


def save(model: Any, path: str | os.PathLike[str]) -> None:
    write_atomically(os.path.expanduser(path), model_text(model))


def model_text(model: Any) -> str:
    """A fitted model as JSON, in the lowest format version that can hold it."""
    check_is_fitted(model)
    try:
        family, parameters = model._family(), without_working_values(model._parameters())
        check_storable(family, parameters, model.n_components)
        require(hasattr(model, "n_features_in_"), "n_features_in_ is missing; assign it")
    except InputError as error:
        raise InputError(f"the model was changed after fitting, and {error}") from None
    own = getattr(model, "family", None)
    built_in = not isinstance(own, Family) or type(own) in map(family_class, FAMILY_NAMES)
    content: dict[str, Any] = {
        "family": family.name,
        "custom_family": not built_in,
        "n_columns": model.n_features_in_,
        "columns": getattr(model, "feature_names_in_", None),
        "categories": getattr(model, "categories_", None),
        **({"kinds": list(model.kinds_.values())} if model._takes() == "mixed" else {}),
        "whole_ranges": _ranges_as_data(model),
        "parameters": parameters,
        "checksum": checksum(parameters),
        "settings": _settings(model),
        "result": _result_as_data(model) if hasattr(model, "result_") else None,
    }
    # Earlier readers take an unknown setting, or categories in another family, for damage.
    is_new = {*_SETTINGS_OF_VERSION_3, "backend_settings"} & content["settings"].keys() or (
        content["categories"] is not None and model._takes() != "categorical"
    )
    version = 3 if is_new else 1 if content["result"] else 2
    return document_text(content, max(storage_of(family).format_version, version))


def _settings(model: Any) -> dict[str, Any]:
    """Without later ones that have their defaults, so that earlier releases can read the file."""
    settings = settings_as_data(model)
    for name in _SETTINGS_OF_VERSION_3 & settings.keys():
        if settings[name] is (default := getattr(type(model), name)) or (
            isinstance(settings[name], str) and settings[name] == default
        ):
            del settings[name]
    return settings


def _ranges_as_data(model: Any) -> list[Any] | None:
    if (ranges := getattr(model, "_whole_ranges", None)) is None:
        return None
    return [None if math.isnan(low) else [low, high] for low, high in ranges.tolist()]


def check_storable(family: Family, parameters: Parameters, n_components: int) -> None:
    """What a file demands beyond what predicting does."""
    weights = parameters["weights"]
    require(
        len(weights) == family.mixing.n_states(n_components),
        f"weights_ has shape {weights.shape}, but n_components is {n_components}; make them agree",
    )
    require(are_shares(weights), "weights_ do not sum to 1; divide them by their sum")


def _result_as_data(model: Any) -> dict[str, Any]:
    result = model.result_
    return {
        "backend": model.backend_name_,
        "total_weight": model._total_weight,
        **{name: getattr(result, name) for name in (*RESULT_FIELDS, "flaw", "search", "start")},
        "handover": None if result.handover is None else result.handover._asdict(),
        **({"verdict": asdict(result.verdict)} if result.verdict else {}),
        "history": {name: [getattr(step, name) for step in result.history] for name in STEP_FIELDS},
    }
