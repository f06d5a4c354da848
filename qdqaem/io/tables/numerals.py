"""The ways in which numbers and missing values are written. Arrow does the parsing."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdqaem.arrays import Array
from qdqaem.io.tables.cells import Arrow, contains, matches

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
YEARS = range(1800, 2200)
UNITS = "%$€£¥"
OTHER_MARK = {".": ",", ",": "."}
_SPACES = " \xa0\u2009\u202f"
_SIGN = "[-+−–]?"
_EXPONENT = "(?:[eEdD][-+−–][0-9]+|[eE][0-9]+)?"
_INFINITY = f"{_SIGN}(?:[iI]nf(?:inity)?|INF(?:INITY)?|∞)"
_PLAIN_SPELLINGS = {f"[{_SPACES}'’]": "", "[−–]": "-", "[dD]": "e", "∞": "inf"}


def number_pattern(decimal: str) -> str:
    """A regular expression, for both Python and Arrow, of numbers with this decimal mark."""
    mark = f"[{OTHER_MARK[decimal]}{_SPACES}'’]"
    grouped = f"[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+"
    indian = f"[1-9][0-9]?(?:{mark}[0-9]{{2}})+{mark}[0-9]{{3}}"
    whole = f"(?:[0-9]+|{grouped}|{indian})" if decimal == "." else f"(?:[0-9]+|{grouped})"
    return f"{_SIGN}(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}"


def either_way(mark: str) -> str:
    """A pattern for cells such as 1,234, which are numbers under either decimal mark."""
    return f"{_SIGN}[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}"


FINITE_NUMBER = f"{number_pattern('.')}|{number_pattern(',')}"
ANY_NUMBER = f"{FINITE_NUMBER}|{_INFINITY}"
_UNIT = f"[{_SPACES}]?[{UNITS}][{_SPACES}]?"
_CELL = re.compile(f"{_SIGN}(?:{_UNIT})?(?:{ANY_NUMBER})(?:{_UNIT})?")


def looks_numeric(cell: str) -> bool:
    """Whether one cell is a number in any notation."""
    return _CELL.fullmatch(cell := cell.strip()) is not None and cell[-1] != ","


def without_unit(text: Arrow, unit: str) -> Arrow:
    """Cells without the percent or currency sign before or after their digits."""
    if not unit:
        return text
    sign = _UNIT.replace(UNITS, unit)
    return pc.replace_substring_regex(text, f"^({_SIGN}){sign}|{sign}$", r"\1", max_replacements=1)


def plain_numbers(cells: Arrow) -> Array | None:
    """The values, if every cell is null or a number as programs write it."""
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        cells[:64].cast(pa.float64(), safe=False)  # Arrow is slow to fail on a long column.
        return np.asarray(cells.cast(pa.float64(), safe=False))
    return None


def written_numbers(text: Arrow, decimal: str) -> Array:
    """The values of trimmed cells: NaN where one is null or no number with this decimal mark."""

    def with_points(text: Arrow) -> Arrow:
        return pc.replace_substring(text, decimal, ".")

    thousands = OTHER_MARK[decimal]
    if not contains(text, thousands) and (values := plain_numbers(with_points(text))) is not None:
        return values
    text = pc.if_else(matches(text, f"{number_pattern(decimal)}|{_INFINITY}"), text, None)
    text = with_points(pc.replace_substring(text, thousands, ""))
    for pattern, plain in _PLAIN_SPELLINGS.items():
        if matches(text, f".*{pattern}.*").any():
            text = pc.replace_substring_regex(text, pattern, plain)
    return np.asarray(text.cast(pa.float64()))


def decimal_mark(text: Arrow) -> str | None:
    """The decimal mark of most of the cells that can be read in one way only."""
    for part in (text[:1000], text):  # The first cells usually settle it.
        point, comma = (matches(part, number_pattern(mark)) for mark in ".,")
        if (point != comma).any():
            return "." if point.sum() >= comma.sum() else ","
    return None
