"""Telling what a column holds: measurements, row numbers, truth values, dates or text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdqaem.arrays import Array
from qdqaem.io.tables.cells import Column, is_text, matches, without_missing
from qdqaem.io.tables.notation import SAMPLE_CELLS, find_unit
from qdqaem.io.tables.numerals import ANY_NUMBER, missing_numbers, plain_numbers, without_unit

TRUE, FALSE = "(?i:true|yes|t|y|1)", "(?i:false|no|f|n|0)"
_DATE = (
    r"(?:[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4})"
    r"(?:[T ].*)?|[0-9]{1,2}:[0-9]{2}.*"
)
# Such as <0.5, (1.2), 1.2- or 3 kg: beside plain numbers, these spoil a measurement.
_ADORNED_NUMBER = rf"[^\pL0-9]{{0,2}}(?:{ANY_NUMBER})[^0-9]{{0,6}}"
_DATE_HEADING = re.compile(r"(?i)(.*[ _.])?(date|datum|datetime|timestamp)([ _.].*)?")
_FIRST_SERIAL_DATE = 10_000
_IDENTIFIER = re.compile(r"(?i:(.*[ _.-])?id|row[ _.]?(names?|id)|unnamed: 0|__index_level_\d+__)")
_CAMEL_CASE_IDENTIFIER = re.compile(r".*[a-z]I[dD]")
_COUNTER = re.compile(r"(?i)#|(.*[ _.-])?(index|idx|row|obs|case|no|nr|num|number)\.?")
# In fewer rows than this, a measurement may well run 1, 2, 3 by chance.
_FEWEST_COUNTED_ROWS = 10


class Kind(Enum):
    """What a column holds, in the words of the notice that leaves it out."""

    NUMBERS = "numbers"
    ROW_LABELS = "row numbers or names"
    TRUTH = "true/false values"
    CATEGORIES = "declared categories"
    DATES = "dates or times"
    TEXT = "text"
    EMPTY = "no values"
    OTHER = "neither numbers nor text"


@dataclass(frozen=True)
class Survey:
    """A column's kind and, if it is plainly written numbers, their values."""

    kind: Kind
    values: Array | None = None


def survey(column: Column, extra_missing: Sequence[str]) -> Survey:
    """Find out what a column holds. A few stray words do not change that."""
    kind = column.type
    if pa.types.is_boolean(kind):
        return Survey(Kind.TRUTH)
    if pa.types.is_temporal(kind):
        return Survey(Kind.DATES)
    if not (is_text(column) or pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        return Survey(Kind.OTHER)
    if (values := plain_numbers(column, extra_missing)) is not None:
        return Survey(Kind.EMPTY if np.isnan(values).all() else Kind.NUMBERS, values)
    text = without_missing(column, missing_numbers(extra_missing))
    if matches(text[:SAMPLE_CELLS], ANY_NUMBER).sum() > SAMPLE_CELLS / 2:
        return Survey(Kind.NUMBERS)
    counts = pc.value_counts(without_unit(text, find_unit(text)).drop_null())
    distinct, repeats = counts.field("values"), np.asarray(counts.field("counts"))
    if matches(distinct, f"{TRUE}|{FALSE}").all() and _are_truth_values(distinct):
        return Survey(Kind.TRUTH)
    numeric = matches(distinct, ANY_NUMBER)
    true, false = (repeats[matches(distinct, words) & ~numeric].sum() for words in (TRUE, FALSE))
    if true and false and 2 * (true + false) > repeats.sum():
        return Survey(Kind.TRUTH)
    # The second test catches measurements of which most are one word, such as "<LOD".
    if 2 * repeats[numeric].sum() >= repeats.sum() or 2 * numeric.sum() > len(distinct):
        return Survey(Kind.NUMBERS)
    if numeric.any() and 2 * matches(distinct, _ADORNED_NUMBER).sum() > len(distinct):
        return Survey(Kind.NUMBERS)
    return Survey(Kind.DATES if matches(distinct, _DATE).all() else Kind.TEXT)


def _are_truth_values(distinct: Column) -> bool:
    # A column of nothing but F is as likely to be a sex.
    return len(distinct) > 1 or len(distinct[0].as_py()) > 1


def are_serial_dates(heading: str | None, values: Array | None) -> bool:
    """Whether numbers are dates, such as a spreadsheet's 45296, or 20240105."""
    if values is None or not _DATE_HEADING.fullmatch(heading or ""):
        return False
    return bool(np.nanmin(values) >= _FIRST_SERIAL_DATE)


def labels_rows(heading: str | None, position: int, values: Array | None) -> bool:
    """Whether a column only numbers or names the rows.

    Args:
        heading: Its name as written, or None in a file without a header.
        position: Its 0-based place in the table.
        values: Its numbers, or None if it holds something else.
    """
    corner = position == 0 and heading == ""
    if values is None:
        return corner
    if not np.array_equal(values, np.round(values)) or np.isinf(values).any():
        return False
    steps = np.diff(values)
    counts = values[0] in (0, 1) and bool(np.all(steps == 1))
    if counts and len(values) >= _FEWEST_COUNTED_ROWS:
        return True
    name = heading or ""
    identifies = corner or _IDENTIFIER.fullmatch(name) or _CAMEL_CASE_IDENTIFIER.fullmatch(name)
    if identifies and len(np.unique(values)) == len(values):
        return True
    # Numbering may skip rows that were removed, or start again in each group.
    mostly_counts = len(steps) > 0 and np.mean(steps == 1) >= 0.75
    return bool(identifies or _COUNTER.fullmatch(name)) and bool(mostly_counts)
