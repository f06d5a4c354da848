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
_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_BYTES_PER_CELL = 4


def _inspect_sheets(archive: ZipFile, notices: list[str]) -> None:
    """Look in an .xlsx file for what the library would hide, or run out of memory on."""
    valueless = 0
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            sheet = archive.read(name)
            valueless += sheet.count(b' t="e"') + len(_UNCALCULATED.findall(sheet))
            if extent := _EXTENT.search(sheet[:4096]):
                # Every empty cell up to a far-flung one takes memory.
                width = sum((letter - 64) * 26**i for i, letter in enumerate(extent[1][::-1]))
                check_size(width * int(extent[2]) * _BYTES_PER_CELL)
    if valueless:
        notices.append(
            f"the workbook has {counted(valueless, 'cell')} with an error or a formula that was "
            "never calculated; such cells are read as missing"
        )


def read_spreadsheet(content: bytes, options: ReadOptions, notices: list[str]) -> Cells:
    """The cells of one sheet. Formulas give the values that were saved with them."""
    with parsing("a workbook"):
        if content.startswith(b"PK"):
            _inspect_sheets(ZipFile(io.BytesIO(content)), notices)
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
        raise InputError(f"no visible sheet of {listed(names)} has cells; check it, or --sheet")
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
