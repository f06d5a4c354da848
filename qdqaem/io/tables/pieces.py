"""Reading a text or Parquet file that is larger than memory, by the rules that its head gives."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import IO, Any, NamedTuple, TypeVar

import pyarrow as pa
from pyarrow import parquet

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import Cells, column_names
from qdqaem.io.tables.conversion import Rule
from qdqaem.io.tables.decoding import find_encoding, to_utf8
from qdqaem.io.tables.delimited import ARFF_START, below_line, split_rows, text_layout
from qdqaem.io.tables.formats import arrow_cells, binary_format
from qdqaem.io.tables.layout import Layout
from qdqaem.io.tables.limits import check_width
from qdqaem.io.tables.opening import PACKINGS, opened, parsing
from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.selection import choose_rules, warn_of_doubtful
from qdqaem.io.tables.strays import without_repeated_header, without_summary

Result = TypeVar("Result")

_HEAD_BYTES = 1 << 22
_HEAD_CELLS = 500_000


class PiecePlan(NamedTuple):
    """What a file's head says about reading the rest. It is small, and can be sent to workers.

    `names` are those of all its columns. The last four fields are for text, whose data lie in the
    bytes from `start` up to `stop`.
    """

    path: str
    notices: list[str]
    names: list[str]
    rules: list[Rule]
    layout: Layout | None = None
    encoding: str = ""
    start: int = 0
    stop: int = 0


def _plan(
    path: Any, head: Cells, options: ReadOptions, notices: list[str], *text: Any
) -> PiecePlan:
    names = column_names(head, notices)
    columns, rules = map(list, zip(*choose_rules(head, names, options, notices), strict=True))
    warn_of_doubtful(columns, names, options)
    return PiecePlan(os.path.abspath(os.path.expanduser(path)), notices, names, rules, *text)


def check_splittable(head: bytes, encoding: str | None) -> None:
    """Refuse a file that begins with `head` and is not Parquet, unless it can be cut at a line."""
    if head.startswith(tuple(PACKINGS)):
        cause, remedy = "a compressed file", "unpack it"
    elif kind := binary_format(head) or (ARFF_START.match(head) and "ARFF"):
        cause, remedy = f"this format ({kind})", "save the table as CSV or Parquet"
    elif b",\n".decode(encoding := encoding or find_encoding(head, []), "replace") != ",\n":
        cause, remedy = f"text in {encoding}", "save it as UTF-8"
    elif re.search(rb"\r[^\n]", head):
        cause, remedy = "text with CR line ends", "save it with LF or CRLF line ends"
    else:
        return
    raise InputError(f"{cause} cannot be read in pieces; {remedy}, or leave out --out-of-core")


def plan_text(path: str | os.PathLike[str], **options: Any) -> PiecePlan:
    """Plan by a text file's first 4 MB. The options are those of `read_table`."""
    settings, notices = ReadOptions(**options), list[str]()
    with opened(path) as file:
        head, size = file.read(_HEAD_BYTES), os.fstat(file.fileno()).st_size
        check_splittable(head, settings.encoding)
        head = head if len(head) == size else head[: head.rfind(b"\n") + 1]
        encoding = settings.encoding or find_encoding(head, notices)
        layout = text_layout(to_utf8(head, encoding), file, settings, notices)
        start = below_line(file, layout.first_line - 1).tell()
    cells = split_rows(to_utf8(head[start:], encoding), layout, notices)
    cells = without_repeated_header(cells, notices)
    cells = without_summary(cells, notices) if len(head) == size else cells
    return _plan(path, cells, settings, notices, layout, encoding, start, size)


def read_piece(
    plan: PiecePlan, start: int, stop: int, use: Callable[[Cells], Result]
) -> tuple[Result, list[str]]:
    """`use` of the cells of the lines that begin in the bytes from `start` up to `stop`.

    Any ranges that tile `plan.start` to `plan.stop` give every row once. If `use` refuses a cell,
    it is called again with the lines numbered as in the whole file. Notices come second.
    """

    def attempt(first_line: int) -> tuple[Result, list[str]]:
        assert plan.layout is not None
        layout, notices = plan.layout._replace(first_line=first_line), list[str]()
        text, last = to_utf8(piece, plan.encoding, first_line), stop >= plan.stop
        cells = without_repeated_header(
            split_rows(text, layout, notices, closes_file=last), notices
        )
        return use(without_summary(cells, notices) if last else cells), notices

    with opened(plan.path) as file:
        start, stop = (_next_line(file, max(byte, plan.start)) for byte in (start, stop))
        file.seek(start)
        piece = file.read(stop - start)
        with suppress(InputError):
            return attempt(1)
        # Counting the lines above takes a pass over the file, so it waits for a refusal.
        file.seek(0)
        blocks = (min(_HEAD_BYTES, start - done) for done in range(0, start, _HEAD_BYTES))
        return attempt(1 + sum(file.read(size).count(b"\n") for size in blocks))


def _next_line(file: IO[bytes], byte: int) -> int:
    """The first start of a line at or after `byte`."""
    return byte and file.seek(byte - 1) + len(file.readline())


@contextmanager
def open_parquet(path: str) -> Iterator[parquet.ParquetFile]:
    """A Parquet file, with any failure to read it turned into a refusal."""
    with opened(path) as stream, parsing("Parquet"):
        yield parquet.ParquetFile(stream)


def plan_parquet(path: str, **options: Any) -> PiecePlan:
    """Plan by the first rows of a Parquet file that has some."""
    with open_parquet(path) as file:
        check_width(width := file.metadata.num_columns)
        head = arrow_cells(pa.table(next(file.iter_batches(_HEAD_CELLS // width))))
    return _plan(path, head, ReadOptions(**options), [])


def read_groups(plan: PiecePlan, start: int, stop: int, *, all_columns: bool) -> Cells:
    """The cells of some row groups. Unless `all_columns`, those without a rule are left null."""
    with open_parquet(plan.path) as file:
        above = sum(file.metadata.row_group(index).num_rows for index in range(start))
        stored = file.schema_arrow.names
        everything = all_columns or len(set(stored)) < len(stored)
        wanted = None if everything else [stored[rule.position] for rule in plan.rules]
        cells = arrow_cells(file.read_row_groups(range(start, stop), wanted, use_threads=False))
    if not everything:
        found = dict(zip(cells.header or (), cells.columns, strict=True))
        cells = Cells(stored, [found.get(name, pa.nulls(len(cells))) for name in stored])
    return replace(cells, locate=lambda row: f"row {above + row + 1}")
