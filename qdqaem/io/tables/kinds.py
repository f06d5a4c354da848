"""Telling what a column holds: measurements, identifiers, classes, truth values, dates or text."""

import re
from enum import Enum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdqaem.io.tables.cells import is_text, matches, tidy
from qdqaem.io.tables.conversion import FALSE, TRUE, Column
from qdqaem.io.tables.numerals import ANY_NUMBER, YEARS

_DATE = (
    r"(?:[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4})"
    r"(?:[T ].*)?|[0-9]{1,2}:[0-9]{2}.*"
)
# Such as <0.5, (1.2), 1.2- or 3 kg: beside plain numbers, these spoil a measurement.
_ADORNED_NUMBER = rf"[^\pL0-9]{{0,2}}(?:{ANY_NUMBER})[^0-9]{{0,6}}"

# These are matched against a name's words, in lower case: IDNumber is "id number".
_SUBJECT = (
    "(patient|pat|u?subj(ect)?|participant|person|respondent|student|employee|emp|member|user"
    "|customer|cust|client|kunden?|account|invoice|record|serial|accession|specimen|row)"
)
_THING = f"({_SUBJECT}|sample|case|obs|obj(ect)?|item|order|product|site|study|unit|animal)"
_NUMBER = "(no|nr|nbr|num|number|nummer|num[eé]ro|número|nº|#)"
_IDENTIFIER = re.compile(
    rf"(.* )?(i ?ds?|[ug]?uid|ident|identifi[^\Wd]+|mrn|ssn|seqn)( ?{_NUMBER}| ?code| \d)?"
    rf"|id (?!count|score|size|mm|cm)[^\W\d]+|{_THING} ?(id|key|code)( {_NUMBER})?"
    rf"|{_SUBJECT}(en)? ?{_NUMBER}|row ?names?|unnamed 0|index level \d+"
)
_NUMBERING = re.compile(rf"(.* )?(index|idx|row|obs|case|{_NUMBER})")
_WORD_IN_ID = "(.* )?(.*(acid|lipid|oid|fluid|paid)|(b|m|gr|hum|sol|liqu|rap|val|cov)id)"
_CODE = re.compile(
    rf"{_THING}|index|idx|(.* )?({_NUMBER}|key|zip|phone)|.*(code|nummer)|(?!{_WORD_IN_ID}$).*id"
)
_CLASS = re.compile(
    r"(.* )?(class|label|target|group|cluster|category|species|variety|type|outcome|diagnosis)"
    rf"(e?s)?( ?(id|code|{_NUMBER}))?"
)
_DATE_NAME = re.compile("(.* )?(date|datum|datetime|timestamp)( .*)?|day")
_FIRST_SERIAL_DATE = 10_000
#: In fewer rows than this, values may well count up, or all differ, by chance.
FEWEST_ROWS = 10


class Kind(Enum):
    """What a column holds, in the words of the notice that leaves it out."""

    NUMBERS = "numbers"
    IDENTIFIERS = "row numbers or names"
    TRUTH = "true/false values"
    CATEGORIES = "declared categories"
    DATES = "dates or times"
    TEXT = "text"
    EMPTY = "no values"
    OTHER = "neither numbers nor text"


def kind_of_cells(column: Column) -> Kind:
    """What a column holds, by its cells alone. A few stray words do not change that."""
    stored = column.cells.type
    if pa.types.is_boolean(stored):
        return Kind.TRUTH
    if not (is_text(column.cells) or pa.types.is_integer(stored) or pa.types.is_floating(stored)):
        return Kind.DATES if pa.types.is_temporal(stored) else Kind.OTHER
    if column.plain is not None:
        return Kind.EMPTY if np.isnan(column.plain).all() else Kind.NUMBERS
    if matches(column.text[:1000], ANY_NUMBER).sum() > 500:
        return Kind.NUMBERS
    counts = pc.value_counts(column.digits.drop_null())
    distinct, repeats = counts.field("values"), np.asarray(counts.field("counts"))
    numeric, true, false = (matches(distinct, words) for words in (ANY_NUMBER, TRUE, FALSE))
    # A column of nothing but F is as likely to be a sex.
    if (true | false).all() and (len(distinct) > 1 or len(distinct[0].as_py()) > 1):
        return Kind.TRUTH
    true, false = true & ~numeric, false & ~numeric
    if true.any() and false.any() and 2 * repeats[true | false].sum() > repeats.sum():
        return Kind.TRUTH
    # The second test catches measurements of which most are one word, such as "<LOD".
    mostly = 2 * repeats[numeric].sum() >= repeats.sum() or numeric.mean() > 0.5
    if mostly or (numeric.any() and matches(distinct, _ADORNED_NUMBER).mean() > 0.5):
        return Kind.NUMBERS
    return Kind.DATES if matches(distinct, _DATE).all() else Kind.TEXT


def kind_in_table(column: Column, kind: Kind, *, categorical: bool) -> Kind:
    """`kind_of_cells`, corrected by the column's name, its place and the run of its values."""
    header, position = column.table.header, column.rule.position
    corner = position == 0 and header is not None and not tidy(header[0])
    if kind is Kind.TEXT and position in column.table.codes:
        return Kind.CATEGORIES
    if kind is not Kind.NUMBERS:
        return Kind.IDENTIFIERS if corner and kind is not Kind.EMPTY else kind
    if position in column.table.nominal:
        return Kind.CATEGORIES
    name, values = _words(column.name), column.plain
    if values is None:
        # Such as 10234, 10235b: refusing the letters would not help.
        named = _IDENTIFIER.fullmatch(name) or re.fullmatch(_THING, name)
        codes = named and not matches(column.text, ".*[.,].*").any()
        return Kind.IDENTIFIERS if codes else kind
    if _DATE_NAME.fullmatch(name) and np.nanmin(values) >= _FIRST_SERIAL_DATE:
        return Kind.DATES
    if (whole := whole_numbers(column)) is None:
        return kind
    counting = np.diff(values) == 1
    if len(values) >= FEWEST_ROWS and values[0] in (0, 1) and counting.all():
        return Kind.IDENTIFIERS
    identifies = corner or _IDENTIFIER.fullmatch(name)
    # One subject may have many rows, but a code with few values may be a category.
    many = len(whole) / 2 if categorical else min(len(whole) / 2, FEWEST_ROWS)
    if identifies and len(pc.unique(whole)) > many:
        return Kind.IDENTIFIERS
    # Numbering may skip rows that were removed, or start again in each group.
    numbers_rows = counting.any() and counting.mean() >= 0.75
    return Kind.IDENTIFIERS if numbers_rows and (identifies or _NUMBERING.fullmatch(name)) else kind


def suspicion(column: Column, *, categorical: bool, beside_fractions: bool) -> str | None:
    """What else a column that is used may well be, if the evidence is too weak to leave it out."""
    if (whole := whole_numbers(column)) is None or len(whole) < FEWEST_ROWS:
        return None
    name, position, named = _words(column.name), column.rule.position, bool(column.table.header)
    count, low, high = len(pc.unique(whole)), whole.min(), whole.max()
    consecutive, at_edge = high - low + 1 == count, position in (0, len(column.table.columns) - 1)
    if 1 < count <= len(whole) / 2:
        coded = consecutive and low in (0, 1) and count <= 10
        if _CLASS.fullmatch(name) or (coded and at_edge and beside_fractions):
            return "class labels"
    if categorical:
        return None
    distinct, first = count >= 0.9 * len(whole), position == 0
    clues = (
        _IDENTIFIER.fullmatch(name) or re.fullmatch(_THING, name),
        _CODE.fullmatch(name) and (distinct or low >= 1000),
        is_text(column.cells) and matches(column.cells[:1000], "0[0-9]{3,}").any(),
        distinct and low >= (1e4 if first else 1e6) and len(f"{low:.0f}") == len(f"{high:.0f}"),
        distinct and first and not named and beside_fractions,
        distinct and first and consecutive and (low in (0, 1) or low > YEARS.stop),
    )
    return "identifiers" if any(clues) else None


def whole_numbers(column: Column) -> np.ndarray | None:
    """The values that are not missing, if they are all plainly written whole numbers."""
    if (values := column.plain) is None:
        return None
    present = values[~np.isnan(values)]
    return present if np.isfinite(present).all() and (present == present.round()).all() else None


def _words(name: str) -> str:
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+|[#(\[]", apart)).lower()
