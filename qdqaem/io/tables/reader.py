"""The way from a file to a matrix of numbers."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.io.tables.cells import Cells, column_names, is_text, tidy
from qdqaem.io.tables.conversion import Column
from qdqaem.io.tables.formats import read_cells
from qdqaem.io.tables.limits import too_large
from qdqaem.io.tables.opening import read_bytes
from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.selection import choose_rules
from qdqaem.messages import counted, listed, quoted

_SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|mean|average):?")


@dataclass(frozen=True)
class Table:
    """A file's table, ready to fit.

    Attributes:
        values: (N, D) numbers, with NaN in missing cells.
        columns: The names of the D columns used.
        notices: One line for each thing that was left out, guessed or found missing.
        named: False if the file has no names, so that column1, column2 and so on were made up.
        source: All the file's columns for the same N rows, with text as it was written.
        levels: For categorical data, the names of each column's codes 0, 1, ...; else None.
        sample_weight: (N,) weights, if a column was named for them; else None.
    """

    values: Array
    columns: list[str]
    notices: list[str]
    named: bool
    source: pd.DataFrame
    levels: list[list[str]] | None = None
    sample_weight: Array | None = None


def read_table(source: str | os.PathLike[str], **options: Any) -> Table:
    """Read delimited text, Excel, Parquet, NumPy or ARFF, gzipped or not.

    Whatever the options do not say is worked out from the file. A column is given by its name or
    by its position, counted from 1.

    Args:
        source: A path, or "-" for standard input.

    Keyword Args:
        columns (list): The columns to use, in this order. By default, all that hold measurements.
        exclude (list): Columns to leave out.
        sample_weight (str | int): The column that weights the rows. It is not among the values.
        binary (bool): Also use true/false and yes/no columns, as 1 and 0.
        categorical (bool): Use text columns too, and code each column's categories as 0, 1, ...
        levels (list): The `levels` of an earlier table, to code this one alike.
        encoding (str): The text's encoding, such as "cp1252".
        delimiter (str): One character, or "comma", "semicolon", "tab" or "space".
        decimal (str): The decimal mark, "." or ",".
        thousands (str): The mark between groups of digits. The other is then the decimal mark.
        header (bool): Whether the table starts with a row of column names.
        skip_rows (int): The number of lines above the table.
        na_values (list): Further spellings of a missing value.
        sheet (str | int): The sheet of a workbook, or the array of an .npz file.

    Raises:
        InputError: If the file cannot be read, is ambiguous or is too large for memory.

    Warns:
        FitWarning: If a column that is used may hold identifiers or class labels.
    """
    settings, notices = ReadOptions(**options), list[str]()
    try:
        cells = without_summary(read_cells(read_bytes(source), settings, notices), notices)
        if not len(cells):
            raise InputError("the table has no rows or no columns; check that the file is complete")
        names = column_names(cells, notices)
        chosen, weight = choose_rules(cells, names, settings, notices), None
        if settings.sample_weight is not None:
            column, rule = chosen.pop()
            weight = check_weights(column.read(rule.reading), rule.name, Cells.locate)
            notices.append(
                f"column {quoted(rule.name)} is not fitted: it weights the rows, "
                f"{weight.sum():g} in all"
            )
        values = np.empty((len(cells), len(chosen)))
        for position, (column, rule) in enumerate(chosen):
            values[:, position] = column.read(rule.reading)
        notices += _missing_notices([column for column, _ in chosen], np.isnan(values))
    except MemoryError:
        raise too_large("the table does not fit in") from None
    used = [rule.name for _, rule in chosen]
    levels = [rule.reading for _, rule in chosen if isinstance(rule.reading, list)] or None
    named = cells.header is not None
    return Table(values, used, notices, named, cells.to_frame(names), levels, weight)


def check_weights(weight: Array, name: str, locate: Callable[[int], str]) -> Array:
    """Return sample weights, unless one is missing or negative."""
    if (bad := ~(weight >= 0)).any():
        raise InputError(
            f"{locate(int(bad.argmax()))}, column {quoted(name)}: the weight is missing or "
            "negative; give every row a weight of at least 0"
        )
    return weight


def without_summary(cells: Cells, notices: list[str]) -> Cells:
    """Drop a last row that is labelled as the total or the mean of those above it."""
    last = len(cells) - 1
    for column in filter(is_text, cells.columns[:2] if last > 1 else []):
        label = column[last].as_py() or ""
        if _SUMMARY.fullmatch(tidy(label)) and pc.index(column, label).as_py() == last:
            notices.append(f"skipped the last row, which is labelled {quoted(label)}")
            return replace(cells, columns=[column[:last] for column in cells.columns])
    return cells


def _missing_notices(columns: Sequence[Column], missing: np.ndarray) -> list[str]:
    if not missing.any():
        return []
    gapped = {column: gaps for column, gaps in zip(columns, missing.T, strict=True) if gaps.any()}
    spellings = {
        tidy(str(cell))
        for column, gaps in gapped.items()
        for cell in pc.unique(column.cells.filter(gaps)).drop_null().to_pylist()
    }
    written = f" (written {listed(sorted(spellings))})" if spellings - {""} else ""
    names = listed([column.name for column in gapped])
    notices = [f"{counted(int(missing.sum()), 'missing cell')}{written} in {names}"]
    if empty := int(missing.all(axis=1).sum()):
        notices.append(f"kept {counted(empty, 'row')} without any value in the columns used")
    return notices
