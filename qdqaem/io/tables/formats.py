"""Telling a file's format by its content, and reading those that have types: Parquet and NumPy."""

import io
import re
from zipfile import ZipFile

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import Arrow, Cells, find_name
from qdqaem.io.tables.decoding import find_encoding, to_utf8
from qdqaem.io.tables.delimited import ARFF_START, read_arff, read_delimited
from qdqaem.io.tables.limits import check_size, check_width
from qdqaem.io.tables.opening import parsing
from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.spreadsheet import read_spreadsheet
from qdqaem.io.tables.statistical import READERS, read_statistical
from qdqaem.messages import listed

_MARKS = {
    "Parquet": rb"PAR1\x15",
    "NumPy": rb"\x93NUMPY",
    "zip": rb"PK\x03\x04",
    "Excel": rb"\xd0\xcf\x11\xe0",
    "SPSS": rb"\$FL[23]@\(#\)|.{0,600}SPSSPORT",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
    "SAS": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
    "R": rb"RD[XAB][23]\r?\n|[XB]\n\0{0,3}[\x02\x03]\0|A\r?\n[23]\r?\n[0-9]{6}\r?\n(131840|197888)",
}
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_BATCH_ROWS = 1 << 14


def binary_format(content: bytes) -> str | None:
    """The name of the format that a file begins as, unless it is text."""
    return next((name for name, mark in _MARKS.items() if re.match(mark, content, re.S)), None)


def read_cells(content: bytes, options: ReadOptions, notices: list[str]) -> Cells:
    """The cells of a file in any of the formats."""

    def only(kind: str, *used: str) -> None:
        for name in ("encoding", "delimiter", "header", "skip_rows", "sheet"):
            if name not in used and getattr(options, name) is not None:
                notices.append(f"--{name.replace('_', '-')} has no effect on {kind}")

    if content.startswith(_PICKLES):
        raise InputError("the file is a pickle, which could run code; save it as CSV or Parquet")
    kind = binary_format(content)
    if kind in READERS:
        only(
            f"{kind} files",
            *(["encoding", "sheet"] if kind == "R" else ["encoding"] * (kind != "Stata")),
        )
        return read_statistical(kind, content, options, notices)
    if kind == "Parquet":
        only("Parquet")
        return _read_parquet(content)
    if kind == "NumPy" or (kind == "zip" and _holds_arrays(content)):
        only("NumPy arrays", "sheet")
        return _read_numpy(content, options.sheet)
    if kind in ("zip", "Excel"):
        only("a workbook", "sheet", "header", "skip_rows")
        return read_spreadsheet(content, options, notices)
    text = to_utf8(content, options.encoding or find_encoding(content, notices))
    if ARFF_START.match(text):
        only("ARFF", "encoding")
        return read_arff(text, notices)
    only("text", "encoding", "delimiter", "header", "skip_rows")
    return read_delimited(text, options, notices)


def _holds_arrays(content: bytes) -> bool:
    """Whether a zip archive is NumPy's rather than a workbook. Refuses any other, or too large."""
    with parsing("a workbook or .npz file"), ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
    if any(name.startswith("xl/") or name == "content.xml" for name in names):
        return False
    if not all(name.endswith(".npy") for name in names):
        raise InputError("the file is a zip archive but not a workbook; unpack the table first")
    return True


def _read_parquet(content: bytes) -> Cells:
    with parsing("Parquet"):
        file = parquet.ParquetFile(pa.BufferReader(content))
        n_rows, width = file.metadata.num_rows, file.metadata.num_columns
        check_width(width)
        check_size(2 * n_rows * width)  # However well it is packed, a cell is worth "1,".
        # The metadata do not tell what repeated text takes once unpacked, so rows are weighed as
        # they come. Arrow's own threads would abort the process if memory ran out.
        tables, size, done = [file.schema_arrow.empty_table()], 0, 0
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            columns = list(map(_simplified, batch.columns))
            size, done = size + sum(column.nbytes for column in columns), done + len(batch)
            check_size(size / 4, done / n_rows)
            tables.append(pa.table(batch))
        return arrow_cells(pa.concat_tables(tables))


def arrow_cells(table: pa.Table) -> Cells:
    """The cells of an Arrow table, such as a Parquet file or a part of one."""
    nominal = (i for i, kind in enumerate(table.schema.types) if pa.types.is_dictionary(kind))
    columns = list(map(_simplified, table.columns))
    return Cells(table.column_names, columns, nominal=frozenset(nominal))


def _simplified(column: Arrow) -> Arrow:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_decimal(column.type):  # By way of text, which rounds correctly.
        return column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_string_view(column.type) or pa.types.is_null(column.type):
        return column.cast(pa.string())
    return column.cast(pa.float64()) if pa.types.is_float16(column.type) else column


def _read_numpy(content: bytes, wanted: str | int | None) -> Cells:
    with parsing("a NumPy array of numbers"):
        array = np.load(io.BytesIO(content), allow_pickle=False)
        if not isinstance(array, np.ndarray):
            if wanted is None and len(array.files) > 1:
                raise InputError(
                    f"the file has the arrays {listed(array.files)}; choose one with --sheet"
                )
            index = find_name(1 if wanted is None else wanted, array.files, "array", "--sheet")
            array = array[array.files[index]]
        names = array.dtype.names
        if array.ndim not in ((1,) if names else (1, 2)):
            raise InputError(f"the array has shape {array.shape}; save one of (rows, columns)")
        columns = [array[name] for name in names] if names else np.atleast_2d(array.T)
        check_width(len(columns))
        return Cells(names, list(map(_from_numpy, columns)))


def _from_numpy(values: np.ndarray) -> Arrow:
    if values.dtype.kind == "c":
        raise InputError("the array is complex; save its real and imaginary parts as columns")
    if values.dtype.kind in "SU":
        return pa.array(values.astype(str).tolist(), pa.string())
    native = np.float64 if values.dtype.kind == "f" else values.dtype.newbyteorder("=")
    return pa.array(values.astype(native))
