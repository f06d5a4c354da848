"""Deciding whether 1,234 and 1.234 are about one or about a thousand."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow.compute as pc

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import (
    Cells,
    Column,
    contains,
    is_text,
    listed,
    matches,
    quoted,
    without_missing,
)
from qdqaem.io.tables.numerals import (
    UNITS,
    Notation,
    either_way,
    missing_numbers,
    number_pattern,
    other_mark,
    without_unit,
)
from qdqaem.io.tables.options import ReadOptions

# Enough cells to judge a long column by. All of them are checked when it is converted.
SAMPLE_CELLS = 1000


def find_unit(text: Column) -> str:
    """The percent or currency sign that most cells with a value have, if there is one."""
    present = text.drop_null()
    for unit in UNITS if len(present) else "":
        if unit in present[0].as_py() and pc.mean(pc.match_substring(present, unit)).as_py() > 0.5:
            return unit
    return ""


class _Evidence:
    """What one column's cells show of their decimal mark."""

    def __init__(self, column: Column, options: ReadOptions) -> None:
        text = without_missing(column, missing_numbers(options.na_values))
        self.unit = find_unit(text)
        self.text = without_unit(text, self.unit)
        self._weigh(self.text[:SAMPLE_CELLS])
        if self.decimal is None or contains(self.text, other_mark(self.decimal)):
            self._weigh(self.text)
        else:
            self.text = self.text[:SAMPLE_CELLS]

    def _weigh(self, text: Column) -> None:
        point, comma = (matches(text, number_pattern(mark)) for mark in ".,")
        self.doubtful = np.flatnonzero(matches(text, either_way(".,")))
        points, commas = np.sum(point & ~comma), np.sum(comma & ~point)
        self.decimal = None if points == commas == 0 else "." if points >= commas else ","

    def first_grouped(self, decimal: str) -> int | None:
        """The first doubtful row that has a thousands separator, given the decimal mark."""
        grouped = matches(self.text.take(self.doubtful), f".*[{other_mark(decimal)}].*")
        return int(self.doubtful[grouped][0]) if grouped.any() else None

    def shows_grouping(self, decimal: str) -> bool:
        """Whether a cell such as 1,234.5 or 1,234,567 proves that digits are grouped."""
        return bool(matches(self.text, f".*[{other_mark(decimal)}].*[.,].*").any())


def find_notations(
    cells: Cells,
    names: Sequence[str],
    plain: Mapping[int, bool],
    chosen: Sequence[int],
    options: ReadOptions,
    notices: list[str],
) -> dict[int, Notation]:
    """The notation of each chosen column.

    A column's own cells decide. Where all of them can be read either way, the others do.

    Args:
        cells: The table.
        names: The name of every column.
        plain: For every numeric column, whether it is written as programs write numbers.
        chosen: The numeric columns that are used.
        options: The user's settings.
        notices: Gains a line for every notation but the plain one.
    """
    written = [index for index in plain if is_text(cells.columns[index])]
    notations = dict.fromkeys(chosen, Notation(grouped=options.decimal is not None))
    usual = options.decimal == "." or (options.decimal is None and cells.delimiter != ";")
    if usual and all(plain.values()):
        return notations
    evidence = {index: _Evidence(cells.columns[index], options) for index in written}
    marks = {column.decimal for column in evidence.values()} - {None}
    grouped = []
    for index in chosen:
        if (column := evidence.get(index)) is None:
            continue
        decimal = options.decimal or _decimal_mark(column, marks, cells.delimiter)
        if decimal is None:
            row = column.first_grouped(column.decimal) if column.decimal else column.doubtful[0]
            raise ambiguous_number(cells, names[index], column.text, int(row or 0))
        groups = column.first_grouped(decimal) is not None or column.shows_grouping(decimal)
        notations[index] = Notation(decimal, column.unit, groups or options.decimal is not None)
        if groups:
            grouped.append(names[index])
        if column.unit:
            notices.append(f"read {quoted(names[index])} without its {column.unit} sign")
    if options.decimal is None:
        if any(notation.decimal == "," for notation in notations.values()):
            notices.append("numbers were read with a decimal comma; --decimal overrules this")
        if grouped:
            notices.append(
                f"{listed(grouped)}: read with thousands separators; --decimal overrules this"
            )
    return notations


def _decimal_mark(column: _Evidence, marks: set[str | None], delimiter: str | None) -> str | None:
    """The mark, or None if the file leaves it open."""
    if column.decimal is not None:
        # Among 3.6 and 1.8, a cell 3,333 is as likely to be a slip as to be thousands.
        slip = column.first_grouped(column.decimal) is not None
        return None if slip and not column.shows_grouping(column.decimal) else column.decimal
    if not len(column.doubtful):
        return "," if marks == {","} else "."
    has_commas = column.first_grouped(".") is not None
    if marks == {","}:
        # Only a file that is European throughout makes thousands of 1.234.
        return "," if column.first_grouped(",") is None or delimiter not in (",", None) else None
    if marks == {"."} or not (has_commas or marks or delimiter == ";"):
        return "."
    return None


def ambiguous_number(cells: Cells, name: str, text: Column, row: int) -> InputError:
    """The refusal of a cell such as 1,234."""
    cell = text[row].as_py()
    mark = "," if "," in cell else "."
    return InputError(
        f"{cells.locate(row)}, column {quoted(name)}: {quoted(cell)} could be "
        f"{cell.replace(mark, '.')} or {cell.replace(mark, '')}; "
        f"pass --decimal {mark} for the first or --thousands {mark} for the second"
    )
