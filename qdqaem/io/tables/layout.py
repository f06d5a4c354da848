"""Finding the header and the first row of data below any titles, in text and in spreadsheets."""

import re
import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from qdqaem.errors import FitWarning, InputError
from qdqaem.io.tables.cells import tidy
from qdqaem.io.tables.headings import Body, joined, numbers_groups
from qdqaem.io.tables.limits import check_width
from qdqaem.io.tables.numerals import MISSING_NUMBER, YEARS, looks_numeric
from qdqaem.io.tables.options import WHITESPACE, ReadOptions
from qdqaem.io.tables.records import (
    COMMENT_MARKS,
    JUDGED_CELLS,
    Record,
    has_number,
    is_comment,
    is_prose,
    typical_rows,
)
from qdqaem.messages import counted, listed

HEAD_ROWS = 400
_MOST_HEADER_ROWS = 5
_UNIT = (
    r"(?:[kcdmµμunM]?(?:m|g|s|[lL]|mol|Hz|Pa|V|W|J)[23²³]?|min|h|[%‰$€£¥]|°[CF]?|pp[mb]"
    r"|(?:kilo|centi|milli|micro)?(?:met(?:re|er)|gram|lit(?:re|er)|second)s)"
)
_UNITS = re.compile(
    rf"\(\D.*\)|\[.*\]|(?:{_UNIT}|I?U)(?:/{_UNIT})?|1/\D+|years|days|mmHg|bpm|EUR|USD"
)
_RULER = re.compile(r"[#%]|\W*[-=_*]{3}[\W_]*")
_SENTENCE_WORDS = {"and", "are", "by", "for", "from", "is", "of", "the", "using", "was", "with"}


class Layout(NamedTuple):
    """The names (None without a header), the number of columns and the first line of data.

    `heading` is as in `Cells`. `spaced_digits` says that cells such as 1 498 are one number.
    """

    header: list[str] | None
    width: int
    first_line: int
    delimiter: str | None
    heading: Sequence[Sequence[str]] = ()
    spaced_digits: bool = False


def find_layout(
    head: Sequence[Record],
    delimiter: str | None,
    rows_below: Callable[[int, int], int],
    options: ReadOptions,
    notices: list[str],
) -> Layout:
    """Work out a table's layout from its first rows.

    `rows_below(line, most)` counts the whole file's rows below a line, up to `most`.
    """
    if not head:
        raise InputError("the file has no rows; check that it is complete, and any --skip-rows")
    check_width(len(typical_rows(head)[0]))
    rows = [Record(line, list(map(tidy, cells))) for line, cells in head]
    shape, start = _Shape(rows, options, delimiter), 0
    if options.skip_rows is None:
        start = shape.find_start(rows)
        if not options.header and (length := shape.size_lines(rows[start:], rows_below)):
            start += length + shape.find_start(rows[start + length :])
    if start:
        notices.append(f"{skipped(rows[:start], 'above the table')}; --skip-rows overrules this")
    top, *below = rows[start:]
    if not (shape.holds_names(top, below) if options.header is None else options.header):
        if options.header is None:
            notices.append(
                f"line {top.line} was read as data; pass --header if it names the columns"
            )
        return Layout(None, shape.width, top.line, delimiter)
    if not below:
        raise InputError(
            f"there are no rows below the column names on line {top.line}; "
            "check that the file is complete, or pass --no-header"
        )
    commented = start > 0 and rows[start - 1].cells[0].startswith("%")  # Else as in "% cover".
    if (header := shape.names(top.cells, commented=commented)) is None:
        raise InputError(
            f"line {top.line} has {counted(len(top.cells), 'name')} but the rows below have "
            f"{counted(shape.width, 'cell')}; correct it, or pass --delimiter, "
            "or --skip-rows if it is a title"
        )
    return _below_names(header, below, shape, notices)


def _below_names(
    header: list[str], below: list[Record], shape: "_Shape", notices: list[str]
) -> Layout:
    """The layout after the rows that do not belong with the data, which may add to the names."""
    heading, notes = [header], []
    # Where files were joined, the header's rows come again, and must not pass for data.
    end = next((i for i, row in enumerate(below) if row.cells == header), None)
    for index, row in enumerate(below[:-1]):
        whole = len(row.cells) == shape.width
        body = shape.body(below[index + 1 : end] or below[index + 1 :])
        names = joined(header, row.cells, shape.used) if whole else header
        completes = shape.distinct(names) > shape.distinct(header)
        spans = whole and any(row.cells[i] and not header[i] for i in shape.used[1:])
        # Below a spanning name, the words may be answers that come again, as ticked boxes do.
        further = completes and (
            body.has_words_for_numbers(row.cells)
            or (spans and shape.numeric and not any(row.cells[i] for i in shape.numeric))
            or numbers_groups(header, row.cells, shape.used)
        )
        if not (further or shape.is_note(row.cells) or (whole and body.excludes(row.cells))):
            if whole and body.doubts(row.cells):
                message = (
                    f"line {row.line} ({listed(row.cells[:6])}) is used as data, but it is unlike "
                    "the rows below; delete it if it is part of the header"
                )
                warnings.warn(message, FitWarning, stacklevel=2)
            break
        heading += [row.cells] * whole
        if completes and not _RULER.match(row.cells[-1]):
            notices.append(f"line {row.line} was read as a further row of column names")
            header = names
        else:
            notes.append(row)
    else:
        row = below[-1]
    if notes:
        notices.append(skipped(notes, "of units or notes below the names"))
    return Layout(header, shape.width, row.line, shape.delimiter, heading)


def skipped(rows: Sequence[Record], which: str) -> str:
    """The notice of rows that are not data."""
    texts = [" ".join(filter(None, row.cells)) for row in rows[:3]]
    return f"skipped {counted(len(rows), 'line')} {which} ({listed(texts)})"


class _Shape:
    """What the rows of data look like, against which the rows above them are judged."""

    def __init__(self, rows: list[Record], options: ReadOptions, delimiter: str | None) -> None:
        self.delimiter = delimiter
        self.spaced = delimiter == WHITESPACE  # Then a title looks like several cells.
        self.missing = {*MISSING_NUMBER, *options.na_values}
        self.typical = typical_rows(rows)
        self.width = len(self.typical[0])
        columns = list(zip(*(cells[:JUDGED_CELLS] for cells in self.typical[-50:]), strict=True))
        counts = enumerate(map(self._count, columns))
        self.numeric = [index for index, (numbers, words) in counts if numbers >= max(words, 1)]
        self.filled = sum(map(any, columns))
        self.used = [i for i in range(self.width) if i >= len(columns) or any(columns[i])]

    def body(self, rows: list[Record]) -> Body:
        """The rows of the table's width, to judge another by."""
        whole = [row.cells for row in rows if len(row.cells) == self.width]
        return Body(whole, self.numeric, self.missing)

    def distinct(self, cells: list[str]) -> int:
        """How many of the columns with values a row would give a name of their own."""
        return len({cells[index] for index in self.used if index < len(cells)} - {""})

    def _count(self, cells: Sequence[str]) -> tuple[int, int]:
        """How many cells are numbers, and how many are words."""
        present = [cell for cell in cells if cell not in self.missing]
        numbers = sum(map(looks_numeric, present))
        return numbers, len(present) - numbers

    def _measured(self, cells: list[str]) -> list[str]:
        return [cells[index] for index in self.numeric if index < len(cells)]

    def names(self, cells: list[str], *, commented: bool = False) -> list[str] | None:
        """A row as one name for each column, if it has the right length for that."""
        if cells[0] in COMMENT_MARKS and len(cells) > self.width:  # As numpy.savetxt writes it.
            cells = cells[1:]
        elif cells[0].startswith(("# ", "% ") if commented else "# "):
            cells = [cells[0][2:], *cells[1:]]
        if len(cells) >= self.width:
            return None if any(cells[self.width :]) else cells[: self.width]
        if not any(any(row[len(cells) :]) for row in self.typical):
            return cells + [""] * (self.width - len(cells))
        # R's write.table gives its row names no heading. Between commas, the extra cell may
        # also be the first half of a number such as 3,6.
        labels = [row[0] for row in self.typical]
        numbers = list(filter(looks_numeric, labels))
        row_names = len(set(labels)) == len(labels) and all(map(str.isdecimal, numbers))
        if row_names and (self.delimiter != "," or numbers == sorted(numbers, key=float)):
            return ["", *cells] if len(cells) == self.width - 1 else None
        return None

    def _spans_table(self, cells: list[str]) -> bool:
        """Whether a row could name every column, unlike a title or a sentence."""
        names = self.names(cells)
        if names is None or (self.spaced and _SENTENCE_WORDS.intersection(names[1:-1])):
            return False
        dated = self.spaced and is_comment(cells) and re.search(r" \d+[-:/.]\d", " ".join(cells))
        if dated or names[0] in ("//", "!"):
            return False
        return self.filled == 1 or (any(names[1:]) and 2 * sum(map(bool, names)) >= self.filled)

    def _is_data(self, cells: list[str]) -> bool:
        numbers, words = self._count(self._measured(cells))
        labelled = cells[0].endswith(":") or (is_comment(cells) and " " in cells[0])
        return not words and 2 * numbers > len(self.numeric) and not labelled

    def _is_header(self, row: Record, below: Record) -> bool:
        numbers, words = self._count(self._measured(self.names(row.cells) or []))
        title = len(row.cells) == 1 < self.width and below.line > row.line + 1
        return words > 0 and numbers == 0 and self._spans_table(row.cells) and not title

    def _adorns(self, cells: list[str]) -> bool:
        """Whether a row is a ruler, or has units of measurement above the numbers."""
        written = [c for c in self._measured(self.names(cells) or cells) if c not in self.missing]
        ruler = _RULER.fullmatch("".join(cells)) and not self.missing.issuperset(cells)
        written = [cell for cell in written if cell != "1"]  # The unit of a ratio.
        return bool(ruler or (written and all(map(_UNITS.fullmatch, written))))

    def is_note(self, cells: list[str]) -> bool:
        """Whether a row below the names is a ruler, units or a remark, and so no row of data."""
        wordy = len(cells) == 1 or bool(self.numeric and not self._count(cells)[0])
        remark = wordy and len(cells) != self.width
        spaced_out = self.spaced and len(cells) > self.width and not has_number(cells[-1:])
        return self._adorns(cells) or ((remark or spaced_out) and is_prose(cells))

    def find_start(self, rows: list[Record]) -> int:
        """The index of the header, or else of the first row of data."""
        if not self.numeric:
            table = (self._spans_table(c) and not c[0].startswith("# ") for _, c in rows)
            return next((index for index, spans in enumerate(table) if spans), 0)
        data = next((index for index, row in enumerate(rows) if self._is_data(row.cells)), None)
        if headers := self._headers(rows[: len(rows) // 2 + 2 if data is None else data + 1]):
            return self._first_header_row(rows, headers)
        # A few lines of numbers, such as the columns' positions, may stand above the names.
        for index in self._headers(rows[: min(_MOST_HEADER_ROWS, len(rows) // 2) + 1]):
            cells = rows[index].cells
            named = self.distinct(cells) == len(self.used) > 1 and not is_comment(cells)
            if named and self.body(rows[index + 1 :]).excludes(cells):
                return index
        start = data or 0
        while start and self._belongs_to_table(rows[start - 1], rows[start]):
            start -= 1
        return start

    def _headers(self, rows: list[Record]) -> list[int]:
        """The rows, but the last, that may be the names. Comments count if no other row does."""
        found = [index for index, pair in enumerate(pairwise(rows)) if self._is_header(*pair)]
        comments = [index for index, row in enumerate(rows[:-1]) if is_comment(row.cells)]
        if self.spaced and comments:  # An earlier comment has the right length only by chance.
            last = [index for index in comments if not self._adorns(rows[index].cells)][-1:]
            found = [index for index in found if index not in comments or index in last]
        return [index for index in found if index not in comments] or found

    def _first_header_row(self, rows: list[Record], headers: list[int]) -> int:
        """Of the rows of words directly above the data, the one at which the header starts."""

        def adjoins(index: int) -> bool:
            return index > 0 and rows[index - 1].line + 1 == rows[index].line and not self.spaced

        def merit(index: int) -> tuple[bool, bool, float, int]:
            cells = self.names(rows[index].cells) or []
            plain = sum(bool(re.fullmatch(r"[\w.]*", cell)) for cell in cells) / self.width
            # Two phrases are as likely to be a title with a comma in it, or a setting.
            plain = plain if self.width > 2 else plain // 1
            complete = self.distinct(cells) + (not cells[0]) >= len(self.used)
            order = -index if plain or self.width > 2 else index
            return not self.is_note(rows[index].cells), complete, plain, order

        top = headers[-1]
        while top - 1 in headers and (adjoins(top) or self.is_note(rows[top].cells)):
            top -= 1
        start = max(range(top, headers[-1] + 1), key=merit)
        while adjoins(start) and self._names_groups(rows[start - 1].cells, rows[start].cells):
            start -= 1
        return start

    def _names_groups(self, upper: list[str], lower: list[str]) -> bool:
        """Whether a row gives the names that the row below it lacks or repeats."""
        if not len(upper) == len(lower) == self.width or is_comment(upper):
            return False
        title = not any(upper[1:]) or upper[0].endswith(":") or looks_numeric(upper[1])
        return not title and self.distinct(joined(upper, lower, self.used)) > self.distinct(lower)

    def _belongs_to_table(self, row: Record, below: Record) -> bool:
        """Whether a row above the first complete one, and not a clear header, is no title."""
        cells = row.cells
        numbers, words = self._count(self._measured(cells))
        if is_comment(cells) or cells[0].endswith(":"):
            return False
        if len(cells) == self.width:
            if self.spaced and _SENTENCE_WORDS.intersection(cells[1:-1]):
                return False
            return any(cells[1:]) or (numbers > 0 and not words) or cells[0] in self.missing
        adjoins = not self.spaced and any(cells[1:]) and row.line + 1 == below.line
        return adjoins or all(map(looks_numeric, " ".join(cells).split()))

    def size_lines(self, rows: list[Record], rows_below: Callable[[int, int], int]) -> int:
        """How many of the first rows, 0 to 2, give the number of rows and perhaps of columns."""
        length = 2 if self.width > 1 and all(len(row.cells) == 1 for row in rows[:2]) else 1
        words = [word for row in rows[:length] for word in " ".join(row.cells).split()]
        written = list(filter(looks_numeric, words))
        if len(rows) < 8 or not all(re.fullmatch("[0-9]{1,12}", cell) for cell in written):
            return 0
        sizes = list(map(int, written))
        # The number of columns may leave out a class, and the number of classes may follow. A row
        # of a table of whole numbers could look the same.
        if len(sizes) == 2 or (len(sizes) == 3 and not all(map(str.isdecimal, rows[-1].cells))):
            sizes = [n for n, other in (sizes[:2], sizes[1::-1]) if 0 <= self.width - other <= 1]
        elif len(words) > 1 or (self.width == 1 and rows[1].cells[0].isdecimal()):
            return 0  # A lone number must stand out from the data.
        line, named = rows[length - 1].line, not self._is_data(rows[length].cells)
        return length * any(rows_below(line, size + 2) == size + named for size in sizes)

    def holds_names(self, top: Record, rows: list[Record]) -> bool:
        """Whether the table's first row names the columns. Refuses one that may be either."""
        cells, below = top.cells, [row.cells for row in rows if len(row.cells) == self.width]
        if not self.numeric:
            # Names do not come again in their columns, as categories do, but for a few headers
            # of files that were joined.
            if self.width > 1 and 8 * below.count(cells) <= len(below):
                below = [row for row in below if row != cells]
            columns = zip(cells, zip(*below, strict=True), strict=False)
            return 2 * sum(name in column for name, column in columns if name) < self.filled
        measured = self._measured(self.names(cells) or cells)
        numbers, words = self._count(measured)
        whole = all(map(str.isdecimal, filter(looks_numeric, measured)))
        if words and (not numbers or len(cells) != self.width or (words > numbers and whole)):
            return True
        if words or (certain := self._are_numbered_names(cells, below)) is None:
            raise InputError(
                f"line {top.line} ({listed(cells[:6])}) could be column names or data; "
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
        years = len(steps) == 1 and 0 < min(steps) <= 10 and int(labels[0]) in YEARS
        return None if years and not any(value in YEARS for value in whole) else False
