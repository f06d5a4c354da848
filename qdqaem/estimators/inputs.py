"""Turning what users pass to an estimator into checked arrays, rows and generators."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from qdqaem.arrays import Array
from qdqaem.data.rows import Block, MemoryRows, Rows, block_length
from qdqaem.data.summary import Summary, summarise
from qdqaem.errors import InputError
from qdqaem.estimators.coding import FOR_TEXT
from qdqaem.extras import import_extra
from qdqaem.families.base import Family
from qdqaem.families.cells import ColumnError
from qdqaem.parallel import ordered_map
from qdqaem.validation import refusal

# Squares of larger spreads overflow, and of smaller ones underflow, once summed and floored.
_WIDEST, _NARROWEST = 1e140, 1e-130
_INFINITY = "holds infinity; remove those rows, or put NaN for a missing value"


@dataclass(frozen=True, eq=False)
class Coded:
    """A table of numbers whose categories are known, so that no code is taken for an answer.

    Attributes:
        table: An array or a frame, in memory or on Dask.
        categories: As an estimator's `categories_`.
        kinds: The kinds that are settled, by the columns' names.
    """

    table: Any
    categories: list[list[str] | None]
    kinds: Mapping[str, str] = field(default_factory=dict)


def as_array(estimator: Any, X: ArrayLike | Coded, *, reset: bool) -> NDArray[Any]:
    """X as numbers (N, D), lazy if X is. Records or checks the columns and their categories."""
    if reset:
        for name in ("categories_", "kinds_"):
            vars(estimator).pop(name, None)
    if isinstance(X, Coded):
        values = _as_numbers(estimator, X.table, reset=reset)
        if reset:
            _kinds().learn_columns(estimator, _frame_of(X.table), X.categories, X.kinds)
        return values
    if not needs_coding(estimator, X):
        return _as_numbers(estimator, X, reset=reset)
    frame = checked_frame(estimator, X, reset=reset)
    if reset:
        _kinds().learn_columns(estimator, frame)
    return _kinds().coding_for(estimator, frame, training=reset).values(frame)


def needs_coding(estimator: Any, X: Any) -> bool:
    """Whether X may hold anything but the very numbers that the estimator's family takes."""
    if (takes := estimator._takes()) == "numbers":
        return False
    if takes == "mixed" or getattr(estimator, "categories_", None) is not None:
        return True
    if estimator.handle_unknown != "error":
        return True
    if is_frame(X):
        return _kinds().has_names(_frame_of(X))
    return not is_dask(X) and not issparse(X) and np.asarray(X).dtype.kind in "OU"


def checked_frame(estimator: Any, X: Any, *, reset: bool) -> Any:
    """X as a pandas or Dask frame, whatever it holds. Records or checks the columns."""
    if is_dask(X) and not is_frame(X):
        return _frame_of(_as_numbers(estimator, X, reset=reset))
    if not is_frame(X):
        # NumPy would turn the numbers in a list into text, if there is text beside them.
        cells = np.array(X, dtype=object) if isinstance(X, list | tuple) else _unmasked(X)
        return _frame_of(_validated(estimator, cells, reset=reset, dtype=None))
    frame = _frame_of(X)
    if not frame.shape[1] or not (is_dask(frame) or len(frame)):
        raise InputError("X has no rows or no columns; give at least one of each")
    _validated(estimator, _frame_of(None, frame.columns), reset=reset, skip_check_array=True)
    return frame


def is_frame(X: Any) -> bool:
    """Whether X is a frame of pandas, Polars, Arrow or Dask."""
    return hasattr(type(X), "columns") and (hasattr(X, "to_pandas") or hasattr(X, "iloc"))


def whole_ranges(values: Array) -> Array:
    """(D, 2), the least and largest of each column of whole numbers, and NaN for the others."""
    ranges = np.stack([np.fmin.reduce(values), np.fmax.reduce(values)], axis=1)
    ranges[(np.floor(values) < values).any(axis=0)] = np.nan
    return ranges


def _frame_of(X: Any, columns: Any = None) -> Any:
    if is_dask(X):
        return X if is_frame(X) else _dask_inputs().as_dask_frame(X)
    import pandas as pd

    if isinstance(X, pd.DataFrame):
        return X
    return X.to_pandas() if is_frame(X) else pd.DataFrame(X, columns=columns, copy=False)


def _kinds() -> ModuleType:
    """Imported late, since it needs pandas and Arrow."""
    return import_module("qdqaem.estimators.column_kinds")


def _as_numbers(estimator: Any, X: Any, *, reset: bool) -> NDArray[Any]:
    if is_dask(X):
        values, columns = _dask_inputs().as_dask_array(X)
        _validated(estimator, columns, reset=reset, skip_check_array=True)
        return values
    return _validated(estimator, _unmasked(X), reset=reset, dtype=[np.float64, np.float32])


def _unmasked(X: Any) -> Any:
    if isinstance(X, np.ma.MaskedArray) and X.dtype.kind in "biuf":
        return np.ma.filled(X.astype(np.float64), np.nan)
    return X


def is_dask(X: Any) -> bool:
    """Whether X is a Dask collection, told without importing Dask."""
    return type(X).__module__.partition(".")[0] == "dask"


def _dask_inputs() -> ModuleType:
    import_extra("distributed", "dask")
    return import_module("qdqaem.estimators.dask_inputs")


def _validated(estimator: Any, X: Any, **options: Any) -> NDArray[Any]:
    try:
        return validate_data(estimator, X, ensure_all_finite=False, **options)
    except np.exceptions.DTypePromotionError:
        raise InputError(
            "X mixes numbers with dates or other values; pass only numeric columns"
        ) from None
    except ValueError as error:
        message = str(error)
        if "feature names" in message:
            raise InputError(message) from None  # scikit-learn's checks want its very words.
        if "could not convert" in message:
            message = f"X holds text ({message}); {FOR_TEXT}"
        elif "Expected 2D array" in message:
            # When predicting, the model's number of columns tells which of the two was meant.
            one_row = not options["reset"] and getattr(estimator, "n_features_in_", 1) > 1
            advice = "(1, -1) if it is one row" if one_row else "(-1, 1) if it is one column"
            message = f"X is not 2D. Reshape your data with X.reshape{advice}"
        raise InputError(message.splitlines()[0]) from None


def as_sample_weight(sample_weight: ArrayLike | None, n_rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weight = as_numbers(
        "sample_weight", sample_weight, () if np.isscalar(sample_weight) else (n_rows,)
    )
    if (weight < 0).any():
        raise InputError("sample_weight has a negative value; give weights of at least 0")
    if not weight.any():
        raise refusal("sample_weight", "is zero for every row; give some row a weight above 0")
    return weight * np.ones(n_rows)


def as_numbers(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A finite float64 copy of an argument that must have this shape."""
    remedy = f"give finite numbers of shape {shape}"
    try:
        numbers = np.asarray(value).astype(np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers; {remedy}") from None
    if numbers.shape != shape:
        raise InputError(f"{name} has shape {numbers.shape}; {remedy}")
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} holds NaN or infinity; {remedy}")
    return numbers


def as_generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.Generator):
        return random_state
    try:
        return np.random.default_rng(check_random_state(random_state).randint(2**31))
    except ValueError:
        raise InputError(
            f"the seed is {random_state!r}; give a whole number from 0 to 2**32 - 1, "
            "a NumPy generator or None"
        ) from None


def training_rows(
    estimator: Any,
    X: ArrayLike | Coded,
    weight: ArrayLike | None,
    *,
    reset: bool,
    once: bool = False,
) -> Rows:
    """X and its sample weights as rows. `once` says that only one pass will be made."""
    values = as_array(estimator, X, reset=reset)
    rows: Rows
    if is_dask(values):
        rows = _dask_inputs().dask_rows(values, weight, keep=not once)
    else:
        rows = MemoryRows(values, as_sample_weight(weight, len(values)))
    if reset and estimator._takes() == "mixed":
        _kinds().settle_kinds(estimator, rows)
    return rows


def checked_summary(rows: Rows, family: Family, columns: Sequence[str]) -> Summary:
    """Summarise the table, refusing columns that cannot be fitted."""
    summary = summarise(rows)
    with np.errstate(all="ignore"):
        spread = summary.maximum - summary.minimum
    for faulty, fault in (
        (np.isinf(summary.minimum) | np.isinf(summary.maximum), _INFINITY),
        (summary.observed == 0, "has no values; leave it out"),
        (spread > _WIDEST, "has values too large to square; divide it by a constant"),
        ((spread > 0) & (spread < _NARROWEST), "has values too small to square; scale it up"),
    ):
        if faulty.any():
            raise InputError(f"column {columns[int(faulty.argmax())]} {fault}")
    if type(family).check is not Family.check:  # Out of core, every pass counts.
        rows.reduce(partial(_check_block, family, columns))
    return summary


def check_cells(family: Family, columns: Sequence[str], values: Array) -> None:
    """Refuse infinities, and values that the family cannot model, in (N, D) values."""
    infinite = np.isinf(values)
    if infinite.any():
        raise InputError(f"column {columns[int(infinite.any(axis=0).argmax())]} {_INFINITY}")
    try:
        family.check(values)
    except ColumnError as error:
        raise error.named(columns) from None


def _check_block(family: Family, columns: Sequence[str], block: Block) -> int:
    check_cells(family, columns, block.values)
    return 0


def map_rows(
    values: NDArray[Any],
    function: Callable[[Array], NDArray[Any]],
    n_states: int,
    empty: NDArray[Any],
) -> NDArray[Any]:
    """Apply `function` to float64 blocks of an array from `as_array`, and join the results.

    `empty` is the result for no rows, which gives its shape and type.
    """
    if is_dask(values):
        of_chunk = partial(map_rows, function=function, n_states=n_states, empty=empty)
        return _dask_inputs().map_chunks(values, of_chunk, empty)
    length = block_length(values.shape[1], n_states)
    joined = np.empty((len(values), *empty.shape[1:]), empty.dtype)

    def fill(start: int) -> None:
        block = slice(start, start + length)
        joined[block] = function(MemoryRows(values[block]).whole.values)

    list(ordered_map(fill, range(0, len(values), length)))
    return joined
