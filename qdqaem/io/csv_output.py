"""Writing CSV that is safe to open in a spreadsheet.

Arrow formats the cells, many times faster than pandas. Its own writer would quote all text.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
_BATCH_CELLS = 1 << 19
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
) -> Iterator[Callable[[bytes], object]]:
    """Yield a function that appends whole lines to a destination of `write_csv`."""
    if isinstance(destination, str | os.PathLike):
        with atomic_path(destination) as temporary, temporary.open("wb") as file:
            yield file.write
    else:
        yield lambda lines: destination.write(lines.decode())


def csv_header(frame: pd.DataFrame) -> bytes:
    """The line of a frame's column names."""
    names = _escaped(pa.array([str(name) for name in frame.columns], _TEXT))
    return (",".join(names.to_pylist()) + "\n").encode()


def csv_lines(frame: pd.DataFrame) -> bytes:
    """The lines of a frame's rows."""
    cells = [_cells(column) for _, column in frame.items()]
    if len(cells) == 1:  # Readers skip an empty line.
        cells = [pc.if_else(pc.equal(cells[0], ""), '""', cells[0]).fill_null('""')]
    lines = _joined(*cells[:-1], _joined(cells[-1], "\n"), separator=",")
    whole = pa.LargeListArray.from_arrays([0, len(lines)], lines)
    return pc.binary_join(whole, pa.scalar("", _TEXT))[0].as_buffer().to_pybytes()


def _cells(column: pd.Series) -> Arrow:
    if is_float_dtype(column.dtype):
        return _floats(_as_arrow(column))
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


def _floats(numbers: Arrow) -> Arrow:
    """The shortest digits that read back exactly. Whole numbers end in .0, and so stay floats."""
    values = np.ascontiguousarray(numbers.to_numpy(zero_copy_only=False))
    # orjson finds them in a third of Arrow's time, but writes null for what is not finite.
    listing = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
    text = pc.split_pattern(pa.array([listing], _TEXT), ",").values[: len(values)]
    if (odd := ~np.isfinite(values)).any():
        text = pc.replace_with_mask(text, odd, pa.array(values[odd], from_pandas=True).cast(_TEXT))
    return text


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
