"""Reading Excel and OpenDocument workbooks."""

import datetime
import io
import re
from typing import Any
from zipfile import ZipFile

import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import Cells, Column, counted, find_name, listed, quoted
from qdqaem.io.tables.layout import HEAD_ROWS, find_layout
from qdqaem.io.tables.limits import check_size, check_width
from qdqaem.io.tables.numerals import looks_numeric
from qdqaem.io.tables.opening import parsing
from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.records import Record, is_blank

_EXTENT = re.compile(rb'<dimension ref="[A-Z]+[0-9]+:([A-Z]{1,3})([0-9]+)"')
_BYTES_PER_CELL = 4


def check_extents(archive: ZipFile) -> None:
    """Refuse sheets with a far-flung cell, as every empty cell up to it would take memory."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as sheet:
                extent = _EXTENT.search(sheet.read(4096))
            if extent:
                width = sum((letter - 64) * 26**i for i, letter in enumerate(extent[1][::-1]))
                check_size(width * int(extent[2]) * _BYTES_PER_CELL)


def read_spreadsheet(content: bytes, options: ReadOptions, notices: list[str]) -> Cells:
    """The cells of one sheet. Formulas give the values that were saved with them."""
    with parsing("a workbook"):
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), options, notices)
        check_width(sheet.width)
        check_size(sheet.width * sheet.height * _BYTES_PER_CELL)
        grid, top = sheet.to_python(), sheet.start[0] if sheet.start else 0
    written = (
        Record(line, [_as_text(value, options.decimal) for value in values])
        for line, values in enumerate(grid, top + 1)
        if line > (options.skip_rows or 0)
    )
    rows = [row for row in written if not is_blank(row.cells)]
    rows = _without_closing_notes(rows, notices)
    layout = find_layout(rows[:HEAD_ROWS], options, notices)
    rows = [row for row in rows if row.line >= layout.first_line]
    columns = [
        _column([grid[row.line - top - 1][index] for row in rows], rows, index)
        for index in range(layout.width)
    ]
    return Cells(layout.header, columns, lambda row: f"row {rows[row].line} of the sheet")


def _choose_sheet(workbook: CalamineWorkbook, options: ReadOptions, notices: list[str]) -> Any:
    names = workbook.sheet_names
    if options.sheet is not None:
        return workbook.get_sheet_by_index(find_name(options.sheet, names, "sheet", "--sheet"))
    for entry in workbook.sheets_metadata:
        if entry.typ != SheetTypeEnum.WorkSheet or entry.visible != SheetVisibleEnum.Visible:
            continue
        sheet = workbook.get_sheet_by_name(entry.name)
        if sheet.height:
            if len(names) > 1:
                notices.append(
                    f"read sheet {quoted(entry.name)} of {listed(names)}; --sheet chooses another"
                )
            return sheet
    raise InputError(f"no visible sheet of {listed(names)} has cells; check the file or --sheet")


def _as_text(value: object, decimal: str | None) -> str:
    if isinstance(value, float):
        # Numbers that share a column with text are read again by the rules for that text.
        return repr(value).removesuffix(".0").replace(".", decimal or ".")
    if isinstance(value, bool):
        return str(value).upper()
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _column(values: list[Any], rows: list[Record], index: int) -> Column:
    if all(type(value) in (int, float) or value == "" for value in values):
        numbers = [None if value == "" else float(value) for value in values]
        whole = all(n is None or (n.is_integer() and abs(n) < 2**53) for n in numbers)
        return pa.array(numbers, pa.float64()).cast(pa.int64() if whole else pa.float64())
    return pa.array([row.cells[index] for row in rows], pa.string())


def _without_closing_notes(rows: list[Record], notices: list[str]) -> list[Record]:
    """Drop lone cells of text that a blank row sets apart from the table above them."""
    end = len(rows)
    while end > 1 and _is_lone_text(rows[end - 1].cells):
        end -= 1
    while end < len(rows) and rows[end].line == rows[end - 1].line + 1:
        end += 1
    if end == len(rows):
        return rows
    notes = ["".join(row.cells) for row in rows[end:]]
    notices.append(f"skipped {counted(len(notes), 'row')} of notes ({listed(notes[:3])})")
    return rows[:end]


def _is_lone_text(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(cells) > 1 and len(filled) == 1 and not looks_numeric(filled[0])
