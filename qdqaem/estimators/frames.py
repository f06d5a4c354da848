"""Giving imputed and sampled rows back as frames, with values that each column can have."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype, is_object_dtype

from qdqaem.arrays import Array
from qdqaem.estimators.coding import Coding, is_named, is_truth, names_of, number, truth
from qdqaem.estimators.inputs import whole_ranges

_OPPOSITES = {"yes": "no", "true": "false", "y": "n", "t": "f", "1": "0"}
_OPPOSITES |= {no: yes for yes, no in _OPPOSITES.items()}


def imputed_frame(
    frame: Any, coding: Coding, impute: Callable[[Array], Array], ranges: Array | None
) -> Any:
    """A pandas or Dask frame with its missing cells filled in, and all else as it was.

    `ranges` are the `whole_ranges` of the training table, or None to go by the frame's own.
    """
    if not isinstance(frame, pd.DataFrame):
        fill = partial(imputed_frame, coding=coding, impute=impute, ranges=ranges)
        return frame.map_partitions(fill, meta=frame.dtypes.to_dict())
    values = coding.values(frame)
    guesses, filled = rounded(impute(values), np.isnan(values), ranges), frame.copy()
    for index in np.flatnonzero(np.isnan(values).any(axis=0)).tolist():
        column, missing = frame.iloc[:, index], np.isnan(values[:, index])
        if coding.categories[index] is None and not (coding.truths and is_named(column)):
            cells = _numbers(column, guesses[:, index])
        else:
            spelled = pd.array(_spellings(coding, index, column), dtype=object).to_numpy()
            cells = column.to_numpy(object, copy=True)
            cells[missing] = spelled[guesses[missing, index].astype(np.intp)]
        filled.isetitem(index, _like(column, pd.Series(cells, frame.index)))
    return filled


def rounded(filled: Array, missing: np.ndarray, ranges: Array | None) -> Array:
    """(N, D) values in which a column of whole numbers has whole guesses, within its range."""
    low, high = (whole_ranges(np.where(missing, np.nan, filled)) if ranges is None else ranges).T
    return np.where(missing & ~np.isnan(low), np.clip(np.rint(filled), low, high) + 0.0, filled)


def decoded_frame(values: Array, categories: Sequence[Sequence[str] | None] | None) -> pd.DataFrame:
    """(N, D) values without NaN, with each code replaced by its category."""
    frame = pd.DataFrame(values)
    for index, names in enumerate(categories or ()):
        if names is not None:
            frame[index] = pd.Series(_typed(names)).array.take(values[:, index].astype(np.intp))
    return frame


def like_input(frame: Any, X: Any) -> Any:
    """A pandas frame as a Polars one, if X is that."""
    if type(X).__module__.partition(".")[0] != "polars":
        return frame
    # pandas has turned whole numbers with gaps into floats, and enumerations into categories.
    kept = {name: own for name, own in X.schema.items() if X[name].null_count() < len(X)}
    given = type(X)(frame)
    return given.cast(
        {n: own for n, own in kept.items() if own.is_numeric() == given[n].dtype.is_numeric()}
    )


def _numbers(column: pd.Series, guesses: Array) -> np.ndarray:
    if is_truth(column):
        return guesses > 0.5
    return np.rint(guesses) if is_integer_dtype(column.dtype) else guesses


def _spellings(coding: Coding, index: int, column: pd.Series) -> list[Any]:
    """What stands for each code: as the column writes it, or else as it would."""
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    cells = column.cat.categories if declared else column.dropna().drop_duplicates()
    codes = coding.lookup(index, written := names_of(cells))
    own = dict(reversed(list(zip(codes, cells, strict=True))))
    if (names := coding.categories[index]) is None:
        word = next((name for name in written if truth(name) is not None), "yes")
        other = _OPPOSITES[word.lower()]
        other = other.title() if word.istitle() else other.upper() if word.isupper() else other
        names = [other, word] if truth(word) else [word, other]
    is_text = len(cells) and isinstance(next(iter(cells)), str)
    return [own.get(code, name) for code, name in enumerate(names if is_text else _typed(names))]


def _typed(names: Sequence[str]) -> Sequence[Any]:
    """Categories as the truth values or numbers that they spell, if they all do."""
    if set(names) <= {"false", "true"}:
        return [name == "true" for name in names]
    numbers = [number(name or "0") for name in names]
    if None in numbers or any(re.match("0[0-9]", name) for name in names):
        return names
    return numbers if any((each or 0) % 1 for each in numbers) else [int(n or 0) for n in numbers]


def _like(column: pd.Series, cells: pd.Series) -> pd.Series:
    """The cells in the column's type, if that can hold them."""
    if isinstance(dtype := column.dtype, pd.CategoricalDtype):
        added = pd.Index(cells.unique().tolist()).difference(dtype.categories)
        categories = dtype.categories.append(added) if len(added) else dtype.categories
        return cells.astype(pd.CategoricalDtype(categories, dtype.ordered))
    cells = cells.infer_objects()
    # A column without any value has no type worth keeping, and nor have numbers among text.
    is_alike = is_named(cells) == is_named(column) and not is_object_dtype(dtype)
    return cells.astype(dtype) if is_alike else cells
