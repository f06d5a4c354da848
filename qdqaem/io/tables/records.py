"""Splitting lines of text into cells one row at a time, keeping their line numbers."""

import csv
import io
from collections.abc import Iterator
from typing import NamedTuple

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import PADDING
from qdqaem.io.tables.options import WHITESPACE


class Record(NamedTuple):
    """A row that is not blank, and the 1-based line on which it starts."""

    line: int
    cells: list[str]


def is_blank(cells: list[str]) -> bool:
    """Whether a row has nothing but padding."""
    return not "".join(cells).strip(PADDING)


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts as comments do. A spreadsheet's #N/A does not."""
    return cells[0].lstrip().startswith("#") and not cells[0].endswith(("#N/A", "!", "?"))


def records(text: bytes, delimiter: str, first_line: int = 1, quote: str = '"') -> Iterator[Record]:
    """The rows of UTF-8 text. Quotes that would swallow the following lines are refused."""
    consumed: list[str] = []

    def lines() -> Iterator[str]:
        for raw in io.BytesIO(text):
            line = raw.decode()
            if delimiter == WHITESPACE:
                line = line.replace("\t", " ").strip() + "\n"
            consumed.append(line)
            yield line
        consumed.append("\n")  # One more line, so that a quote left open on the last one shows.
        yield "\n"

    def split(source: Iterator[str], *, strict: bool) -> Iterator[list[str]]:
        return csv.reader(
            source,
            delimiter=delimiter,
            quotechar=quote,
            escapechar="\\" if quote == "'" else None,
            skipinitialspace=True,
            strict=strict,
        )

    line = first_line
    try:
        for cells in split(lines(), strict=False):
            if len(consumed) > 1:
                next(split(iter(consumed), strict=True))
            if not is_blank(cells):
                yield Record(line, cells)
            line += len(consumed)
            consumed.clear()
    except csv.Error as error:
        raise InputError(
            f"line {line} has a quote that is not closed, or a cell too long for a table; "
            "correct it, or pass --skip-rows if it is above the table"
        ) from error


def line_offset(text: bytes, lines: int) -> int:
    """Where the text goes on after its first `lines` lines."""
    stream = io.BytesIO(text)
    for _ in range(lines):
        if not stream.readline():
            break
    return stream.tell()
