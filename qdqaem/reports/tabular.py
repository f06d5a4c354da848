"""Tables for people to read: their cells as text, and their layout on a terminal."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

_NUMBER = re.compile(r"([-+]?[\d,]*\.?\d+(e[-+]?\d+)?( ?%| ± +)?){1,2}(\s\(\S+ to \S+\))?|-?")


def cell_text(value: object) -> str:
    """Floats get six significant digits and None a dash. Format a number yourself for more."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value):.6g}"
    return str(value)


def text_cells(
    header: Sequence[object], rows: Iterable[Sequence[object]]
) -> tuple[list[list[str]], list[bool]]:
    """The rows as text, and for each column whether it holds only numbers."""
    cells = [[cell_text(value) for value in row] for row in rows]
    numeric = [all(_NUMBER.fullmatch(row[j]) for row in cells) for j in range(len(header))]
    return cells, numeric


def printable(text: str) -> str:
    """Escape line breaks and the control characters that a terminal would obey."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cs") else character
        for character in text
    )


def text_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Aligned columns for a terminal, numbers to the right."""
    cells, numeric = text_cells(header, rows)
    lines = [[printable(str(cell)) for cell in line] for line in [header, *cells]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in lines
    )
