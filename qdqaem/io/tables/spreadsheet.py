"""Reading Excel and OpenDocument workbooks."""

import datetime
import io
import re
from typing import Any
from zipfile import ZipFile

import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import Arrow, Cells, find_name
from qdqaem.io.tables.layout import HEAD_ROWS, find_layout, skipped
from qdqaem.io.tables.limits import check_size, check_width
from qdqaem.io.tables.opening import parsing
from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.records import Record, has_number, is_blank
from qdqaem.messages import counted, listed, quoted

_FILLED_CELL = re.compile(rb'\br="([A-Z]{1,3})([0-9]+)"[^<>]*>\s*<(?:\w+:)?(?:v|f|is)\b')
_VALUELESS = re.compile(rb' t="e"|</f>(?:<v ?/>|<v></v>)?</c>')
_BYTES_PER_CELL = 4


def read_spreadsheet(content: bytes, options: ReadOptions, notices: list[str]) -> Cells:
    """The cells of one sheet. Formulas give the values that were saved with them."""
    with parsing("a workbook"):
        if content.startswith(b"PK"):
            _inspect_sheets(ZipFile(io.BytesIO(content)), notices)
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), options, notices)
        check_width(sheet.width)
        check_size(sheet.width * sheet.height * _BYTES_PER_CELL)
        grid = dict(enumerate(sheet.to_python(), sheet.start[0] + 1 if sheet.start else 1))
    rows = [Record(line, [_as_text(v, options.decimal) for v in grid[line]]) for line in grid]
    rows = [row for row in rows if row.line > (options.skip_rows or 0) and not is_blank(row.cells)]
    rows = _without_closing_notes(rows, notices)
    layout = find_layout(
        rows[:HEAD_ROWS], None, lambda line, _: sum(r.line > line for r in rows), options, notices
    )
    rows = [row for row in rows if row.line >= layout.first_line]
    columns = [
        _column([grid[row.line][index] for row in rows], [row.cells[index] for row in rows])
        for index in range(layout.width)
    ]
    return Cells(
        layout.header, columns, lambda i: f"row {rows[i].line} of the sheet", heading=layout.heading
    )


def _inspect_sheets(archive: ZipFile, notices: list[str]) -> None:
    """Look in an .xlsx file for what the library would hide, or run out of memory on."""
    valueless = 0
    for name in archive.namelist():
        sheet = archive.read(name) if name.startswith("xl/worksheets/") else b""
        valueless += len(_VALUELESS.findall(sheet))
        # Every cell up to the farthest value takes memory. Cells that are only formatted do not.
        if places := _FILLED_CELL.findall(sheet):
            last = max({letters.rjust(3, b"@") for letters, _ in places})
            width = sum((letter - 64) * 26**power for power, letter in enumerate(last[::-1]))
            check_size(width * max(int(row) for _, row in places) * _BYTES_PER_CELL)
    if valueless:
        notices.append(
            f"the workbook has {counted(valueless, 'cell')} with an error or a formula that was "
            "never calculated; such cells are read as missing"
        )


def _choose_sheet(workbook: CalamineWorkbook, options: ReadOptions, notices: list[str]) -> Any:
    names = workbook.sheet_names
    if options.sheet is not None:
        return workbook.get_sheet_by_index(find_name(options.sheet, names, "sheet", "--sheet"))
    chosen = None
    for entry in workbook.sheets_metadata:
        if entry.typ != SheetTypeEnum.WorkSheet or entry.visible != SheetVisibleEnum.Visible:
            continue
        sheet = workbook.get_sheet_by_name(entry.name)
        rows = sheet.to_python(nrows=HEAD_ROWS)
        if sum(any(type(value) in (int, float) for value in row) for row in rows) > 1:
            chosen = sheet
            break
        # Without numbers anywhere, the longest sheet is more likely the table than the notes.
        if sheet.height > (0 if chosen is None else chosen.height):
            chosen = sheet
    if chosen is None:
        raise InputError(
            f"no visible sheet of {listed(names)} has cells; check it, or choose one with --sheet"
        )
    if len(names) > 1:
        notices.append(
            f"read sheet {quoted(chosen.name)} of {listed(names)}; --sheet chooses another"
        )
    return chosen


def _as_text(value: object, decimal: str | None) -> str:
    if isinstance(value, float):
        # Numbers that share a column with text are read again by the rules for that text.
        return repr(value).removesuffix(".0").replace(".", decimal or ".")
    if isinstance(value, bool):
        return str(value).upper()
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _column(values: list[Any], texts: list[str]) -> Arrow:
    if not all(type(value) in (int, float) or value == "" for value in values):
        return pa.array(texts, pa.string())
    numbers = [None if value == "" else float(value) for value in values]
    whole = all(n is None or (n.is_integer() and abs(n) < 2**53) for n in numbers)
    return pa.array(numbers, pa.float64()).cast(pa.int64() if whole else pa.float64())


def _without_closing_notes(rows: list[Record], notices: list[str]) -> list[Record]:
    """Drop lone cells of text that a blank row sets apart from the table above them."""
    end = len(rows)
    for index in range(len(rows) - 1, 0, -1):
        line, cells = rows[index]
        if len(cells) == 1 or sum(map(bool, cells)) > 1 or has_number(cells):
            break
        end = index if line > rows[index - 1].line + 1 else end
    if rows[end:]:
        notices.append(skipped(rows[end:], "of notes"))
    return rows[:end]
