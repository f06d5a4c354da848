"""Finding what separates the cells of a text file."""

import re
from itertools import dropwhile
from operator import not_

from qdqaem.io.tables.numerals import MISSING_NUMBER, looks_numeric
from qdqaem.io.tables.options import WHITESPACE, ReadOptions
from qdqaem.io.tables.records import has_number, records, typical_rows

# The delimiter of a file with one column: a character that text does not contain.
_NO_DELIMITER = "\x1f"


class _Split:
    """How well a delimiter explains the first lines."""

    def __init__(self, head: bytes, delimiter: str) -> None:
        self.delimiter, self.rows = delimiter, list(records(head, delimiter, cut_off=True))
        self.typical = typical_rows(self.rows)
        self.width = len(self.typical[0]) if self.typical else 0
        cells = (cell.strip() for row in self.typical for cell in row[:50])
        self.digits = sum(map(len, filter(looks_numeric, cells)))
        # Prose may split evenly by chance, so rows count from just above the first numbers.
        regular = [len(row.cells) == self.width for row in self.rows]
        data = (i for i, row in enumerate(self.rows) if regular[i] and has_number(row.cells))
        top = max(next(data, 0) - 2, 0)
        self.regular_rows = sum(regular[top:])
        self.ragged = not all(dropwhile(not_, regular[top:]))


def find_delimiter(head: bytes, options: ReadOptions, notices: list[str]) -> str:
    """The delimiter that splits the first lines most evenly, and into most numbers."""
    splits = [_Split(head, mark) for mark in "\t;|," if mark.encode() in head]
    best = max(
        (split for split in splits if split.width > 1),
        key=lambda split: (split.digits > 0, split.regular_rows, split.digits),
        default=None,
    )
    spaces = _Split(head, WHITESPACE)
    if spaces.width > 1 and _spaces_are_better(spaces, best):
        best = spaces
    if best is None or _is_one_column(best, options, notices):
        return _NO_DELIMITER
    return best.delimiter


def _spaces_are_better(spaces: _Split, best: _Split | None) -> bool:
    # Text has spaces in it, so they separate cells only where nothing else does it well.
    if best is None:
        return spaces.digits > 0 or not spaces.ragged
    if spaces.regular_rows < best.regular_rows or spaces.digits <= best.digits:
        return False
    decimal_commas = best.delimiter == "," and all(
        looks_numeric(cell) for cells in spaces.typical for cell in cells if "," in cell
    )
    return decimal_commas or best.ragged or best.digits == 0


def _is_one_column(split: _Split, options: ReadOptions, notices: list[str]) -> bool:
    """Whether lines such as 3,6 or 1 250 are one number each."""
    lines = [split.delimiter.join(row.cells).strip() for row in split.rows]
    first = next((index for index, line in enumerate(lines) if looks_numeric(line)), 0)
    body = [line for line in lines[first:] if line not in MISSING_NUMBER]
    typical = all(looks_numeric(split.delimiter.join(cells)) for cells in split.typical)
    if not typical or sum(map(looks_numeric, body)) < 0.9 * len(body):
        return False
    names = split.rows[first - 1].cells if first else []
    spaced = split.delimiter == WHITESPACE
    if len(names) > 1 and not spaced:
        return False
    # No number of its own is written as 082, and no row lacks a cell.
    sure = any(split.delimiter not in line or re.search("[ ,]0[0-9]", line) for line in body)
    if spaced and len(names) in (0, split.width) and not sure:
        notices.append(
            f"lines such as {body[0]} were read as {split.width} columns; if each is one number, "
            "pass --delimiter tab"
        )
        return False
    if (spaced and sure) or (first and split.rows[first - 1].line + 1 == split.rows[first].line):
        # Directly above the numbers, a lone cell is their name rather than a title.
        notices.append(
            f"lines such as {body[0]} were read as one number; --delimiter overrules this"
        )
        return True
    if split.delimiter != "," or not all(map(looks_numeric, body)):
        return False
    if options.decimal is not None:
        return "," in (options.decimal, options.thousands)
    if sure:
        return True
    if split.width == 2:
        notices.append(
            f"lines such as {body[0]} were read as two columns; if each is one number, "
            "pass --decimal , or --thousands ,"
        )
    return False
