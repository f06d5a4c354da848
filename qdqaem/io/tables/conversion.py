"""Turning a chosen column into float64, and refusing the cells that cannot be."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.io.tables.cells import (
    Cells,
    Column,
    as_mask,
    contains,
    is_text,
    listed,
    matches,
    quoted,
    tidy,
    without_missing,
)
from qdqaem.io.tables.kinds import FALSE, TRUE
from qdqaem.io.tables.notation import ambiguous_number
from qdqaem.io.tables.numerals import (
    ANY_NUMBER,
    INFINITY,
    MISSING_CATEGORY,
    Notation,
    either_way,
    missing_numbers,
    other_mark,
    plain_numbers,
    without_unit,
    written_numbers,
)

_NEAR_THE_TOP = 10


@dataclass(frozen=True)
class Rule:
    """How one column of a file is read.

    Attributes:
        index: Its 0-based position.
        name: Its name.
        reading: Numbers in a notation, categories with these levels, or None for true/false.
        extra_missing: The user's spellings of a missing value.
    """

    index: int
    name: str
    reading: Notation | tuple[str, ...] | None
    extra_missing: Sequence[str]


def convert(cells: Cells, rule: Rule, plain: Array | None = None) -> Array:
    """The (N,) values of a column. `plain` spares parsing plainly written numbers again."""
    if rule.reading is None:
        return _truth_values(cells, rule)
    if isinstance(rule.reading, Notation):
        return _numbers(cells, rule, rule.reading, plain)
    return _codes(cells, rule, rule.reading)


def _refuse_any(cells: Cells, rule: Rule, bad: np.ndarray, problem: str, remedy: str) -> None:
    if bad.any():
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        cell = quoted(str(cells.columns[rule.index][row].as_py()))
        more = f" (and {others} more)" if others else ""
        raise InputError(
            f"{cells.locate(row)}, column {quoted(rule.name)}: {cell}{more} {problem}; {remedy}"
        )


def _numbers(cells: Cells, rule: Rule, notation: Notation, plain: Array | None) -> Array:
    column, values = cells.columns[rule.index], None
    if notation.decimal == "." and not notation.unit:
        values = plain_numbers(column, rule.extra_missing) if plain is None else plain
    if values is None:
        text = without_missing(column, missing_numbers(rule.extra_missing))
        values = written_numbers(text, notation)
        if (unread := np.isnan(values) & as_mask(text.is_valid())).any():
            values = np.where(matches(text, INFINITY), np.inf, values)
            _refuse_words(cells, rule, notation, text, unread & np.isnan(values))
        # A later piece of a file may bring the first cell such as 1,234.
        if not notation.grouped and contains(text, other_mark(notation.decimal)):
            digits = without_unit(text, notation.unit)
            doubtful = matches(digits, either_way(other_mark(notation.decimal)))
            if doubtful.any():
                raise ambiguous_number(cells, rule.name, digits, int(doubtful.argmax()))
    for spelling in rule.extra_missing:  # So that -999 also stands for -999.0.
        with suppress(ValueError):
            values = np.where(values == float(spelling), np.nan, values)
    remedy = "correct it, or pass it to --na-values if it means missing"
    _refuse_any(cells, rule, np.isinf(values), "is not finite", remedy)
    return values


def _refuse_words(
    cells: Cells, rule: Rule, notation: Notation, text: Column, unread: np.ndarray
) -> None:
    row = int(unread.argmax())
    if matches(text[row : row + 1], ANY_NUMBER)[0]:
        problem = f"does not have the decimal mark {notation.decimal!r} that the column is read by"
        remedy = f"correct it, or pass --decimal {other_mark(notation.decimal)}"
    else:
        problem = "is not a number"
        remedy = (
            "correct it, pass it to --na-values if it means missing, "
            "or leave the column out with --columns"
        )
        if row < _NEAR_THE_TOP and cells.delimiter is not None:
            remedy += " (or pass --skip-rows if the table starts lower)"
    _refuse_any(cells, rule, unread, problem, remedy)


def _as_text(column: Column, missing: Sequence[str]) -> Column:
    return without_missing(column if is_text(column) else column.cast(pa.string()), missing)


def _truth_values(cells: Cells, rule: Rule) -> Array:
    text = _as_text(cells.columns[rule.index], missing_numbers(rule.extra_missing))
    true, false = matches(text, TRUE), matches(text, FALSE)
    unread = as_mask(text.is_valid()) & ~true & ~false
    remedy = "correct it, or pass it to --na-values if it means missing"
    _refuse_any(cells, rule, unread, "is neither true nor false", remedy)
    return np.where(true, 1.0, np.where(false, 0.0, np.nan))


def _level_name(cell: str) -> str:
    """One name for a category however a program wrote it: 2 and 2.0, TRUE and True."""
    whole, _, fraction = cell.partition(".")
    if whole.removeprefix("-").isdecimal() and not fraction.strip("0"):
        return whole
    return cell.lower() if cell.lower() in ("true", "false") else tidy(cell)


def _categories(column: Column, extra_missing: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """The name of each distinct cell, and which of them each row has (-1 if it is missing)."""
    text = _as_text(column, [*MISSING_CATEGORY, *extra_missing])
    distinct = pc.unique(text).drop_null()
    rows = np.asarray(pc.index_in(text, distinct).fill_null(-1))
    return [_level_name(cell) for cell in distinct.to_pylist()], rows


def find_levels(column: Column, extra_missing: Sequence[str]) -> tuple[str, ...]:
    """A column's categories: in numerical order if all are numbers, else alphabetical."""
    names = sorted(set(_categories(column, extra_missing)[0]))
    with suppress(ValueError):
        names = sorted(names, key=float)
    return tuple(names)


def _codes(cells: Cells, rule: Rule, levels: tuple[str, ...]) -> Array:
    names, rows = _categories(cells.columns[rule.index], rule.extra_missing)
    code = {_level_name(level): float(index) for index, level in enumerate(levels)}
    values = np.array([*(code.get(name, -1.0) for name in names), np.nan])[rows]
    problem = f"is not one of the known categories {listed(levels)}"
    remedy = "correct it, or pass it to --na-values to treat it as missing"
    _refuse_any(cells, rule, values == -1, problem, remedy)
    return values
