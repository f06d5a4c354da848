"""Reading a saved model. docs/reference/model-format.md describes the file."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from qdqaem.annealing import Handover, Step
from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.estimators.attributes import RESERVED, checked_parameters, set_parameters
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.bayesian import BayesianGaussianMixture
from qdqaem.estimators.family_storage import storage_of
from qdqaem.estimators.gaussian import GaussianMixture
from qdqaem.estimators.mixture import Mixture
from qdqaem.estimators.saving import RESULT_FIELDS, STEP_FIELDS, check_storable
from qdqaem.estimators.stored_settings import settings_from_data
from qdqaem.families.base import Family, Parameters
from qdqaem.families.column_kinds import COLUMN_KINDS
from qdqaem.families.registry import FAMILY_NAMES, family_class
from qdqaem.io.model_file import DamageError, arrays, checksum, field, read_document, typed
from qdqaem.measured.verdict import Verdict
from qdqaem.messages import counted
from qdqaem.search.task import FitResult
from qdqaem.validation import check_integer

# The families that have an estimator of their own. `Mixture` takes the others.
_ESTIMATORS: dict[str, type[BaseMixture]] = {
    "gaussian": GaussianMixture,
    "bayesian gaussian": BayesianGaussianMixture,
}


def load(path: str | os.PathLike[str], *, family: Family | None = None) -> BaseMixture:
    """Read a model that `save` or `qdqaem fit --out` wrote.

    The file is only data: loading runs no code that it names and contacts no device. A built-in
    backend comes back with its settings, but without consent to be charged. A sampler or your own
    backend comes back as "exact", and a callback as None.

    Args:
        path: The JSON file.
        family: For a model of your own `Family`, an instance of it.

    Returns:
        A fitted estimator that predicts, samples and warm-starts as the saved one did.

    Raises:
        InputError: If the file is not a model, is damaged, or has a newer format.
    """
    return model_from_text(None, path, family)


def model_from_text(
    content: bytes | None, path: str | os.PathLike[str], family: Family | None
) -> BaseMixture:
    """The model in a file's `content`, or with None in the file itself."""
    try:
        document = read_document(path, content)
        chosen = _family_argument(document, family)
        try:
            return _model(document, chosen)
        except (InputError, OverflowError) as error:
            raise DamageError(str(error).partition(";")[0]) from None
    except DamageError as damage:
        raise InputError(
            f"the model {os.fspath(path)!r} is damaged: {damage}; restore the file or fit again"
        ) from None


def _family_argument(document: Mapping[str, Any], given: Family | None) -> Family | str:
    name = field(document, "family", str)
    if field(document, "custom_family", bool):
        if not isinstance(given, Family) or given.name != name:
            raise InputError(
                f"the model has a family of its own, named {name!r}; "
                "load it in Python with qdqaem.load(path, family=an instance of that family)"
            )
        return given
    if name not in (*FAMILY_NAMES, *_ESTIMATORS, "mixed"):
        raise DamageError(f"there is no built-in family {name!r}")
    if given is not None and (
        name in (*_ESTIMATORS, "mixed") or type(given) is not family_class(name)
    ):
        raise InputError(f"the model has the built-in {name} family; leave out family=")
    return name


def _model(document: Mapping[str, Any], family: Family | str) -> BaseMixture:
    settings = field(document, "settings", dict)
    model: BaseMixture
    if isinstance(family, str) and (estimator := _ESTIMATORS.get(family)):
        model = estimator(**settings_from_data(settings, estimator))
    else:
        model = Mixture(family=family, **settings_from_data(settings, Mixture))
    model.n_features_in_ = check_integer("n_columns", field(document, "n_columns", int))
    if (columns := field(document, "columns", list, optional=True)) is not None:
        _check_names(columns, "columns")
        if len(columns) != model.n_features_in_:
            named = counted(len(columns), "column")
            raise DamageError(f"it names {named} but has {model.n_features_in_}")
        model.feature_names_in_ = np.array(columns, dtype=object)
    if family == "mixed":
        _read_kinds(model, document)
    parameters = arrays(document, "parameters")
    storage = storage_of(model._family())
    names = storage.parameter_names + storage.optional_names
    # Each becomes an attribute, so none may take the place of another.
    for name in parameters.keys() - names if names else parameters.keys() & RESERVED:
        raise DamageError(f"a parameter is named {name!r}")
    completed = checked_parameters(model._family(), parameters, model.n_features_in_)
    check_storable(model._family(), parameters, model.n_components)
    if field(document, "checksum", str, optional=True) not in (None, checksum(parameters)):
        raise DamageError("the parameters do not match their checksum (delete it after an edit)")
    categories = field(document, "categories", list, optional=True)
    if categories is not None and family != "mixed":
        _check_categories(categories, parameters)
        model.categories_ = categories
    if (ranges := field(document, "whole_ranges", list, optional=True)) is not None:
        model._whole_ranges = _whole_ranges(ranges, model.n_features_in_)
    # A model that was built from arrays has no result.
    if (stored := field(document, "result", dict, optional=document["version"] > 1)) is None:
        set_parameters(model, model._family(), completed)
        return model
    if not 0 < (total_weight := field(stored, "total_weight", float)) < np.inf:
        raise DamageError("'total_weight' is not above 0 and finite")
    model._adopt(_result(stored, completed), total_weight, field(stored, "backend", str))
    return model


def _check_names(names: Any, key: str) -> None:
    if len({typed(name, str, f"a name in {key}") for name in typed(names, list, key)}) < len(names):
        raise DamageError(f"{key!r} holds a name twice")


def _read_kinds(model: BaseMixture, document: Mapping[str, Any]) -> None:
    kinds, categories = field(document, "kinds", list), field(document, "categories", list)
    if not len(kinds) == len(categories) == model.n_features_in_:
        raise DamageError("'kinds' and 'categories' do not have an entry for each column")
    for kind, names in zip(kinds, categories, strict=True):
        if kind not in COLUMN_KINDS:
            raise DamageError(f"there is no kind of column {kind!r}")
        if bool(names) != (kind in ("categorical", "binary")) or names == []:
            raise DamageError("'categories' does not agree with 'kinds'")
        _check_names([] if names is None else names, "categories")
    model.kinds_, model.categories_ = (
        dict(zip(model._column_names(), kinds, strict=True)),
        categories,
    )


def _check_categories(categories: list[Any], parameters: Parameters) -> None:
    probabilities = parameters.get("probabilities", np.empty(0))
    if probabilities.ndim < 2 or len(categories) != probabilities.shape[1]:
        raise DamageError("'categories' does not have a list for each categorical column")
    for column, names in enumerate(categories):
        if probabilities.ndim == 2 and names is None:
            continue
        _check_names(names, "categories")
        if (
            len(names) != 2
            if probabilities.ndim == 2
            else probabilities[:, column, len(names) :].any()
        ):
            raise DamageError("'categories' lacks the name of a level")


def _whole_ranges(stored: list[Any], n_columns: int) -> Array:
    pairs = [[np.nan, np.nan] if pair is None else pair for pair in stored]
    ranges = arrays({"file": {"whole_ranges": pairs}}, "file")["whole_ranges"]
    if ranges.shape != (n_columns, 2) or (ranges[:, 0] > ranges[:, 1]).any():
        raise DamageError("'whole_ranges' does not have a range or null for each column")
    return ranges


def _result(stored: Mapping[str, Any], parameters: Parameters) -> FitResult:
    handover = field(stored, "handover", dict, optional=True)
    if handover is not None:
        handover = Handover(field(handover, "iteration", int), arrays(handover, "parameters"))
    if (verdict := field(stored, "verdict", dict, optional=True)) is not None:
        errors = (field(verdict, name, float) for name in ("error", "classical_error"))
        cause = field(verdict, "cause", str, optional=True)
        verdict = Verdict(next(errors), next(errors), field(verdict, "quantity", str), cause)
    return FitResult(
        verdict=verdict,
        parameters=parameters,
        **{name: field(stored, name, kind) for name, kind in RESULT_FIELDS.items()},
        history=_history(field(stored, "history", dict)),
        start=arrays(stored, "start"),
        handover=handover,
        flaw=field(stored, "flaw", str, optional=True),
        search=field(stored, "search", dict, optional=True),
    )


def _history(stored: Mapping[str, Any]) -> list[Step]:
    columns = [
        [typed(value, kind, name) for value in field(stored, name, list)]
        for name, kind in STEP_FIELDS.items()
    ]
    if len(set(map(len, columns))) > 1:
        raise DamageError("the lists in 'history' differ in length")
    return [Step(*values) for values in zip(*columns, strict=True)]
