"""Reading a text file that is larger than memory, piece by piece, by the rules of its head."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO, Any, TypeVar

from qdqaem.errors import InputError
from qdqaem.io.tables.arff import is_arff
from qdqaem.io.tables.cells import Cells, column_names
from qdqaem.io.tables.conversion import Rule
from qdqaem.io.tables.decoding import find_encoding, to_utf8
from qdqaem.io.tables.delimited import Dialect, find_dialect, split_rows
from qdqaem.io.tables.formats import BINARY_MARKS
from qdqaem.io.tables.opening import GZIP_MARK, opened
from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.reader import without_summary
from qdqaem.io.tables.records import line_offset
from qdqaem.io.tables.selection import Request, choose_rules

Result = TypeVar("Result")

_HEAD_BYTES = 1 << 22


@dataclass(frozen=True)
class TextPlan:
    """What a file's head says about reading the rest. It is small, and can be sent to workers.

    Attributes:
        path: The file's absolute path.
        start: The byte at which the data start.
        stop: The file's size.
        notices: As in `Table`, for the head.
        names: Those of all the file's columns.
    """

    path: str
    start: int
    stop: int
    notices: list[str]
    encoding: str
    dialect: Dialect
    names: list[str]
    rules: list[Rule]


def plan_text(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str | int] | None = None,
    binary: bool = False,
    categorical: bool = False,
    levels: Sequence[Sequence[str]] | None = None,
    **options: Any,
) -> TextPlan:
    """Work out a text file's dialect and usable columns from its first 4 MB.

    The arguments are those of `read_table`.
    """
    settings, notices = ReadOptions(**options), list[str]()
    with opened(path) as stream:
        head, size = stream.read(_HEAD_BYTES), os.fstat(stream.fileno()).st_size
    unsplittable = InputError(
        "only uncompressed, delimited text with Unix or Windows line ends, in UTF-8 or a code "
        "page, can be read in pieces; save the file so, or as Parquet"
    )
    if head.startswith((GZIP_MARK, *BINARY_MARKS)) or re.search(rb"\r[^\n]", head):
        raise unsplittable
    if len(head) < size:
        head = head[: head.rfind(b"\n") + 1]
    encoding = settings.encoding or find_encoding(head, notices)
    if b",\n".decode(encoding, "replace") != ",\n" or is_arff(head):
        raise unsplittable
    dialect = find_dialect(to_utf8(head, encoding), settings, notices)
    first_line = dialect.layout.first_line
    start = line_offset(head, first_line - 1)
    cells = split_rows(to_utf8(head[start:], encoding), dialect, first_line, notices)
    if len(head) == size:
        cells = without_summary(cells, notices)
    request = Request(columns=columns, binary=binary, categorical=categorical, levels=levels)
    names = column_names(cells, notices)
    rules, _ = choose_rules(cells, names, request, settings, notices)
    absolute = os.path.abspath(os.path.expanduser(path))
    return TextPlan(absolute, start, size, notices, encoding, dialect, names, rules)


def read_piece(
    plan: TextPlan, start: int, stop: int, use: Callable[[Cells], Result]
) -> tuple[Result, list[str]]:
    """`use` of the cells of the lines that begin in the bytes from `start` up to `stop`.

    `use` gets numbers by calling `convert` with each of `plan.rules`. If it refuses a cell, it is
    called a second time.

    Any ranges that tile `plan.start` to `plan.stop` give every row once. Refusals are those of
    `read_table`, with the line's number in the whole file. Notices of skipped lines come second.
    """
    with opened(plan.path) as stream:
        start, stop = (_next_line(stream, max(byte, plan.start)) for byte in (start, stop))
        stream.seek(start)
        piece, last = stream.read(stop - start), stop == plan.stop
        try:
            return _convert_piece(plan, piece, 1, use, last=last)
        except InputError:
            pass
        # Counting the lines above takes a pass over the file, so it waits for a refusal.
        stream.seek(0)
        blocks = (min(_HEAD_BYTES, start - done) for done in range(0, start, _HEAD_BYTES))
        lines_above = sum(stream.read(size).count(b"\n") for size in blocks)
    return _convert_piece(plan, piece, lines_above + 1, use, last=last)


def _next_line(stream: IO[bytes], byte: int) -> int:
    """The first start of a line at or after `byte`, or the end of the file."""
    if byte == 0:
        return 0
    stream.seek(byte - 1)
    stream.readline()
    return min(stream.tell(), os.fstat(stream.fileno()).st_size)


def _convert_piece(
    plan: TextPlan, piece: bytes, first_line: int, use: Callable[[Cells], Result], *, last: bool
) -> tuple[Result, list[str]]:
    text = to_utf8(piece, plan.encoding, first_line)
    notices: list[str] = []
    cells = split_rows(text, plan.dialect, first_line, notices, closes_file=last)
    if last:
        cells = without_summary(cells, notices)
    return use(cells), notices
