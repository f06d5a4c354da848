"""Turning a column's cells into float64, and refusing the cells that cannot be."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.io.tables import numerals
from qdqaem.io.tables.cells import PADDING, Arrow, Cells, is_text, matches, tidy
from qdqaem.messages import listed, quoted

TRUE, FALSE = "(?i:true|yes|t|y|1)", "(?i:false|no|f|n|0)"
_OR_MISSING = "correct it, or pass it to --na-values if it means missing"
_NEAR_THE_TOP = 10


class Notation(NamedTuple):
    """A decimal mark, a percent or currency sign, and whether the other mark groups digits."""

    decimal: str = "."
    unit: str = ""
    grouped: bool = False


class Rule(NamedTuple):
    """How a column is read: as numbers in a notation, as these categories, or (None) as truth."""

    position: int
    name: str
    na_values: Sequence[str]
    reading: Notation | list[str] | None = None
    unknown_is_missing: bool = False


def convert(cells: Cells, rule: Rule) -> Array:
    """The (N,) values of a column."""
    return Column(cells, rule).read(rule.reading)


class Column:
    """The column that a rule names. Each form of its cells is worked out on first use."""

    def __init__(self, table: Cells, rule: Rule) -> None:
        self.table, self.rule, self.name = table, rule, rule.name
        self.cells = table.columns[rule.position]

    def _trimmed(self, missing: Sequence[str]) -> Arrow:
        text = pc.utf8_trim(self.cells if is_text(self.cells) else self.cells.cast("str"), PADDING)
        spellings = pa.array([*missing, *self.rule.na_values], text.type)
        return pc.if_else(pc.is_in(text, spellings), None, text)

    @cached_property
    def text(self) -> Arrow:
        """Trimmed text, null where a number is missing."""
        return self._trimmed(numerals.MISSING_NUMBER)

    @cached_property
    def plain(self) -> Array | None:
        """The values, if every cell is missing or a number as programs write it."""
        if not is_text(self.cells):
            return numerals.plain_numbers(self.cells)
        values = None if self.rule.na_values else numerals.plain_numbers(self.cells)
        return numerals.plain_numbers(self.text) if values is None else values

    @cached_property
    def unit(self) -> str:
        """The percent or currency sign that most cells with a value have, if there is one."""
        present = self.text.drop_null()
        first = present[0].as_py() if len(present) else ""
        signs = (sign for sign in numerals.UNITS if sign in first)
        return next((sign for sign in signs if matches(present, f".*[{sign}].*").mean() > 0.5), "")

    @cached_property
    def digits(self) -> Arrow:
        """`text` without `unit`."""
        return numerals.without_unit(self.text, self.unit)

    @cached_property
    def _categories(self) -> tuple[list[str], np.ndarray]:
        """The name of each distinct cell, and which of them each row has (-1 if missing)."""
        text = self._trimmed(numerals.MISSING_CATEGORY)
        distinct = pc.unique(text).drop_null()
        rows = np.asarray(pc.index_in(text, distinct).fill_null(-1))
        return [level_name(cell) for cell in distinct.to_pylist()], rows

    @property
    def levels(self) -> list[str]:
        """The categories, in order."""
        return in_order(set(self._categories[0]))

    def read(self, reading: Notation | list[str] | None) -> Array:
        """The (N,) values. `Rule` says what `reading` means."""
        if isinstance(reading, Notation):
            return self._numbers(reading)
        if reading is None:
            true, false = matches(self.text, TRUE), matches(self.text, FALSE)
            unknown = np.asarray(self.text.is_valid()) & ~true & ~false
            self._refuse_unknown(unknown, "is neither true nor false")
            return np.where(true, 1.0, np.where(false, 0.0, np.nan))
        names, rows = self._categories
        codes = {level_name(level): float(code) for code, level in enumerate(reading)}
        values = np.array([*(codes.get(name, -1.0) for name in names), np.nan])[rows]
        self._refuse_unknown(values == -1, f"is not one of the known categories {listed(reading)}")
        return np.where(values == -1, np.nan, values)

    def _refuse_unknown(self, unknown: np.ndarray, problem: str) -> None:
        if not self.rule.unknown_is_missing:
            remedy = f"{_OR_MISSING}, or predict with --handle-unknown missing"
            self._refuse(unknown, problem, remedy)

    def _numbers(self, notation: Notation) -> Array:
        is_plain = not is_text(self.cells) or (notation.decimal == "." and not notation.unit)
        values = self.plain if is_plain else None
        if (codes := self.table.codes.get(self.rule.position)) is not None:
            values = numerals.plain_numbers(codes)
        if values is None:
            values = self._written_numbers(notation)
        for spelling in self.rule.na_values:  # So that -999 also stands for -999.0.
            with suppress(ValueError):
                values = np.where(values == float(spelling), np.nan, values)
        self._refuse(np.isinf(values), "is not finite")
        return values

    def _written_numbers(self, notation: Notation) -> Array:
        digits = numerals.without_unit(self.text, notation.unit)
        other = numerals.OTHER_MARK[notation.decimal]
        values = numerals.written_numbers(digits, notation.decimal)
        if (unread := np.isnan(values) & np.asarray(digits.is_valid())).any():
            row = int(unread.argmax())
            if matches(digits[row : row + 1], numerals.ANY_NUMBER)[0]:
                problem = f"does not have the column's decimal mark {notation.decimal!r}"
                self._refuse(unread, problem, f"correct it, or pass --decimal {other}")
            remedy = f"{_OR_MISSING}, or leave the column out with --exclude"
            if row < _NEAR_THE_TOP and self.table.delimiter is not None:
                remedy += " (or pass --skip-rows if the table starts lower)"
            self._refuse(unread, "is not a number", remedy)
        if not notation.grouped and (doubtful := matches(digits, numerals.either_way(other))).any():
            cell = digits[int(doubtful.argmax())].as_py()
            self._refuse(
                doubtful & (np.cumsum(doubtful) == 1),
                f"could be {cell.replace(other, '.')} or {cell.replace(other, '')}",
                f"pass --decimal {other} for the first or --thousands {other} for the second",
            )
        return values

    def _refuse(self, bad: np.ndarray, problem: str, remedy: str = _OR_MISSING) -> None:
        if bad.any():
            row, others = int(bad.argmax()), int(bad.sum()) - 1
            cell = quoted(str(self.cells[row].as_py())) + f" (and {others} more)" * (others > 0)
            raise InputError(
                f"{self.table.locate(row)}, column {quoted(self.name)}: {cell} {problem}; {remedy}"
            )


def in_order(levels: set[str]) -> list[str]:
    """Categories in numerical order if all are numbers, else in alphabetical order."""
    with suppress(ValueError):
        return sorted(sorted(levels), key=float)
    return sorted(levels)


def level_name(cell: str) -> str:
    """One name for a category however a program wrote it: 2 and 2.0, TRUE and True."""
    whole, _, fraction = cell.partition(".")
    if whole.removeprefix("-").isdecimal() and not fraction.strip("0"):
        return whole
    return cell.lower() if cell.lower() in ("true", "false") else tidy(cell)
