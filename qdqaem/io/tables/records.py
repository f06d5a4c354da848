"""Splitting lines of text into cells one row at a time, keeping their line numbers."""

import csv
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import PADDING
from qdqaem.io.tables.numerals import looks_numeric
from qdqaem.io.tables.options import WHITESPACE

COMMENT_MARKS = ("#", "%", "//", "!")
#: In a very wide table, this many cells of a row say enough.
JUDGED_CELLS = 200


class Record(NamedTuple):
    """A row that is not blank, and the 1-based line on which it starts."""

    line: int
    cells: list[str]


def is_blank(cells: list[str]) -> bool:
    """Whether a row has nothing but padding."""
    return not "".join(cells).strip(PADDING)


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts as comments do. A spreadsheet's #N/A does not."""
    first = cells[0].lstrip()
    return first.startswith(COMMENT_MARKS) and not first[1:].endswith(("N/A", "!", "?"))


def is_prose(cells: list[str]) -> bool:
    """Whether a row has more words than numbers."""
    words = " ".join(cells).split()
    return 2 * sum(map(looks_numeric, words)) < len(words)


def has_number(cells: list[str]) -> bool:
    """Whether any cell is a number."""
    return any(map(looks_numeric, cells[:JUDGED_CELLS]))


def typical_rows(rows: Sequence[Record]) -> list[list[str]]:
    """The table's rows in the later half, which few titles reach: those of the commonest width."""
    table = [row.cells for row in rows if not is_comment(row.cells)] or [row.cells for row in rows]
    later = table[len(table) // 2 :]
    # Rows with numbers outvote prose, and the earlier half breaks a tie.
    numbered = list(filter(has_number, later))
    votes = [Counter(map(len, part)) for part in (numbered * (len(numbered) > 3), later, table)]
    width = max(votes[1], key=lambda size: (*(vote[size] for vote in votes), size), default=0)
    return [cells for cells in later if len(cells) == width]


def records(
    text: bytes, delimiter: str, first_line: int = 1, quote: str = '"', *, cut_off: bool = False
) -> Iterator[Record]:
    """The rows of UTF-8 text. A quote left open is refused, or ends text that was `cut_off`."""
    consumed: list[str] = []

    def lines() -> Iterator[str]:
        for line in map(bytes.decode, io.BytesIO(text)):
            consumed.append(line.replace("\t", " ").strip() + "\n" if spaced else line)
            yield consumed[-1]
        consumed.append("\n")  # One more line, so that a quote left open on the last one shows.
        yield "\n"

    spaced, escape = delimiter == WHITESPACE, "\\" if quote == "'" else None
    split = partial(
        csv.reader, delimiter=delimiter, quotechar=quote, escapechar=escape, skipinitialspace=True
    )
    line = first_line
    try:
        for cells in split(lines()):
            if len(consumed) > 1:
                next(split(consumed, strict=True))
            if not is_blank(cells):
                yield Record(line, cells)
            line += len(consumed)
            consumed.clear()
    except csv.Error as error:
        if not cut_off:
            raise InputError(
                f"line {line} has a quote that is not closed, or a cell too long for a table; "
                "correct it, or pass --skip-rows if it is above the table"
            ) from error
