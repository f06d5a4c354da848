"""The ways in which numbers and missing values are written, and reading them exactly."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdqaem.arrays import Array
from qdqaem.io.tables.cells import Column, contains, is_text, matches, without_missing

MISSING_CATEGORY = (
    *("", "?", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN"),
    *("NULL", "null", "\\N"),
)
# Among numbers these mean "missing" too. Among words they may be answers.
MISSING_NUMBER = (
    *MISSING_CATEGORY,
    *("na", "n.a.", "N.A.", "N/a", "#NA", "-nan", "-NaN", "Null", "None", "none", "missing"),
    *("Missing", "-", "--", "–", "—", ".."),
)
UNITS = "%$€£¥"
_SPACES = " \xa0\u2009\u202f"
_NEUTRAL_GROUPING = f"{_SPACES}'’"
_MINUSES = "−–"
_SIGN = f"[-+{_MINUSES}]?"
_EXPONENT = f"(?:[eEdD][-+{_MINUSES}][0-9]+|[eE][0-9]+)?"
INFINITY = f"{_SIGN}(?:[iI]nf(?:inity)?|INF(?:INITY)?|∞)"
_PROBE_CELLS = 64


def other_mark(decimal: str) -> str:
    """The thousands separator that goes with a decimal mark."""
    return "," if decimal == "." else "."


def number_pattern(decimal: str) -> str:
    """A regular expression, for both Python and Arrow, of numbers with this decimal mark."""
    mark = f"[{other_mark(decimal)}{_NEUTRAL_GROUPING}]"
    grouped = f"[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+"
    indian = f"[1-9][0-9]?(?:{mark}[0-9]{{2}})+{mark}[0-9]{{3}}"
    whole = f"(?:[0-9]+|{grouped}|{indian})" if decimal == "." else f"(?:[0-9]+|{grouped})"
    return f"{_SIGN}(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}"


def either_way(marks: str) -> str:
    """A pattern for cells such as 1,234, which are numbers under either decimal mark."""
    return f"{_SIGN}[1-9][0-9]{{0,2}}[{marks}][0-9]{{3}}"


FINITE_NUMBER = f"{number_pattern('.')}|{number_pattern(',')}"
ANY_NUMBER = f"{FINITE_NUMBER}|{INFINITY}"
_UNIT = f"[{_SPACES}]?[{UNITS}][{_SPACES}]?"
_CELL = re.compile(f"{_SIGN}(?:{_UNIT})?(?:{ANY_NUMBER})(?:{_UNIT})?")


def looks_numeric(cell: str) -> bool:
    """Whether one trimmed cell is a number in any notation."""
    return _CELL.fullmatch(cell) is not None and cell[-1] not in ",;"


@dataclass(frozen=True)
class Notation:
    """How a column writes its numbers.

    Attributes:
        decimal: The decimal mark.
        unit: A percent or currency sign, or "".
        grouped: Whether the other mark is known to separate thousands.
    """

    decimal: str = "."
    unit: str = ""
    grouped: bool = False


def missing_numbers(extra: Sequence[str]) -> list[str]:
    """Every spelling of a missing number."""
    return [*MISSING_NUMBER, *extra]


def plain_numbers(column: Column, extra_missing: Sequence[str]) -> Array | None:
    """The fast path: the values if every cell is missing or a number as programs write it."""
    if not is_text(column):
        return np.asarray(pc.cast(column, pa.float64(), safe=False))
    spellings = missing_numbers(extra_missing)
    # Arrow is slow to fail, so a few cells are tried first.
    if _cast(without_missing(column[:_PROBE_CELLS], spellings)) is None:
        return None
    values = None if extra_missing else _cast(column)
    return _cast(without_missing(column, spellings)) if values is None else values


def _cast(text: Column) -> Array | None:
    try:
        return np.asarray(pc.cast(text, pa.float64()))
    except pa.ArrowInvalid:
        return None


def without_unit(text: Column, unit: str) -> Column:
    """Cells without the percent or currency sign before or after their digits."""
    if not unit:
        return text
    sign = f"[{_SPACES}]?[{unit}][{_SPACES}]?"
    return pc.replace_substring_regex(text, f"^({_SIGN}){sign}|{sign}$", r"\1", max_replacements=1)


def written_numbers(text: Column, notation: Notation) -> Array:
    """The values of trimmed cells: NaN where one is null or no number in this notation."""
    text = without_unit(text, notation.unit)
    if not contains(text, other_mark(notation.decimal)):
        values = _cast_if_plain(pc.replace_substring(text, notation.decimal, "."))
        if values is not None:
            return values
    text = pc.if_else(matches(text, number_pattern(notation.decimal)), text, None)
    text = pc.replace_substring(text, other_mark(notation.decimal), "")
    text = pc.replace_substring(text, notation.decimal, ".")
    if (values := _cast_if_plain(text)) is not None:
        return values
    for pattern, plain in ((_NEUTRAL_GROUPING, ""), (_MINUSES, "-"), ("dD", "e")):
        text = pc.replace_substring_regex(text, f"[{pattern}]", plain)
    return np.asarray(pc.cast(text, pa.float64()))


def _cast_if_plain(text: Column) -> Array | None:
    return None if _cast(text[:_PROBE_CELLS]) is None else _cast(text)
