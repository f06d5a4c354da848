"""Headers of several rows: telling their rows from data, and making one name for each column."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import accumulate, pairwise

from qdqaem.io.tables.kinds import FEWEST_ROWS
from qdqaem.io.tables.numerals import YEARS, looks_numeric
from qdqaem.io.tables.records import JUDGED_CELLS

# What laboratories write in place of a number. It belongs among numbers, though it is none.
_READING = re.compile(r"(?i)[<>≤≥].*|n\.?d\.?|bdl|lo[dq]")
_NO_UNIT = ("", "-", "--", "–", "—")


class Body:
    """The cells of a table's first rows by column, against which a row above them is judged."""

    def __init__(self, rows: Sequence[list[str]], numeric: list[int], missing: set[str]) -> None:
        self.columns = list(map(Counter, zip(*(row[:JUDGED_CELLS] for row in rows), strict=True)))
        self.n_rows, self.numeric, self.missing = len(rows), set(numeric), missing

    def excludes(self, cells: list[str]) -> bool:
        """Whether a row surely does not belong: it has words above numbers, or long phrases."""
        if all(cell in _NO_UNIT for cell in cells):  # Dashes for units, unless they mean missing.
            return not any(cell in held for cell in set(cells) - {""} for held in self.columns)
        if self.has_words_for_numbers(cells):  # Then n/a may be a unit, and says nothing.
            return bool(self._strange(["" if cell in self.missing else cell for cell in cells]))
        strange = self._strange(cells)
        return 2 * sum(self._is_phrase(cells[i], i) for i in strange) > len(strange) > 1

    def has_words_for_numbers(self, cells: list[str]) -> bool:
        """Whether all that a row has in the columns of numbers is words."""
        written = [i for i in self.numeric if cells[i] not in self.missing]
        return bool(written) and not any(self._is_like(cells[i], i) for i in written)

    def doubts(self, cells: list[str]) -> bool:
        """Whether a row may not belong: its answers are all new, or it numbers the columns."""
        numbered = [i for i in sorted(self.numeric) if cells[i]]
        if self.n_rows < FEWEST_ROWS or not _count_up([cells[i] for i in numbered]):
            strange = self._strange(cells)
            return len(strange) > 1 or any(self._is_phrase(cells[i], i) for i in strange)
        lone_gap = any(
            not c and "" not in held for c, held in zip(cells, self.columns, strict=False)
        )
        apart = sum(self._stands_apart(int(cells[i]), i) for i in numbered)
        return (lone_gap and len(numbered) > 2) or 2 * apart > len(numbered)

    def _strange(self, cells: list[str]) -> list[int]:
        """The cells that are unlike their columns. None count if one cell is like its column."""
        filled = [i for i, cell in enumerate(cells[: len(self.columns)]) if cell not in _NO_UNIT]
        if any(self._is_like(cells[i], i) for i in filled):
            return []
        # A column of names or of free text has something new in every row, which says nothing.
        strange = [
            i
            for i in filled
            if i in self.numeric or self._repeats(i) or self._is_longest(cells[i], i, times=1.5)
        ]
        return strange if strange == filled or len({cells[i] for i in strange}) > 1 else []

    def _is_like(self, cell: str, index: int) -> bool:
        value = looks_numeric(cell) or _READING.fullmatch(cell)
        return bool(value) or cell in self.missing or cell in self.columns[index]

    def _repeats(self, index: int) -> bool:
        # The share of values that occur once estimates the chance of a new one (Good and Turing).
        once = sum(count == 1 for count in self.columns[index].values())
        return self.n_rows >= FEWEST_ROWS and once <= 0.1 * self.n_rows

    def _is_phrase(self, cell: str, index: int) -> bool:
        return " " in cell and self._is_longest(cell, index)

    def _is_longest(self, cell: str, index: int, times: float = 1.0) -> bool:
        """Whether a cell is longer than its column's, of which one may be a heading too."""
        lengths = sorted(map(len, self.columns[index].elements()))
        return self.n_rows >= FEWEST_ROWS and len(cell) > times * lengths[-2]

    def _stands_apart(self, number: int, index: int) -> bool:
        plain = (cell.replace(",", ".") for cell in self.columns[index])
        values = [float(cell) for cell in plain if re.fullmatch(r"-?[0-9]+\.?[0-9]*", cell)]
        low, high = min(values, default=number), max(values, default=number)
        return max(low - number, number - high) > (high - low) / 2


def _rise(cells: Sequence[str]) -> bool:
    """Whether cells are short whole numbers, each larger than the last."""
    whole = all(re.fullmatch("[0-9]{1,4}", cell) for cell in cells)
    return whole and len(cells) > 1 and all(int(a) < int(b) for a, b in pairwise(cells))


def _count_up(cells: Sequence[str]) -> bool:
    """Whether cells are such as 1, 2, 3 or 2010, 2015."""
    if not _rise(cells):
        return False
    first, last = int(cells[0]), int(cells[-1])
    return first in YEARS or (first in (0, 1) and last - first == len(cells) - 1)


def _groups(names: list[str], used: Collection[int]) -> list[list[int]]:
    """Runs of columns under one name, which is repeated or, as in a merged cell, written once."""
    groups: list[list[int]] = []
    for index in used:
        if groups and names[index] in ("", names[groups[-1][0]]):
            groups[-1].append(index)
        else:
            groups.append([index])
    return [group for group in groups if len(group) > 1]


def numbers_groups(names: list[str], cells: list[str], used: Collection[int]) -> bool:
    """Whether a row only numbers the columns that share a name, as `,1,2` below `age,visit,`."""
    groups = _groups(names, used)
    others = set(used).difference(*groups)
    labels = _rise if others and not any(cells[index] for index in others) else _count_up
    counting = all(labels([cells[index] for index in group]) for group in groups)
    return bool(groups) and counting and not any(looks_numeric(cells[i]) for i in others)


def _or_left(left: str, name: str) -> str:
    return name or left


def joined(names: list[str], lower: list[str], used: Collection[int]) -> list[str]:
    """The names, with a lower row's cells added where a name is missing or shared."""
    spread = list(accumulate(names, _or_left))
    sharing = Counter(spread[index] for index in used)
    return [
        f"{shared} {cell}".strip() if cell and (not name or sharing[shared] > 1) else name
        for name, shared, cell in zip(names, spread, lower, strict=True)
    ]
