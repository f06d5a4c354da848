"""Turning a frame's text and categories into the numbers that a family takes.

Cells are named as the file reader names them, so that a table means the same by either route.
"""

import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype

from qdqaem.arrays import Array
from qdqaem.errors import FitWarning, InputError
from qdqaem.io.tables.cells import tidy
from qdqaem.io.tables.conversion import FALSE, TRUE, level_name
from qdqaem.io.tables.numerals import MISSING_CATEGORY, MISSING_NUMBER
from qdqaem.messages import Argument, Message, listed, quoted

FOR_TEXT = (
    "code such columns as numbers, with NaN if missing, or fit them as they are with "
    "Mixture(family='mixed')"
)

_TEXT = ("string", "categorical", "mixed", "mixed-integer")


@dataclass(frozen=True)
class Coding:
    """How a model reads each column. It is plain data, so that Dask workers can use it.

    Attributes:
        categories: For each column, the name of each code, or None if the column holds numbers.
            A code that stands for nothing has the name "".
        truths: Whether yes and no count as the numbers 1 and 0.
        lenient: Whether a category that is not known counts as missing.
    """

    columns: Sequence[str]
    categories: Sequence[Sequence[str] | None]
    truths: bool = False
    lenient: bool = False

    def values(self, frame: Any) -> Any:
        """(N, D) numbers for a pandas frame, or a Dask array of them for a Dask frame."""
        if not isinstance(frame, pd.DataFrame):
            return frame.map_partitions(self.values, meta=np.empty((0, len(self.columns))))
        values = np.empty(frame.shape, order="F")
        for index, (_, column) in enumerate(frame.items()):
            if self.categories[index] is None and not is_named(column):
                values[:, index] = numbers_of(column, self.columns[index])
            else:
                rows, cells = column.factorize()
                names = names_of(cells)
                values[:, index] = np.array([*self.codes(index, names), np.nan])[rows]
                if "None" not in names and (rows < 0).any():
                    self._warn_of_lost_none(index)
        return values

    def codes(self, index: int, names: Sequence[str]) -> list[float]:
        """The number that each of these cells of a column stands for."""
        found = self.lookup(index, names)
        unknown = [name for name, code in zip(names, found, strict=True) if code is None]
        is_categorical = self.truths or self.categories[index] is not None
        if unknown and not (self.lenient and is_categorical):
            raise self._refusal(index, unknown)
        return [np.nan if code is None else code for code in found]

    def lookup(self, index: int, names: Sequence[str]) -> list[float | None]:
        """Like `codes`, with None for a cell that stands for nothing."""
        if (known := self.categories[index]) is None:
            numbers = (truth(name) if self.truths else None for name in names)
            return [
                np.nan if name in MISSING_NUMBER else number(name) if found is None else found
                for name, found in zip(names, numbers, strict=True)
            ]
        # pandas reads 01 as 1, 0.50 as 0.5 and yes/no perhaps as truth values.
        meaning = truth if all(truth(name) is not None for name in known) else number
        meanings = [meaning(name) for name in known]
        alike = {each: float(code) for code, each in enumerate(meanings) if each is not None}
        if len(alike) < len(known) - meanings.count(None):
            alike = {}
        exact = {name: float(code) for code, name in enumerate(known)}
        exact |= dict.fromkeys(MISSING_CATEGORY, np.nan)
        return [exact[name] if name in exact else _get(alike, meaning(name)) for name in names]

    def _warn_of_lost_none(self, index: int) -> None:
        if "None" in (self.categories[index] or ()):
            message = (
                f"column {quoted(self.columns[index])} has missing cells but not its category "
                "'None', which pandas reads as missing; if it did, pass keep_default_na=False"
            )
            warnings.warn(message, FitWarning, stacklevel=6)

    def _refusal(self, index: int, unknown: list[str]) -> InputError:
        holds = f"column {quoted(self.columns[index])} holds {listed(unknown[:5])}"
        if (known := self.categories[index]) is not None:
            problem = f"which the fit never saw (it knows {listed(list(filter(None, known)))})"
        elif self.truths:
            problem = "which is neither yes nor no"
        else:
            return InputError(
                f"{holds}, but the model takes numbers there; correct it, or put NaN if missing"
            )
        remedy = Argument("handle_unknown", "missing")
        return InputError(Message(f"{holds}, {problem}; correct it, or set ", remedy))


def is_named(column: pd.Series) -> bool:
    """Whether a column holds text or declared categories."""
    if column.dtype == object:
        return infer_dtype(column) in _TEXT and any(isinstance(cell, str) for cell in column)
    return column.dtype.kind in "OU"


def is_truth(column: pd.Series) -> bool:
    """Whether a column holds True and False. With a missing cell, pandas makes them objects."""
    return is_bool_dtype(column.dtype) or infer_dtype(column) == "boolean"


def names_of(cells: Any) -> list[str]:
    """The name of each cell of a series or an index."""
    return [level_name(tidy(str(cell))) for cell in cells.array]


def truth(name: str) -> float | None:
    """1 for a way to write yes, 0 for one to write no, and else None."""
    return 1.0 if re.fullmatch(TRUE, name) else 0.0 if re.fullmatch(FALSE, name) else None


def number(name: str) -> float | None:
    """The finite number that a name spells, if any."""
    try:
        value = float(name)
    except ValueError:
        return None
    return value if math.isfinite(value) and "_" not in name else None


def _get(codes: dict[float, float], meaning: float | None) -> float | None:
    return None if meaning is None else codes.get(meaning)


def numbers_of(column: pd.Series, name: str) -> Array:
    """(N,), the values of a column without text. Dates are refused."""
    if column.dtype.kind in "biufO" and not infer_dtype(column).startswith(("date", "time")):
        with suppress(ValueError):  # Such as a list in each cell.
            return column.to_numpy(np.float64, na_value=np.nan)
    raise InputError(
        f"column {quoted(name)} holds dates or other values that are neither real numbers nor "
        "text; make it one of those, or leave it out"
    )
