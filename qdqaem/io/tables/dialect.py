"""Finding what separates the cells of a text file."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from qdqaem.errors import InputError
from qdqaem.io.tables.numerals import MISSING_NUMBER, looks_numeric
from qdqaem.io.tables.options import WHITESPACE, ReadOptions
from qdqaem.io.tables.records import Record, is_comment, records

# The delimiter of a file with one column: a character that text does not contain.
NO_DELIMITER = "\x1f"
_CANDIDATES = ("\t", ";", "|", ",")
_SCORED_CELLS = 50


def head_records(head: bytes, delimiter: str, first_line: int = 1) -> list[Record]:
    """The rows of a file's first lines, which may end inside a quoted cell."""
    rows: list[Record] = []
    with suppress(InputError):
        for record in records(head, delimiter, first_line):
            rows.append(record)
    return rows


def typical_rows(rows: Sequence[Record]) -> list[list[str]]:
    """The rows of the commonest width in the later half, which titles do not reach."""
    table = [row.cells for row in rows if not is_comment(row.cells)] or [row.cells for row in rows]
    later = table[len(table) // 2 :]
    widths = Counter(map(len, later))
    # With as many rows of each width, the one that the rest of the head has too is the table's.
    overall = Counter(map(len, table))
    width = max(widths, key=lambda size: (widths[size], overall[size], size), default=0)
    return [cells for cells in later if len(cells) == width]


@dataclass(frozen=True)
class _Split:
    """How well a delimiter explains the first lines."""

    delimiter: str
    typical: list[list[str]]
    width: int
    regular_rows: int
    numeric_characters: int
    ragged: bool

    @classmethod
    def of(cls, head: bytes, delimiter: str) -> "_Split":
        rows = head_records(head, delimiter)
        typical = typical_rows(rows)
        width = len(typical[0]) if typical else 0
        regular = [len(row.cells) == width for row in rows]
        scored = (cell.strip() for cells in typical for cell in cells[:_SCORED_CELLS])
        digits = sum(len(cell) for cell in scored if looks_numeric(cell))
        ragged = bool(rows) and not all(regular[regular.index(True) :])
        return cls(delimiter, typical, width, sum(regular), digits, ragged)


def find_delimiter(head: bytes, options: ReadOptions, notices: list[str]) -> str:
    """The delimiter that splits the first lines most evenly, and into most numbers."""
    splits = [_Split.of(head, mark) for mark in _CANDIDATES if mark.encode() in head]
    best = max(
        (split for split in splits if split.width > 1),
        key=lambda split: (split.regular_rows, split.numeric_characters),
        default=None,
    )
    spaces = _Split.of(head, WHITESPACE)
    if spaces.width > 1 and _spaces_are_better(spaces, best):
        best = spaces
    if best is None or _is_one_column(head, best, options, notices):
        return NO_DELIMITER
    return best.delimiter


def _spaces_are_better(spaces: _Split, best: _Split | None) -> bool:
    # Text has spaces in it, so they separate cells only where nothing else does it well.
    if best is None:
        return spaces.numeric_characters > 0 or not spaces.ragged
    if spaces.regular_rows < best.regular_rows:
        return False
    if spaces.numeric_characters <= best.numeric_characters:
        return False
    decimal_commas = best.delimiter == "," and all(
        looks_numeric(cell) for cells in spaces.typical for cell in cells if "," in cell
    )
    return decimal_commas or best.ragged or best.numeric_characters == 0


def _is_one_column(head: bytes, split: _Split, options: ReadOptions, notices: list[str]) -> bool:
    """Whether lines such as 3,6 or 1 250 are one number each."""
    if not all(looks_numeric(split.delimiter.join(cells)) for cells in split.typical):
        return False
    lines = [line.strip() for line in head.decode().split("\n") if line.strip()]
    first = next((index for index, line in enumerate(lines) if looks_numeric(line)), None)
    body = [line for line in lines[first:] if line not in MISSING_NUMBER]
    if first is None or sum(map(looks_numeric, body)) < 0.9 * len(body):
        return False
    if first > 0:
        if any(
            len(row.cells) > 1 for row in head_records(lines[first - 1].encode(), split.delimiter)
        ):
            return False
        if f"{lines[first - 1]}\n{lines[first]}".encode() in re.sub(rb" *\n *", b"\n", head):
            # Directly above the numbers, a lone cell is their name rather than a title.
            notices.append(
                f"lines such as {body[0]} were read as one number; --delimiter overrules this"
            )
            return True
    if split.delimiter != "," or not all(map(looks_numeric, body)):
        return False
    if options.decimal is not None:
        return options.decimal == "," or options.thousands == ","
    if any("," not in line or re.search(",0[0-9]", line) for line in body):
        return True
    if split.width == 2:
        notices.append(
            f"lines such as {body[0]} were read as two columns; if each is one number, "
            "pass --decimal , or --thousands ,"
        )
    return False
