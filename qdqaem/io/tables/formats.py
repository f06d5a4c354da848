"""Telling a file's format by its content, as names mislead and standard input has none."""

import io
from dataclasses import fields
from zipfile import ZipFile

from qdqaem.errors import InputError
from qdqaem.io.tables.arff import is_arff, read_arff
from qdqaem.io.tables.cells import Cells
from qdqaem.io.tables.decoding import find_encoding, to_utf8
from qdqaem.io.tables.delimited import read_delimited
from qdqaem.io.tables.limits import check_size
from qdqaem.io.tables.opening import parsing
from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.spreadsheet import read_spreadsheet
from qdqaem.io.tables.typed import read_numpy, read_parquet

_PARQUET, _NUMPY, _ZIP, _OLD_EXCEL = b"PAR1\x15", b"\x93NUMPY", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
BINARY_MARKS = (_PARQUET, _NUMPY, _ZIP, _OLD_EXCEL)
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_FOR_EVERY_FORMAT = ("decimal", "thousands", "na_values")


def read_cells(content: bytes, options: ReadOptions, notices: list[str]) -> Cells:
    """The cells of a file in any of the formats."""

    def only(kind: str, *used: str) -> None:
        for option in fields(options):
            unused = option.name not in (*used, *_FOR_EVERY_FORMAT)
            if unused and getattr(options, option.name) is not None:
                notices.append(f"--{option.name.replace('_', '-')} has no effect on {kind}")

    if content.startswith(_PICKLES):
        raise InputError("the file is a pickle, which could run code; save it as CSV or Parquet")
    if content.startswith(_PARQUET):
        only("Parquet")
        return read_parquet(content)
    if content.startswith(_NUMPY) or (content.startswith(_ZIP) and _holds_arrays(content)):
        only("NumPy arrays", "sheet")
        return read_numpy(content, options)
    if content.startswith((_ZIP, _OLD_EXCEL)):
        only("a workbook", "sheet", "header", "skip_rows")
        return read_spreadsheet(content, options, notices)
    text = to_utf8(content, options.encoding or find_encoding(content, notices))
    if is_arff(text):
        only("ARFF", "encoding")
        return read_arff(text, notices)
    only("text", "encoding", "delimiter", "header", "skip_rows")
    return read_delimited(text, options, notices)


def _holds_arrays(content: bytes) -> bool:
    """Whether a zip archive is NumPy's rather than a workbook. Refuses any other, or too large."""
    with parsing("a workbook or .npz file"), ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if all(name.endswith(".npy") for name in names):
            return True
        if not any(name.startswith("xl/") or name == "content.xml" for name in names):
            raise InputError("the file is a zip archive but no workbook; unpack the table first")
    return False
