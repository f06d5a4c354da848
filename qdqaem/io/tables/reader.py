"""The way from a file to a matrix of numbers."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.io.tables.cells import Cells, column_names, counted, is_text, listed, quoted, tidy
from qdqaem.io.tables.conversion import Rule, convert
from qdqaem.io.tables.formats import read_cells
from qdqaem.io.tables.opening import read_bytes
from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.selection import Request, choose_rules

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
    """

    values: Array
    columns: list[str]
    notices: list[str]
    named: bool
    source: pd.DataFrame
    levels: list[list[str]] | None = None


def read_table(
    source: str | os.PathLike[str],
    *,
    columns: Sequence[str | int] | None = None,
    binary: bool = False,
    categorical: bool = False,
    levels: Sequence[Sequence[str]] | None = None,
    **options: Any,
) -> Table:
    """Read delimited text, Excel, Parquet, NumPy or ARFF, gzipped or not.

    Args:
        source: A path, or "-" for standard input.
        columns: The columns to use, in this order, by name or 1-based position. By default,
            all that hold measurements.
        binary: Also use true/false and yes/no columns, as 1 and 0. They are used anyway if
            `columns` names them or the file has no numbers.
        categorical: Use text columns too, and code every column's categories as 0, 1, ...
        levels: The `levels` of an earlier table, to code this one alike. Implies `categorical`.
        **options: The fields of `ReadOptions`, for what the file leaves open.

    Raises:
        InputError: If the file cannot be read, is ambiguous or is over the limits.
    """
    settings, notices = ReadOptions(**options), list[str]()
    request = Request(columns=columns, binary=binary, categorical=categorical, levels=levels)
    cells = without_summary(read_cells(read_bytes(source), settings, notices), notices)
    if not len(cells):
        raise InputError("the table has no rows or no columns; check that the file is complete")
    names = column_names(cells, notices)
    rules, surveys = choose_rules(cells, names, request, settings, notices)
    values = np.empty((len(cells), len(rules)))
    for position, rule in enumerate(rules):
        values[:, position] = convert(cells, rule, surveys[rule.index].values)
    notices += _missing_notices(cells, rules, np.isnan(values))
    return Table(
        values=values,
        columns=[rule.name for rule in rules],
        notices=notices,
        named=cells.header is not None,
        source=pa.table(cells.columns, names).to_pandas(types_mapper=pd.ArrowDtype),
        levels=[list(r.reading) for r in rules if isinstance(r.reading, tuple)] or None,
    )


def without_summary(cells: Cells, notices: list[str]) -> Cells:
    """Drop a last row that is labelled as the total or the mean of those above it."""
    last = len(cells) - 1
    for column in filter(is_text, cells.columns[:2] if last > 1 else []):
        label = column[last].as_py() or ""
        if _SUMMARY.fullmatch(tidy(label)) and pc.index(column, label).as_py() == last:
            notices.append(f"skipped the last row, which is labelled {quoted(label)}")
            return replace(cells, columns=[column[:last] for column in cells.columns])
    return cells


def _missing_notices(cells: Cells, rules: list[Rule], missing: np.ndarray) -> list[str]:
    if not missing.any():
        return []
    gapped = {rule: gaps for rule, gaps in zip(rules, missing.T, strict=True) if gaps.any()}
    spellings = {
        tidy(str(cell))
        for rule, gaps in gapped.items()
        for cell in pc.unique(cells.columns[rule.index].filter(gaps)).drop_null().to_pylist()
    }
    written = f" (written {listed(sorted(spellings))})" if spellings - {""} else ""
    names = listed([rule.name for rule in gapped])
    notices = [f"{counted(int(missing.sum()), 'missing cell')}{written} in {names}"]
    if empty := int(missing.all(axis=1).sum()):
        notices.append(f"kept {counted(empty, 'row')} without any value in the columns used")
    return notices
