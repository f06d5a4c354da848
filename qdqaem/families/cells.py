"""What the discrete families share about single cells."""

from collections.abc import Sequence

import numpy as np

from qdqaem.arrays import Array
from qdqaem.errors import InputError

#: No probability or rate is fitted below this. EM could never leave an exact 0, and a row unlike
#: any seen would be impossible in every component.
FLOOR = 1e-10


class ColumnError(InputError):
    """A fault in a column. Its arguments are the column's position and the rest of the message."""

    def __str__(self) -> str:
        return f"column x{self.args[0]} {self.args[1]}"

    def named(self, columns: Sequence[str]) -> InputError:
        """The same error, for a caller that knows the columns' names."""
        return InputError(f"column {columns[self.args[0]]} {self.args[1]}")


def check_whole_numbers(rows: Array, largest: float, remedy: str) -> None:
    """Refuse any cell of `rows` (N, D) other than NaN and the whole numbers 0 to `largest`."""
    faulty = (rows < 0) | (rows > largest) | (np.floor(rows) < rows)
    if faulty.any():
        row, column = np.argwhere(faulty)[0]
        raise ColumnError(int(column), f"holds {rows[row, column]:.16g}; {remedy}")
