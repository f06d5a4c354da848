"""Finding the header and the first row of data below any titles, in text and in spreadsheets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import counted, listed, tidy
from qdqaem.io.tables.dialect import typical_rows
from qdqaem.io.tables.limits import check_width
from qdqaem.io.tables.numerals import looks_numeric, missing_numbers
from qdqaem.io.tables.options import WHITESPACE, ReadOptions
from qdqaem.io.tables.records import Record, is_comment

HEAD_ROWS = 400
_YEARS = range(1800, 2200)
_UNIT = r"(?:[kcdmµμunM]?(?:m|g|s|[lL]|mol|Hz|Pa|V|W|J)[23²³]?|min|h|[%‰$€£¥]|°[CF]?|pp[mb])"
_UNITS = re.compile(rf"\(\D.*\)|\[.*\]|{_UNIT}(?:/{_UNIT})?|years|days|EUR|USD")


@dataclass(frozen=True)
class Layout:
    """The names (None without a header), the number of columns and the first line of data."""

    header: list[str] | None
    width: int
    first_line: int


def find_layout(
    head: Sequence[Record], options: ReadOptions, notices: list[str], delimiter: str | None = None
) -> Layout:
    """Work out a table's layout from its first rows.

    Args:
        head: The first rows below those that the user skips.
        options: The user's settings.
        notices: Gains a line on whatever is skipped or guessed.
        delimiter: What separated the cells, if they come from text.
    """
    if not head:
        raise InputError("the file has no rows; check that it is complete, and any --skip-rows")
    check_width(len(typical_rows(head)[0]))
    shape = _Shape(
        [Record(line, list(map(tidy, cells))) for line, cells in head], options, delimiter
    )
    start, named = shape.find_start()
    rows = shape.rows
    if start:
        titles = [" ".join(filter(None, row.cells)) for row in rows[:start]]
        notices.append(
            f"skipped {counted(start, 'line')} above the table ({listed(titles[:3])}); "
            "--skip-rows overrules this"
        )
    if not named:
        if options.header is None:
            notices.append(
                f"line {rows[start].line} was read as data; pass --header if it names the columns"
            )
        return Layout(None, shape.width, rows[start].line)
    if start + 1 == len(rows):
        raise InputError(
            f"there are no rows below the column names on line {rows[start].line}; "
            "check that the file is complete, or pass --no-header"
        )
    header = shape.names(rows[start].cells)
    if header is None:
        raise InputError(
            f"line {rows[start].line} has {counted(len(rows[start].cells), 'name')} but the rows "
            f"below have {counted(shape.width, 'cell')}; correct it, or pass --delimiter, "
            "or --skip-rows if it is a title"
        )
    if start + 2 < len(rows) and shape.holds_units(rows[start + 1].cells):
        start += 1
        units = list(filter(None, rows[start].cells))
        notices.append(f"skipped the units on line {rows[start].line} ({listed(units)})")
    return Layout(header, shape.width, rows[start + 1].line)


class _Shape:
    """What the rows of data look like, against which the rows above them are judged."""

    def __init__(self, rows: list[Record], options: ReadOptions, delimiter: str | None) -> None:
        self.rows, self.options, self.delimiter = rows, options, delimiter
        self.spaced = delimiter == WHITESPACE  # Then a title looks like several cells.
        self.missing = set(missing_numbers(options.na_values))
        self.typical = typical_rows(rows)
        self.width = len(self.typical[0])
        # In a very wide table, the first columns and a few rows say enough.
        columns = list(zip(*(cells[:200] for cells in self.typical[-50:]), strict=True))
        self.numeric = [index for index, cells in enumerate(columns) if self._is_numeric(cells)]
        self.filled = sum(map(any, columns))

    def _is_numeric(self, cells: Sequence[str]) -> bool:
        numbers, words = self._count(cells)
        return numbers > 0 and numbers >= words

    def _count(self, cells: Sequence[str]) -> tuple[int, int]:
        present = [cell for cell in cells if cell not in self.missing]
        numbers = sum(map(looks_numeric, present))
        return numbers, len(present) - numbers

    def _measured(self, cells: list[str]) -> list[str]:
        return [cells[index] for index in self.numeric if index < len(cells)]

    def names(self, cells: list[str]) -> list[str] | None:
        """A row as one name for each column, if it has the right length for that."""
        if cells[0] == "#" and len(cells) > self.width:  # As numpy.savetxt writes its header.
            cells = cells[1:]
        elif cells[0].startswith("# "):
            cells = [cells[0][2:], *cells[1:]]
        if len(cells) >= self.width:
            return None if any(cells[self.width :]) else cells[: self.width]
        if not any(any(row[len(cells) :]) for row in self.typical):
            return cells + [""] * (self.width - len(cells))
        if len(cells) == self.width - 1 and self._starts_with_row_names():
            return ["", *cells]  # R's write.table gives its row names no heading.
        return None

    def _starts_with_row_names(self) -> bool:
        labels = [row[0] for row in self.typical]
        numbers = list(filter(looks_numeric, labels))
        if len(set(labels)) < len(labels) or not all(map(str.isdecimal, numbers)):
            return False
        # Between commas, the extra cell may be the first half of a number such as 3,6.
        return self.delimiter != "," or numbers == sorted(numbers, key=float)

    def _is_table_row(self, cells: list[str]) -> bool:
        """Whether a row spans the table, unlike a title, padded with empty cells or not."""
        names = self.names(cells)
        if names is None:
            return False
        return self.filled == 1 or (any(names[1:]) and 2 * sum(map(bool, names)) >= self.filled)

    def _is_data(self, cells: list[str]) -> bool:
        numbers, words = self._count(self._measured(cells))
        labelled = cells[0].endswith(":") or (is_comment(cells) and " " in cells[0])
        return not words and 2 * numbers > len(self.numeric) and not labelled

    def _is_header(self, index: int) -> bool:
        line, cells = self.rows[index]
        set_apart = all(row.line > line + 1 for row in self.rows[index + 1 : index + 2])
        if not self._is_table_row(cells) or (set_apart and len(cells) == 1 < self.width):
            return False
        numbers, words = self._count(self._measured(self.names(cells) or []))
        return words > 0 and numbers == 0

    def holds_units(self, cells: list[str]) -> bool:
        """Whether a row has units of measurement, and nothing else, above the numbers."""
        written = [cell for cell in self._measured(cells) if cell not in self.missing]
        return bool(written) and all(map(_UNITS.fullmatch, written))

    def find_start(self) -> tuple[int, bool]:
        """The index of the table's first row, and whether that row holds names."""
        wanted = self.options.header
        if self.options.skip_rows is not None:
            start = 0
        elif self.numeric:
            start = self._start_above_numbers()
        else:
            spanning = (
                index
                for index, (_, cells) in enumerate(self.rows)
                if self._is_table_row(cells) and not cells[0].startswith("# ")
            )
            start = next(spanning, 0)
        return start, self._holds_names(start) if wanted is None else wanted

    def _start_above_numbers(self) -> int:
        rows = self.rows
        data = next((index for index, row in enumerate(rows) if self._is_data(row.cells)), None)
        above = range(len(rows) // 2 + 1 if data is None else data)
        headers = [index for index in above if self._is_header(index)]
        headers = [index for index in headers if not is_comment(rows[index].cells)] or headers
        if headers:
            start = headers[-1]
            # Below a row of plain names, a row of words is units or stray text, not the header.
            while start - 1 in headers and (
                self.holds_units(rows[start].cells)
                or self._are_plain_names(rows[start - 1], rows[start])
            ):
                start -= 1
            return start
        start = data or 0
        while start and self._belongs_to_table(rows[start - 1], rows[start]):
            start -= 1
        return start

    def _are_plain_names(self, row: Record, below: Record) -> bool:
        distinct = len(set(row.cells)) == len(row.cells) >= len(set(below.cells))
        plain = all(re.fullmatch(r"[\w.]+", cell) for cell in row.cells)
        return distinct and plain and row.line + 1 == below.line and not self.spaced

    def _belongs_to_table(self, row: Record, below: Record) -> bool:
        """Whether a row above the first complete one, and not a clear header, is no title."""
        cells = row.cells
        if is_comment(cells) or cells[0].endswith(":"):
            return False
        numbers, words = self._count(self._measured(cells))
        if len(cells) == self.width:
            return any(cells[1:]) or (numbers > 0 and not words) or cells[0] in self.missing
        if all(map(looks_numeric, cells)):
            return True
        return not self.spaced and any(cells[1:]) and row.line + 1 == below.line

    def _holds_names(self, start: int) -> bool:
        line, cells = self.rows[start]
        below = [row.cells for row in self.rows[start + 1 :] if len(row.cells) == self.width]
        if not self.numeric:
            # Names do not come again in their columns, as categories do.
            columns = zip(cells, zip(*below, strict=True), strict=False)
            return 2 * sum(name in column for name, column in columns if name) <= self.filled - 1
        measured = self._measured(self.names(cells) or cells)
        numbers, words = self._count(measured)
        if words and (not numbers or len(cells) != self.width):
            return True
        certain = None if words else self._are_numbered_names(cells, below)
        if words > numbers and all(cell.isdecimal() for cell in filter(looks_numeric, measured)):
            certain = True
        if certain is None:
            raise InputError(
                f"line {line} ({listed(cells[:6])}) could be column names or data; "
                "pass --header or --no-header"
            )
        return certain

    def _are_numbered_names(self, cells: list[str], below: list[list[str]]) -> bool | None:
        """Whether a row of numbers is names, such as pandas' 0, 1, 2; None if it may be."""
        measured = self._measured(cells)
        labels = [cell for cell in measured if cell]
        if not below or not labels or not all(cell.isdecimal() for cell in labels):
            return False
        steps = {int(after) - int(before) for before, after in pairwise(labels)}
        under = [
            cell
            for row in below[:50]
            for cell, label in zip(self._measured(row), measured, strict=False)
            if label and cell not in self.missing
        ]
        whole = [int(cell) for cell in under if re.fullmatch("-?[0-9]{1,18}", cell)]
        if labels[0] == "0" and steps <= {1}:
            if not cells[0] and all(row[0] for row in below):
                return True
            if not whole:
                return True if steps else None
            return None if len(labels) > 2 and 2 * len(whole) < len(under) else False
        if steps and min(steps) > 0 and len(labels) > 2 and 20 * len(whole) < len(under):
            return None  # Rising whole numbers above fractions, such as wavelengths.
        years = len(steps) == 1 and 0 < min(steps) <= 10 and int(labels[0]) in _YEARS
        return None if years and not any(value in _YEARS for value in whole) else False
