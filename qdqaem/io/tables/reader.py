"""The way from a file to a matrix of numbers."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from qdqaem.arrays import Array
from qdqaem.errors import FitWarning, InputError
from qdqaem.io.tables.cells import Cells, column_names, tidy
from qdqaem.io.tables.codes import code_warning, suspected_codes
from qdqaem.io.tables.conversion import Column, Notation, Rule
from qdqaem.io.tables.formats import read_cells
from qdqaem.io.tables.limits import too_large
from qdqaem.io.tables.opening import read_bytes
from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.selection import choose_rules, stated_kinds, warn_of_doubtful
from qdqaem.io.tables.strays import (
    doubt_of_means,
    without_repeated_header,
    without_summary,
    without_totals,
)
from qdqaem.messages import counted, listed, quoted


@dataclass(frozen=True)
class Table:
    """A file's table, ready to fit.

    Attributes:
        values: (N, D) numbers, with NaN in missing cells.
        columns: The names of the D columns used.
        notices: One line for each thing that was left out, guessed or found missing.
        named: False if the file has no names, so that column1, column2 and so on were made up.
        source: All the file's columns for the same N rows, with text as it was written.
        levels: For categorical data, the names of each column's codes 0, 1, ...; else None. In
            a mixed table, the entry of a column of numbers is None.
        sample_weight: (N,) weights, if a column was named for them; else None.
        kinds: The `kinds` that were given, under the names in `columns`.
    """

    values: Array
    columns: list[str]
    notices: list[str]
    named: bool
    source: pd.DataFrame
    levels: list[Any] | None = None
    sample_weight: Array | None = None
    kinds: dict[str, str] = field(default_factory=dict)


def read_table(source: str | os.PathLike[str], **options: Any) -> Table:
    """Read delimited text, or an Excel, Parquet, NumPy, ARFF, SPSS, Stata, SAS or R file.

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
        mixed (bool): Use numbers as numbers, and code text and true/false values as categories.
        kinds (dict): The kinds of some columns of a mixed table, as `Mixture` takes them.
        levels (list): The `levels` of an earlier table, to code this one alike.
        handle_unknown (str): "missing" makes NaN of a category that is not among `levels`.
        encoding (str): The text's encoding, such as "cp1252".
        delimiter (str): One character, or "comma", "semicolon", "tab" or "space".
        decimal (str): The decimal mark, "." or ",".
        thousands (str): The mark between groups of digits. The other is then the decimal mark.
        header (bool): Whether the table starts with a row of column names.
        skip_rows (int): The number of lines above the table.
        na_values (list): Further spellings of a missing value.
        sheet (str | int): The sheet of a workbook, or the object in an .npz or .RData file.

    Raises:
        InputError: If the file cannot be read, is ambiguous or is too large for memory.

    Warns:
        FitWarning: If a column that is used may hold identifiers, class labels or codes for
            missing values, or a row that is used may be a header or a summary.
    """
    settings, notices = ReadOptions(**options), list[str]()
    try:
        cells = read_cells(read_bytes(source), settings, notices)
        cells = without_summary(without_repeated_header(cells, notices), notices)
        if not len(cells):
            raise InputError("the table has no rows or no columns; check that the file is complete")
        names = column_names(cells, notices)
        chosen, values, found = _read_columns(cells, names, settings)
        numbers = _numbers(chosen, values)
        # Without its totals, a column may turn out to be of another kind.
        if (kept := without_totals(cells, numbers, notices)) is not cells:
            cells, (chosen, values, found) = kept, _read_columns(kept, names, settings)
            numbers = _numbers(chosen, values)
        notices, weight = notices + found, None
        warn_of_doubtful([column for column, _ in chosen], names, settings)
        if settings.sample_weight is not None:
            _, rule = chosen.pop()
            weight = check_weights(values[:, -1].copy(), rule.name, Cells.locate)
            values = np.ascontiguousarray(values[:, :-1])
            notices.append(
                f"column {quoted(rule.name)} is not fitted: it weights the rows, "
                f"{weight.sum():g} in all"
            )
        codes = codes_in([rule for _, rule in chosen], values)
        for doubt in code_warning([codes]) + doubt_of_means(cells, numbers):
            warnings.warn(doubt, FitWarning, stacklevel=2)
        notices += _missing_notices([column for column, _ in chosen], np.isnan(values))
    except MemoryError:
        raise too_large("the table does not fit in") from None
    used = [rule.name for _, rule in chosen]
    levels = [rule.reading if isinstance(rule.reading, list) else None for _, rule in chosen]
    return Table(
        values,
        used,
        notices,
        named=cells.header is not None,
        source=cells.to_frame(names),
        levels=levels if settings.categorical or settings.mixed else None,
        sample_weight=weight,
        kinds={name: kind for name, kind in stated_kinds(names, settings).items() if name in used},
    )


def _read_columns(
    cells: Cells, names: list[str], options: ReadOptions
) -> tuple[list[tuple[Column, Rule]], Array, list[str]]:
    """The columns to use, their (N, D) values, and the notices of that choice."""
    notices: list[str] = []
    chosen = choose_rules(cells, names, options, notices)
    values = np.empty((len(cells), len(chosen)))
    for position, (column, rule) in enumerate(chosen):
        values[:, position] = column.read(rule.reading)
    return chosen, values, notices


def _numbers(chosen: list[tuple[Column, Rule]], values: Array) -> Array:
    """The values, with categories as the numbers that they were written as, or else as NaN."""
    coded = [i for i, (_, rule) in enumerate(chosen) if not isinstance(rule.reading, Notation)]
    numbers = values.copy() if coded else values
    for index in coded:
        plain = chosen[index][0].plain
        numbers[:, index] = np.nan if plain is None else plain
    return numbers


def codes_in(rules: Sequence[Rule], values: Array) -> dict[float, list[str]]:
    """`suspected_codes` of those columns of `values` that hold measurements."""
    pairs = zip(rules, values.T, strict=False)
    return suspected_codes({r.name: each for r, each in pairs if isinstance(r.reading, Notation)})


def check_weights(weight: Array, name: str, locate: Callable[[int], str]) -> Array:
    """Return sample weights, unless one is missing or negative."""
    if (bad := ~(weight >= 0)).any():
        raise InputError(
            f"{locate(int(bad.argmax()))}, column {quoted(name)}: the weight is missing or "
            "negative; give every row a weight of at least 0"
        )
    return weight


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
