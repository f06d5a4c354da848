"""Reading the formats whose columns have types: Parquet and NumPy."""

import io

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import Cells, Column, find_name, listed
from qdqaem.io.tables.limits import check_size, check_width
from qdqaem.io.tables.opening import parsing
from qdqaem.io.tables.options import ReadOptions

# What a cell counts for against the size limit, however well it is packed: as in "1,".
_BYTES_PER_CELL = 2


def read_parquet(content: bytes) -> Cells:
    """The cells of a Parquet file."""
    with parsing("Parquet"):
        file = parquet.ParquetFile(pa.BufferReader(content))
        meta = file.metadata
        check_width(meta.num_columns)
        check_size(meta.num_rows * meta.num_columns * _BYTES_PER_CELL)
        check_size(sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups)))
        return arrow_cells(file.read())


def arrow_cells(table: pa.Table) -> Cells:
    """The cells of an Arrow table, such as a Parquet file or a part of one."""
    nominal = {i for i, kind in enumerate(table.schema.types) if pa.types.is_dictionary(kind)}
    columns = [
        column.cast(column.type.value_type) if index in nominal else column
        for index, column in enumerate(table.columns)
    ]
    return Cells(table.column_names, list(map(_simplified, columns)), nominal=frozenset(nominal))


def _simplified(column: Column) -> Column:
    if pa.types.is_decimal(column.type):  # By way of text, which rounds correctly.
        return column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_float16(column.type):
        return column.cast(pa.float64())
    if pa.types.is_string_view(column.type) or pa.types.is_null(column.type):
        return column.cast(pa.string())
    return column


def read_numpy(content: bytes, options: ReadOptions) -> Cells:
    """The cells of an .npy file, or of one array of an .npz file. Nothing is unpickled."""
    with parsing("a NumPy array of numbers"):
        array = np.load(io.BytesIO(content), allow_pickle=False)
        if not isinstance(array, np.ndarray):
            array = array[_choose_array(array.files, options.sheet)]
        names = array.dtype.names
        if array.ndim not in ((1,) if names else (1, 2)):
            raise InputError(f"the array has shape {array.shape}; save one of (rows, columns)")
        if names:
            columns = [array[name] for name in names]
        else:
            check_width(array.shape[1] if array.ndim == 2 else 1)
            columns = list(np.atleast_2d(array.T))
        return Cells(names, list(map(_from_numpy, columns)))


def _choose_array(names: list[str], wanted: str | int | None) -> str:
    if wanted is None and len(names) > 1:
        raise InputError(f"the file has the arrays {listed(names)}; choose one with --sheet")
    return names[find_name(1 if wanted is None else wanted, names, "array", "--sheet")]


def _from_numpy(values: np.ndarray) -> Column:
    if values.dtype.kind == "c":
        raise InputError("the array is complex; save its real and imaginary parts as columns")
    if values.dtype.kind in "SU":
        return pa.array(values.astype(str).tolist(), pa.string())
    native = np.float64 if values.dtype.kind == "f" else values.dtype.newbyteorder("=")
    return pa.array(values.astype(native))
