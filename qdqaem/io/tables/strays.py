"""Rows among the data that are not data: repeated headers, and totals with or without a label."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.io.tables.cells import PADDING, Cells, is_text, tidy
from qdqaem.io.tables.kinds import FEWEST_ROWS
from qdqaem.io.tables.numerals import looks_numeric
from qdqaem.messages import counted, listed

_SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|mean|average):?")
_STATISTIC = re.compile(
    rf"{_SUMMARY.pattern}|(median|s\.?[de]\.?|st\w*\.? ?(dev|err)\w*\.?|std|var(iance)?"
    r"|min(imum)?|max(imum)?|count|n):?"
)
_CLOSING_ROWS = 6
_FEWEST_TERMS = 5
_LONGEST_SECTION = 2000


def without_repeated_header(cells: Cells, notices: list[str]) -> Cells:
    """Drop the rows that repeat a row of the header, as where files were joined."""
    for heading in cells.heading:
        worded = [i for i, name in enumerate(heading) if name and not looks_numeric(name)]
        if not worded or not all(is_text(cells.columns[i]) for i in worded):
            continue
        names, found = pa.array([heading[i].lower() for i in worded]), []
        for index in worded:
            text = pc.utf8_lower(pc.utf8_trim(cells.columns[index], PADDING))
            found.append(np.asarray(pc.is_in(text, names)))
            if not found[-1].any():
                break
        rows = np.flatnonzero(np.all(found, axis=0))
        # A ticked box is often exported as its column's name, but then in other rows too.
        if not 0 < 2 * len(rows) <= len(cells) or min(map(np.sum, found)) > len(rows):
            continue
        for index in worded:
            written = cells.columns[index].take(rows).to_pylist()
            for row, cell in zip(rows, written, strict=True):
                if tidy(cell).lower() != heading[index].lower():
                    raise InputError(
                        f"{cells.locate(int(row))} repeats the header in another order; "
                        "give every part of the table the same order of columns"
                    )
        notices.append(f"skipped {_located(cells, rows)}, where the header is repeated")
        cells = cells.without(rows)
    return cells


def without_summary(cells: Cells, notices: list[str]) -> Cells:
    """Drop last rows that are labelled as the total or the mean, with the statistics among them."""
    for column in filter(is_text, cells.columns[:2]):
        labels: list[str] = []
        for row in range(len(cells) - 1, max(len(cells) - 1 - _CLOSING_ROWS, 1), -1):
            label = column[row].as_py() or ""
            if not _STATISTIC.fullmatch(tidy(label)) or pc.index(column, label).as_py() != row:
                break
            labels.insert(0, label)
        if any(_SUMMARY.fullmatch(tidy(label)) for label in labels):
            which = "row, which is" if len(labels) == 1 else "rows, which are"
            notices.append(f"skipped the last {which} labelled {listed(labels)}")
            return cells.without(range(len(cells) - len(labels), len(cells)))
    return cells


def without_totals(cells: Cells, numbers: Array, notices: list[str]) -> Cells:
    """Drop the rows whose (N, D) `numbers` are the sums of other rows, whatever their labels."""
    with np.errstate(all="ignore"):
        rows = _subtotals(numbers) or _totals(numbers)
    if not rows:
        return cells
    if rows[-1] == len(numbers) - 2 and _ends_in_means(np.delete(numbers, rows, axis=0)):
        rows.append(len(numbers) - 1)
    notices.append(f"skipped {_located(cells, rows)}, where the other rows are added up")
    return cells.without(rows)


def adds_up(rows: Array, sums: Array, largest: Array) -> NDArray[np.bool_]:
    """Which rows hold, in most of their cells, the `sums` of terms no larger than `largest`."""
    error, size = abs(rows - sums), abs(rows)
    exact = (error <= 1e-9 * size) & (size > 0)
    # A total may be rounded, or made before its terms were. Then it must dwarf them.
    above = (exact & (size > largest)) | ((error <= 0.005 * size) & (size > 3 * largest))
    # Terms of both signs leave a sum among them, where a single cell may agree by chance.
    among = exact & (rows % 1 != 0) & (size != largest)
    agreeing = (above | among).sum(axis=-1)
    return (2 * agreeing > (~np.isnan(rows)).sum(axis=-1)) & (above.any(axis=-1) | (agreeing > 1))


def _totals(numbers: Array) -> list[int]:
    """A first or closing row of sums, with the closing rows above it that the sums leave out."""
    if (n_rows := len(numbers)) <= _FEWEST_TERMS:
        return []
    end = max(n_rows - _CLOSING_ROWS, _FEWEST_TERMS)
    # NumPy adds up one column at a time far faster than a narrow table.
    columns = (column[~np.isnan(column)] for column in numbers[1:end].T)
    sums, largest = np.transpose([(each.sum(), abs(each).max(initial=0)) for each in columns])

    def with_rows(more: Array) -> tuple[Array, Array]:
        terms = np.nan_to_num(more)
        return sums + terms.sum(axis=0), np.maximum(largest, abs(terms).max(axis=0))

    if adds_up(numbers[0], *with_rows(numbers[end:])):
        return [0]
    for top in range(n_rows - 1, end - 1, -1):
        found = adds_up(numbers[top:], *with_rows(numbers[[0, *range(end, top)]]))
        if found.any():
            return list(range(top, top + int(found.argmax()) + 1))
    return []


def _subtotals(numbers: Array) -> list[int]:
    """The rows that close each section with its sums, if the whole table is made of such."""
    rows: list[int] = []
    start, length = 0, 16
    while start < len(numbers) - 1:
        section = numbers[start : start + length]
        terms = np.nan_to_num(section[:-1])
        found = adds_up(section[1:], terms.cumsum(axis=0), np.maximum.accumulate(abs(terms)))
        if found.any():
            start += int(found.argmax()) + 2
            rows.append(start - 1)
        elif length > _LONGEST_SECTION:
            return []
        else:
            length *= 4
    if len(rows) < 2 or len(numbers) < FEWEST_ROWS:
        return []
    if start == len(numbers):
        return rows
    terms = np.nan_to_num(numbers[rows])
    return [*rows, start] if adds_up(numbers[-1], terms.sum(0), abs(terms).max(0)) else []


def doubt_of_means(cells: Cells, numbers: Array) -> list[str]:
    """A warning if the last row may be the means. It may also be the centre of a design."""
    if not _ends_in_means(numbers):
        return []
    place = cells.locate(len(cells) - 1)
    return [f"{place} equals the means of the other rows, and is used; delete it if it is no data"]


def _ends_in_means(numbers: Array) -> bool:
    """Whether the last row agrees with the means of the others more closely than by chance."""
    if len(numbers) <= FEWEST_ROWS:
        return False
    chance = 1.0
    for last, column in zip(numbers[-1], numbers[:-1].T, strict=True):
        if np.isnan(last) or len(terms := column[~np.isnan(column)]) < 2:
            continue
        step = 10.0 ** -len(np.format_float_positional(last, 9).partition(".")[2].rstrip("0"))
        with np.errstate(all="ignore"):
            if not abs(last - terms.mean()) <= 0.5001 * step:
                return False
            # The share of ordinary rows that would agree as well.
            chance *= max(step / (step + 2 * terms.std()), np.mean(abs(terms - last) < step / 2))
    return chance < 3e-4


def _located(cells: Cells, rows: Sequence[int] | NDArray[np.intp]) -> str:
    more = f" and {counted(len(rows) - 1, 'later row')}" if len(rows) > 1 else ""
    return cells.locate(int(rows[0])) + more
