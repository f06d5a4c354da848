"""What every format is read into: columns of cells, not yet taken as numbers."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qdqaem.errors import InputError
from qdqaem.messages import listed, quoted

Arrow: TypeAlias = Any  # A pyarrow Array or ChunkedArray; pyarrow has no type annotations.

# Includes the no-break and zero-width spaces of web pages, and the NULs of fixed-width exports.
PADDING = " \t\r\n\0\x1a\xa0\u200b\u200e\u200f\u202f\u3000\ufeff"


@dataclass(frozen=True)
class Cells:
    """A file's table.

    Attributes:
        header: The name of each column as written, or None if the file has no names.
        columns: Text as written or, where the format has types, typed values.
        locate: Says where a 0-based row is in the file, for messages.
        delimiter: What separates the cells of a text file.
        nominal: The positions of the columns that the file declares to be categories.
        heading: The rows that the header consists of, with any units or questions.
        codes: By position, the numbers that a column of value labels stands for.
    """

    header: Sequence[str] | None
    columns: list[Arrow]
    locate: Callable[[int], str] = lambda row: f"row {row + 1}"
    delimiter: str | None = None
    nominal: frozenset[int] = frozenset()
    heading: Sequence[Sequence[str]] = ()
    codes: Mapping[int, Arrow] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def without(self, rows: Iterable[int]) -> "Cells":
        """The other rows, which are still located as in the file."""
        kept = np.delete(np.arange(len(self)), list(rows))
        return replace(
            self,
            columns=[column.take(kept) for column in self.columns],
            locate=lambda row: self.locate(int(kept[row])),
            codes={position: codes.take(kept) for position, codes in self.codes.items()},
        )

    def to_frame(self, names: list[str]) -> pd.DataFrame:
        """The cells as they are, without a copy."""
        return pa.table(self.columns, names).to_pandas(types_mapper=pd.ArrowDtype)


def column_names(cells: Cells, notices: list[str]) -> list[str]:
    """Give every column a name of its own, on one line."""
    written = [
        " ".join(tidy(name).split()) or f"column{position}"
        for position, name in enumerate(cells.header or [""] * len(cells.columns), 1)
    ]
    taken, names = set(written), {}
    for position, name in enumerate(written, 1):
        unique = name
        while name in names and unique in taken:
            unique += f"_{position}"
        taken.add(unique)
        names[unique] = name
    if renamed := [unique for unique, name in names.items() if unique != name]:
        notices.append(f"columns that repeat a name are called {listed(renamed)}")
    return list(names)


def find_name(wanted: str | int, names: Sequence[str], kind: str, flag: str) -> int:
    """The index of a name (exact, else in another case or spacing) or of a 1-based position."""
    if isinstance(wanted, str):
        if wanted in names:
            return names.index(wanted)
        alike = [index for index, name in enumerate(names) if _folded(name) == _folded(wanted)]
        if len(alike) == 1:
            return alike[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(
        f"there is no {kind} {quoted(str(wanted))}; the file has {listed(names)}; "
        f"check the file, or choose among those with {flag}"
    )


def _folded(name: str) -> str:
    return " ".join(tidy(name).casefold().replace("_", " ").split())


def tidy(text: str) -> str:
    """Text without padding, with accents stored in one way."""
    return unicodedata.normalize("NFC", text.strip(PADDING))


def is_text(column: Arrow) -> bool:
    """Whether the column holds strings."""
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def matches(column: Arrow, pattern: str) -> NDArray[np.bool_]:
    """Which cells match the whole of a regular expression."""
    return np.asarray(pc.match_substring_regex(column, f"^(?:{pattern})$").fill_null(False))


def contains(column: Arrow, text: str) -> bool:
    """Whether any cell has the text in it."""
    return bool(pc.any(pc.match_substring(column, text)).as_py())
