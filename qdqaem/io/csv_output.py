"""Writing CSV that is safe to open in a spreadsheet.

Arrow formats the cells, many times faster than pandas. Its own writer would quote all text.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import TextIO

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import is_bool_dtype, is_float_dtype, is_integer_dtype

from qdqaem.atomic import atomic_path
from qdqaem.io.tables.cells import Arrow, matches
from qdqaem.io.tables.numerals import FINITE_NUMBER, plain_numbers
from qdqaem.parallel import ordered_map, thread_count

# Some spreadsheets trim a cell first, or take the full-width signs for the plain ones.
_FORMULA_START = "^(?:[\t\r\n]|[\\s\0\xa0\u3000\ufeff]*[-=+@－＝＋＠])"
_HARMLESS = f" *(?:{FINITE_NUMBER})%? *|-+"
_BATCH_CELLS = 1 << 18
_TEXT = pa.large_string()
_PLAIN_TIMES = (pa.date32(), *map(pa.timestamp, ("s", "ms", "us", "ns")))


def write_csv(frame: pd.DataFrame, destination: str | os.PathLike[str] | TextIO) -> None:
    """Write a frame, without its index, as comma-separated UTF-8.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, in the header
    too. Numbers stay as they are, also negative ones held as text.

    Args:
        frame: The table.
        destination: A path, which is replaced atomically, or an open text stream.
    """
    length = max(_BATCH_CELLS // frame.shape[1], 1000)
    starts, threads = range(0, len(frame), length), thread_count()
    with csv_writer(destination) as write:
        write(csv_header(frame))
        for at in range(0, len(starts), threads):
            batches = [frame.iloc[start : start + length] for start in starts[at : at + threads]]
            for lines in ordered_map(csv_lines, batches):
                write(lines)


@contextmanager
def csv_writer(
    destination: str | os.PathLike[str] | TextIO,
) -> Iterator[Callable[[bytes | memoryview], object]]:
    """Yield a function that appends whole lines to a destination of `write_csv`."""
    if isinstance(destination, str | os.PathLike):
        with atomic_path(destination) as temporary, temporary.open("wb") as file:
            yield file.write
    else:
        yield lambda lines: destination.write(str(lines, "utf-8"))


def csv_header(frame: pd.DataFrame) -> bytes:
    """The line of a frame's column names."""
    names = _escaped(pa.array([str(name) for name in frame.columns], _TEXT))
    return (",".join(names.to_pylist()) + "\n").encode()


def csv_lines(frame: pd.DataFrame) -> memoryview:
    """The lines of a frame's rows."""
    if frame.empty:
        return memoryview(b"")
    parts = []  # Each ends in a comma.
    for float_type, columns in groupby((column for _, column in frame.items()), _float_type):
        if float_type is None:
            parts.append(_joined(*map(_cells, columns), "", separator=","))
        else:
            arrays = [column.to_numpy(float_type, na_value=np.nan) for column in columns]
            parts.append(_floats(np.column_stack(arrays)))
    if frame.shape[1] == 1:  # Readers skip an empty line.
        parts = [pc.if_else(pc.equal(parts[0], ","), '"",', parts[0])]
    ends, characters = _buffers(_joined(*parts))
    characters[ends[1:] - 1] = ord("\n")
    return characters[: ends[-1]].data


def _float_type(column: pd.Series) -> str | None:
    return f"f{column.dtype.itemsize}" if is_float_dtype(column.dtype) else None


def _cells(column: pd.Series) -> Arrow:
    if is_integer_dtype(column.dtype):
        return _as_arrow(column).cast(_TEXT)
    if is_bool_dtype(column.dtype) and column.dtype != "category":
        return pc.if_else(_as_arrow(column), "True", "False").cast(_TEXT)
    if column.dtype.kind == "M" and (times := _as_arrow(column)).type in _PLAIN_TIMES:
        return pc.replace_substring_regex(times.cast(_TEXT), r"\.0+$", "")
    if column.dtype == object or not pd.api.types.is_string_dtype(column.dtype):
        column = column.astype(object).map(str, na_action="ignore").astype(object)
    return _escaped(_as_arrow(column).cast(_TEXT))


def _as_arrow(column: pd.Series) -> Arrow:
    cells = pa.array(column)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def _floats(values: np.ndarray) -> Arrow:
    """Each row of (N, D) values as text, with a comma after each value.

    They have the shortest digits that read back exactly. Whole numbers end in .0, and so stay
    floats.
    """
    flat = values.ravel()
    # orjson finds them in a third of Arrow's time, but writes null for what is not finite. The
    # value that is appended gives the last one its comma.
    listing = orjson.dumps(np.pad(flat, (0, 1)), option=orjson.OPT_SERIALIZE_NUMPY)
    characters = np.frombuffer(listing, np.uint8)
    ends = np.append(0, np.flatnonzero(characters == ord(","))) + 1
    if (odd := ~np.isfinite(flat)).any():
        spelled = _joined(pa.array(flat[odd], from_pandas=True).cast(_TEXT), ",")
        ends, characters = _buffers(pc.replace_with_mask(_cut(ends, characters), odd, spelled))
    return _cut(ends[:: values.shape[1]], characters)


def _cut(ends: np.ndarray, characters: np.ndarray) -> Arrow:
    """The texts between successive `ends`, without copying them."""
    buffers = pa.py_buffer(np.ascontiguousarray(ends, np.int64)), pa.py_buffer(characters)
    return pa.LargeStringArray.from_buffers(len(ends) - 1, *buffers)


def _buffers(text: Arrow) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `_cut`, for an array that Arrow has just made."""
    _, ends, characters = text.buffers()
    return np.frombuffer(ends, np.int64, len(text) + 1), np.frombuffer(characters, np.uint8)


def _escaped(text: Arrow) -> Arrow:
    """Text that a spreadsheet will not run, in quotes where it needs them."""
    if (values := plain_numbers(text)) is not None and np.isfinite(values).all():
        return text
    if (risky := _has(text, _FORMULA_START)).any():
        risky[risky] = ~matches(text.filter(risky), _HARMLESS)
        text = pc.if_else(risky, _joined("'", text), text)
    if (quoted := _has(text, '[,"\r\n]')).any():
        # Not every reader keeps a bare carriage return inside its cell.
        inner = pc.replace_substring_regex(pc.replace_substring(text, '"', '""'), "\r\n?", "\n")
        text = pc.if_else(quoted, _joined('"', inner, '"'), text)
    return text


def _has(text: Arrow, pattern: str) -> np.ndarray:
    return np.array(pc.match_substring_regex(text, pattern).fill_null(False))


def _joined(*parts: Arrow | str, separator: str = "") -> Arrow:
    texts = [pa.scalar(p, _TEXT) if isinstance(p, str) else p for p in (*parts, separator)]
    return pc.binary_join_element_wise(*texts, null_handling="replace")
