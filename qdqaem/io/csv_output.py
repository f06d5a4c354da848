"""Writing CSV that is safe to open in a spreadsheet."""

import os
from typing import TextIO

import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from qdqaem.atomic import atomic_path
from qdqaem.io.tables.numerals import FINITE_NUMBER

# Some spreadsheets trim a cell first, or take the full-width signs for the plain ones.
_FORMULA_START = "[\t\r\n]|[\\s\0\xa0\u3000\ufeff]*[-=+@－＝＋＠]"
_HARMLESS = f" *(?:{FINITE_NUMBER})%? *|-+"


def write_csv(frame: pd.DataFrame, destination: str | os.PathLike[str] | TextIO) -> None:
    """Write a frame, without its index, as comma-separated UTF-8.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, in the header
    too. Numbers stay as they are, also negative ones held as text.

    Args:
        frame: The table.
        destination: A path, which is replaced atomically, or an open text stream.
    """
    safe = pd.DataFrame(
        {
            position: _defused(frame.iloc[:, position].reset_index(drop=True))
            for position in range(frame.shape[1])
        }
    )
    header = _defused(pd.Series([str(name) for name in frame.columns], dtype=object)).tolist()
    if isinstance(destination, str | os.PathLike):
        with atomic_path(destination) as temporary:
            # The temporary name keeps the suffix, from which pandas would infer a compression.
            safe.to_csv(
                temporary, header=header, index=False, lineterminator="\n", compression=None
            )
    else:
        safe.to_csv(destination, header=header, index=False, lineterminator="\n")


def _defused(column: pd.Series) -> pd.Series:
    if is_numeric_dtype(column.dtype) or is_bool_dtype(column.dtype):
        return column
    if not pd.api.types.is_string_dtype(column.dtype) or column.dtype == object:
        column = column.astype(object).map(str, na_action="ignore")
    # A bare carriage return is not quoted by every Python, and would start a new row.
    text = column.astype("string[pyarrow]").str.replace("\r\n?", "\n", regex=True).fillna("")
    risky = text.str.match(f"(?:{_FORMULA_START})") & ~text.str.fullmatch(f"(?:{_HARMLESS})")
    return text.mask(risky, "'" + text)
