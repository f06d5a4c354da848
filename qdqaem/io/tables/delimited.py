"""Reading delimited text: by Arrow where the rows are regular, else one row at a time."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import PADDING, Cells, Column, as_mask, counted, listed
from qdqaem.io.tables.dialect import find_delimiter, head_records
from qdqaem.io.tables.layout import HEAD_ROWS, Layout, find_layout
from qdqaem.io.tables.limits import MAX_COLUMNS, check_width
from qdqaem.io.tables.numerals import looks_numeric
from qdqaem.io.tables.options import WHITESPACE, ReadOptions
from qdqaem.io.tables.records import Record, is_comment, line_offset, records

_HEAD_BYTES = 1 << 19
_BATCH_CELLS = 200_000
_BLOCK_BYTES = 1 << 24


@dataclass(frozen=True)
class Dialect:
    """How a text file is split into cells, and where its data start."""

    delimiter: str
    layout: Layout


def find_dialect(text: bytes, options: ReadOptions, notices: list[str]) -> Dialect:
    """Work out the dialect from the first lines of UTF-8 text."""
    skipped, delimiter = options.skip_rows or 0, options.delimiter
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', text):  # Excel's own convention.
        skipped, delimiter = max(skipped, 1), delimiter or declared[1].decode()
    head = _head(text, line_offset(text, skipped))
    if re.match(rb'\s*(\[?\s*\{\s*"|\[\s*\[|<(!|\?xml|html|table))', head):
        raise InputError("the file is JSON, HTML or XML, not a table; save it as CSV")
    delimiter = delimiter or find_delimiter(head, options, notices)
    rows = head_records(head, delimiter, skipped + 1)
    if len(rows) < 2:  # If an open quote is why, this says so.
        rows = list(records(head, delimiter, skipped + 1))
    return Dialect(delimiter, find_layout(rows, options, notices, delimiter))


def _head(text: bytes, start: int) -> bytes:
    """The first lines that are not blank: fewer where they are long, but enough to judge by."""
    stop = start
    for count, line in enumerate(re.compile(rb"[^\n]+\n?").finditer(text, start)):
        if count == HEAD_ROWS or (count > 8 and stop - start > _HEAD_BYTES):
            break
        if len(line[0]) > _HEAD_BYTES:
            # Splitting is slow, so a line with far too many separators is refused before it.
            marks = max(map(line[0].count, (b",", b";", b"\t"))) or line[0].count(b" ")
            if marks > 30 * MAX_COLUMNS:
                check_width(marks + 1)
        stop = line.end()
    return text[start:stop]


def read_delimited(text: bytes, options: ReadOptions, notices: list[str]) -> Cells:
    """The cells of a whole file of UTF-8 text."""
    dialect = find_dialect(text, options, notices)
    first_line = dialect.layout.first_line
    return split_rows(text[line_offset(text, first_line - 1) :], dialect, first_line, notices)


def split_rows(
    body: bytes, dialect: Dialect, first_line: int, notices: list[str], *, closes_file: bool = True
) -> Cells:
    """The cells of rows of data, of which the first is on line `first_line` of the file."""
    delimiter, width = dialect.delimiter, dialect.layout.width

    def rows(notices: list[str]) -> Iterator[Record]:
        return regular_rows(records(body, delimiter, first_line), width, notices, closes_file)

    def locate(row: int) -> str:
        return f"line {next(islice(rows([]), row, None)).line}"

    columns = _split_with_arrow(body, delimiter, width)
    if columns is None:
        columns = to_columns(rows(notices), width)
        if b'"' in body and (spanning := sum(map(_count_multiline_cells, columns))):
            notices.append(f"read {counted(spanning, 'quoted cell')} of more than one line")
    if delimiter != WHITESPACE and (bare := _count_bare_rows(body, delimiter)):
        notices.append(f"skipped {counted(bare, 'line')} with nothing but separators")
    return Cells(dialect.layout.header, columns, locate, delimiter)


def _count_multiline_cells(column: Column) -> int:
    return int(as_mask(pc.match_substring(column, "\n")).sum())


def _count_bare_rows(body: bytes, delimiter: str) -> int:
    mark = re.escape(delimiter.encode())
    return len(re.findall(rb"\n" + mark + rb"+(?=\n|\Z)", body))


def _split_with_arrow(body: bytes, delimiter: str, width: int) -> list[Column] | None:
    """The columns, or None if the rows need a closer look."""
    has_quotes = b'"' in body
    if delimiter == WHITESPACE:
        single_spaced = _single_spaced(body)
        if has_quotes and len(single_spaced) != len(body):
            return None
        body = single_spaced
    elif has_quotes and (f'{delimiter} "'.encode() in body or b'\n "' in body):
        return None
    if b"#" in body and (b"\n#" in body or body.startswith(b"#")):
        return None
    names = [str(index) for index in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(body if body.endswith(b"\n") else body + b"\n"),
            csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=has_quotes),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    # Arrow lets a quote that is never closed swallow the rows after it.
    if has_quotes and any(map(_count_multiline_cells, table.columns)):
        return None
    blank = np.ones(len(table), dtype=bool)
    for column in table.columns:
        blank &= as_mask(pc.equal(pc.utf8_trim(column, PADDING), ""))
        if not blank.any():
            return table.columns
    return table.filter(~blank).columns


def _single_spaced(body: bytes) -> bytes:
    body = body.replace(b"\t", b" ")
    while len(shorter := body.replace(b"  ", b" ")) < len(body):
        body = shorter
    return body.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def regular_rows(
    rows: Iterable[Record], width: int, notices: list[str], closes_file: bool = True
) -> Iterator[Record]:
    """Rows of `width` cells. Comments and closing notes are skipped, other odd rows refused."""
    comments: list[str] = []
    notes: list[Record] = []
    for record in rows:
        line, cells = record
        if is_comment(cells) and (len(cells) != width or cells[0].startswith("# ")):
            comments.append(" ".join(cells))
        elif closes_file and len(cells) == 1 < width and not looks_numeric(cells[0].strip()):
            notes.append(record)
        elif notes:
            raise _wrong_length(notes[0], width)
        elif len(cells) == width:
            yield record
        elif len(cells) > width and not "".join(cells[width:]).strip(PADDING):
            yield Record(line, cells[:width])
        else:
            raise _wrong_length(record, width)
    if skipped := comments + [" ".join(note.cells) for note in notes]:
        notices.append(f"skipped {counted(len(skipped), 'line')} of notes ({listed(skipped[:3])})")


def _wrong_length(record: Record, width: int) -> InputError:
    return InputError(
        f"line {record.line} has {counted(len(record.cells), 'cell')} "
        f"({listed(record.cells[:6])}) but the table has {counted(width, 'column')}; "
        "correct the line, or pass --delimiter or --skip-rows if the table was misjudged"
    )


def to_columns(rows: Iterator[Record], width: int) -> list[Column]:
    """Turn rows into columns in batches, as Python's strings take far more memory than Arrow's."""
    chunks: list[list[Column]] = [[] for _ in range(width)]
    while batch := [row.cells for row in islice(rows, _BATCH_CELLS // width)]:
        for column, cells in zip(chunks, zip(*batch, strict=True), strict=True):
            column.append(pa.array(cells, pa.string()))
    return [pa.chunked_array(column, pa.string()) for column in chunks]
