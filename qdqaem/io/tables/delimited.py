"""Reading delimited text and ARFF: by Arrow where the rows are regular, else row by row."""

import io
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import PADDING, Arrow, Cells, contains
from qdqaem.io.tables.dialect import find_delimiter
from qdqaem.io.tables.layout import HEAD_ROWS, Layout, find_layout, skipped
from qdqaem.io.tables.limits import MAX_COLUMNS, check_width
from qdqaem.io.tables.numerals import looks_numeric
from qdqaem.io.tables.options import WHITESPACE, ReadOptions
from qdqaem.io.tables.records import (
    COMMENT_MARKS,
    Record,
    has_number,
    is_blank,
    is_comment,
    is_prose,
    records,
    typical_rows,
)
from qdqaem.messages import counted, listed

_HEAD_BYTES = 1 << 19
_BATCH_CELLS = 200_000
_BLOCK_BYTES = 1 << 24
_ROW = re.compile(rb"\s*+(?!//)[^#%!]")
ARFF_START = re.compile(rb"(?i)(?:\s|%[^\n]*+)*+@relation\s")
_ATTRIBUTE = re.compile(
    r"""(?im)^[ \t]*@attribute\s+(?:'((?:\\.|[^'\\])*)'|"([^"]*)"|([^\s{]+))\s*(\{|\w*)"""
)


def read_delimited(text: bytes, options: ReadOptions, notices: list[str]) -> Cells:
    """The cells of a whole file of UTF-8 text."""
    layout = text_layout(text, io.BytesIO(text), options, notices)
    return split_rows(below_line(io.BytesIO(text), layout.first_line - 1).read(), layout, notices)


def read_arff(text: bytes, notices: list[str]) -> Cells:
    """The cells of Weka's ARFF, whose reader in SciPy refuses strings and non-ASCII text."""
    top, *body = re.split(rb"(?im)^[ \t]*@data\b.*\n?", text, maxsplit=1)
    if not (attributes := _ATTRIBUTE.findall(top.decode())) or not body:
        raise InputError("the ARFF file lacks @attribute or @data; check that it is complete")
    check_width(len(attributes))
    rows = re.sub(rb"(?m)^[ \t]*%.*", b"", body[0])
    if re.search(rb"(?m)^[ \t]*\{", rows):
        raise InputError("the ARFF file is sparse; save it as dense ARFF or as CSV")
    header = ["".join(name).replace("\\'", "'") for *name, _ in attributes]
    layout = Layout(header, len(header), top.count(b"\n") + 2, "," if b"," in rows else WHITESPACE)
    quote = first[0].decode() if (first := re.search(rb"['\"]", rows)) else "'"
    numeric = [kind.lower() in ("numeric", "real", "integer") for *_, kind in attributes]
    nominal = frozenset(index for index, is_numeric in enumerate(numeric) if not is_numeric)
    return replace(split_rows(rows, layout, notices, quote=quote), nominal=nominal, delimiter=None)


def below_line(stream: IO[bytes], line: int) -> IO[bytes]:
    """The stream, placed after its first `line` lines."""
    stream.seek(0)
    deque(islice(stream, line), maxlen=0)
    return stream


def text_layout(text: bytes, file: IO[bytes], options: ReadOptions, notices: list[str]) -> Layout:
    """The layout of `file`, of which `text` is all or the beginning, in UTF-8."""

    def rows_below(line: int, most: int) -> int:
        return sum(1 for _ in islice(filter(_ROW.match, below_line(file, line)), most))

    above, delimiter = options.skip_rows or 0, options.delimiter
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', text):  # Excel's own convention.
        above, delimiter = max(above, 1), delimiter or declared[1].decode()
    head = b"".join(_head(below_line(io.BytesIO(text), above)))
    if re.match(rb'\s*(\[?\s*\{\s*"|\[\s*\[|<(!|\?xml|html|table))', head):
        raise InputError("the file is JSON, HTML or XML, not a table; save it as CSV")
    delimiter = delimiter or find_delimiter(head, options, notices)
    rows = list(records(head, delimiter, above + 1, cut_off=True))
    if len(rows) < 2:  # If an open quote is why, this says so.
        rows = list(records(head, delimiter, above + 1))
    spaced_digits = False
    if delimiter == "\t" and rows:
        width = len(typical_rows(rows)[0])
        whole = (cell for _, cells in rows if len(cells) == width for cell in cells)
        spaced_digits = any(" " in cell.strip() and looks_numeric(cell) for cell in whole)
        rows = [Record(line, _as_aligned(cells, width, spaced_digits)) for line, cells in rows]
    layout = find_layout(rows, delimiter, rows_below, options, notices)
    return layout._replace(spaced_digits=spaced_digits)


def _head(lines: IO[bytes]) -> Iterator[bytes]:
    """The first lines: fewer where they are long, but enough rows to judge by."""
    count = size = 0
    for line in lines:
        # Splitting is slow, so a line with far too many separators is refused before it.
        marks = max(map(line.count, (b",", b";", b"\t"))) or line.count(b" ")
        if marks > 30 * MAX_COLUMNS:
            check_width(marks + 1)
        yield line
        count, size = count + bool(_ROW.match(line)), size + len(line)
        if count == HEAD_ROWS or size > (_HEAD_BYTES if count > 8 else _BLOCK_BYTES):
            return


def split_rows(
    body: bytes, layout: Layout, notices: list[str], *, quote: str = '"', closes_file: bool = True
) -> Cells:
    """The cells of rows of data, of which the first is on the layout's `first_line`."""
    delimiter = layout.delimiter or ","

    def rows(notices: list[str]) -> Iterator[Record]:
        found = records(body, delimiter, layout.first_line, quote)
        return _regular_rows(found, layout, notices, closes_file)

    columns = _split_with_arrow(body, delimiter, layout.width, quote)
    if columns is None:
        # In batches, as Python's strings take far more memory than Arrow's.
        found, chunks = rows(notices), []
        while batch := [row.cells for row in islice(found, _BATCH_CELLS // layout.width)]:
            chunks.append([pa.array(cells, pa.string()) for cells in zip(*batch, strict=True)])
        columns = [pa.chunked_array([c[i] for c in chunks], "str") for i in range(layout.width)]
        if spanning := sum(pc.sum(pc.match_substring(c, "\n")).as_py() or 0 for c in columns):
            notices.append(f"read {counted(spanning, 'quoted cell')} of more than one line")
    bare = re.findall(rb"\n%b+(?=\n|\Z)" % re.escape(delimiter.encode()), body)
    if bare and delimiter != WHITESPACE:
        notices.append(f"skipped {counted(len(bare), 'line')} with nothing but separators")

    def locate(row: int) -> str:
        return f"line {next(islice(rows([]), row, None)).line}"

    return Cells(layout.header, columns, locate, delimiter, heading=layout.heading)


def _split_with_arrow(body: bytes, delimiter: str, width: int, quote: str) -> list[Arrow] | None:
    """The columns, or None if the rows need a closer look."""
    has_quotes, size = quote.encode() in body, len(body)
    if delimiter == WHITESPACE:
        body = body.replace(b"\t", b" ")
        while b"  " in body:
            body = body.replace(b"  ", b" ")
        body = body.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
    # Arrow takes a quote after a space for text, and knows no comments.
    padded = (f"{delimiter} {quote}".encode(), f"\n {quote}".encode())
    if has_quotes and (quote == "'" or len(body) < size or any(mark in body for mark in padded)):
        return None
    marks = map(str.encode, COMMENT_MARKS)
    if any(mark[:1] in body and b"\n" + mark in b"\n" + body for mark in marks):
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
    if has_quotes and any(contains(column, "\n") for column in table.columns):
        return None
    blank = np.ones(len(table), dtype=bool)
    for column in table.columns:
        blank &= np.asarray(pc.equal(pc.utf8_trim(column, PADDING), ""))
        if not blank.any():
            return table.columns
    return table.filter(~blank).columns


def _regular_rows(
    rows: Iterator[Record], layout: Layout, notices: list[str], closes_file: bool
) -> Iterator[Record]:
    """Rows of the table's width. Comments and closing notes are skipped, other odd rows refused."""
    width, comments, notes, previous = layout.width, [], list[Record](), layout.first_line
    mended = 0
    bare_marks = COMMENT_MARKS if layout.delimiter == WHITESPACE else ()
    for row in rows:
        cells, set_apart, previous = row.cells, row.line > previous + 1, row.line
        if len(cells) > width and is_blank(cells[width:]):
            cells = cells[:width]
        elif len(cells) != width and layout.delimiter == "\t":
            cells = _as_aligned(cells, width, layout.spaced_digits)
            mended += len(cells) == width
        # A row of the right width is a comment only if a space follows its mark. With numbers,
        # "% cover" is a row's name.
        if is_comment(cells) and (
            len(cells) != width
            or cells[0] in bare_marks
            or cells[0].startswith("# " if has_number(cells) else ("# ", "% ", "// "))
        ):
            comments.append(row)
        elif len(cells) == width and not notes:
            yield Record(row.line, cells)
        elif closes_file and _is_closing_note(cells, width, set_apart or bool(notes)):
            notes.append(row)
        else:
            line, cells = notes[0] if notes else row
            raise InputError(
                f"line {line} has {counted(len(cells), 'cell')} ({listed(cells[:6])}) but the "
                f"table has {counted(width, 'column')}; correct the line, or pass --delimiter or "
                "--skip-rows if the table was misjudged"
            )
    if mended:
        notices.append(f"read {counted(mended, 'line')} with extra tabs or spaces in place of tabs")
    if comments or notes:
        notices.append(skipped(comments + notes, "of notes"))


def _as_aligned(cells: list[str], width: int, spaced_digits: bool) -> list[str]:
    """To line up columns, people double some tabs and editors turn others into spaces."""
    if len(cells) == width:
        return cells
    kept = cells if len(cells) < width else filter(str.strip, cells)

    def is_several(cell: str) -> bool:
        one = spaced_digits and looks_numeric(cell)
        return not one and all(map(looks_numeric, cell.split() or [""]))

    parts = [cell.split() if is_several(cell) else [cell] for cell in kept]
    return [part for cell in parts for part in cell] if sum(map(len, parts)) == width else cells


def _is_closing_note(cells: list[str], width: int, set_apart: bool) -> bool:
    if len(cells) == 1:
        return not looks_numeric(cells[0])
    return set_apart and len(cells) != width and is_prose(cells)
