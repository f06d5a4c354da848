"""Choosing the columns to use, and the rule by which each is read."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import Cells, find_name, listed, quoted, tidy
from qdqaem.io.tables.conversion import Rule, find_levels
from qdqaem.io.tables.kinds import Kind, Survey, are_serial_dates, labels_rows, survey
from qdqaem.io.tables.notation import find_notations
from qdqaem.io.tables.options import ReadOptions

# In fewer rows than this, every row may well have a category of its own.
_FEWEST_NAMED_ROWS = 10


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the caller wants of a table. `read_table` describes the fields."""

    columns: Sequence[str | int] | None = None
    binary: bool = False
    categorical: bool = False
    levels: Sequence[Sequence[str]] | None = None

    def __post_init__(self) -> None:
        if self.levels is not None:
            object.__setattr__(self, "categorical", True)


def choose_rules(
    cells: Cells, names: list[str], request: Request, options: ReadOptions, notices: list[str]
) -> tuple[list[Rule], list[Survey]]:
    """The rule of each column to use, in order, and a survey of every column."""
    surveys = [survey(column, options.na_values) for column in cells.columns]
    if request.columns is None:
        chosen = _usable(cells, names, surveys, request, options, notices)
    else:
        chosen = _requested(request.columns, names, surveys)
    if request.categorical:
        levels = _levels(cells, names, chosen, request, options, notices)
        readings = dict(zip(chosen, levels, strict=True))
        return [Rule(i, names[i], readings[i], options.na_values) for i in chosen], surveys
    truths = [index for index in chosen if surveys[index].kind is Kind.TRUTH]
    if truths:
        notices.append(f"read true as 1 and false as 0 in {listed([names[i] for i in truths])}")
    numeric = [index for index in chosen if surveys[index].kind is not Kind.TRUTH]
    plain = {
        index: column.values is not None
        for index, column in enumerate(surveys)
        if column.kind is Kind.NUMBERS
    }
    for index in numeric:
        if surveys[index].kind is Kind.DATES:
            raise InputError(
                f"column {quoted(names[index])} holds dates or times; "
                "turn them into numbers, or leave it out of --columns"
            )
    notations = find_notations(cells, names, plain, numeric, options, notices)
    return [Rule(i, names[i], notations.get(i), options.na_values) for i in chosen], surveys


def _requested(columns: Sequence[str | int], names: list[str], surveys: list[Survey]) -> list[int]:
    wanted = [columns] if isinstance(columns, str) else columns
    chosen = [find_name(name, names, "column", "--columns") for name in wanted]
    if not chosen:
        raise InputError(f"--columns is empty; choose among {listed(names)}")
    for index, count in Counter(chosen).items():
        if count > 1:
            raise InputError(f"--columns names {quoted(names[index])} twice; name it once")
        if surveys[index].kind is Kind.OTHER:
            raise InputError(
                f"column {quoted(names[index])} holds {Kind.OTHER.value}; leave it out of --columns"
            )
    return chosen


def _usable(
    cells: Cells,
    names: list[str],
    surveys: list[Survey],
    request: Request,
    options: ReadOptions,
    notices: list[str],
) -> list[int]:
    kinds = [_kind(cells, index, column, request) for index, column in enumerate(surveys)]
    wanted = {Kind.NUMBERS}
    if request.categorical:
        wanted |= {Kind.TRUTH, Kind.CATEGORIES, Kind.TEXT}
    elif request.binary or Kind.NUMBERS not in kinds:
        wanted.add(Kind.TRUTH)
    if kinds == [Kind.ROW_LABELS]:  # The only column of a file is what the user means.
        kinds = [surveys[0].kind]
    chosen, left_out = [], defaultdict(list)
    for index, kind in enumerate(kinds):
        reason = None if kind in wanted else kind.value
        if reason is None and request.categorical:
            reason = _why_no_category(cells, index, surveys[index], options)
        if reason is None:
            chosen.append(index)
        else:
            left_out[reason].append(names[index])
    reasons = [f"{listed(group)} ({reason})" for reason, group in left_out.items()]
    if not chosen:
        raise InputError(
            f"no column can be used: {'; '.join(reasons)}; pass --columns, --delimiter or "
            "--skip-rows if the table was misjudged, or --family categorical for text"
        )
    notices.extend(f"left out {reason}" for reason in reasons)
    return chosen


def _kind(cells: Cells, index: int, column: Survey, request: Request) -> Kind:
    if column.kind is Kind.EMPTY:
        return column.kind
    if index in cells.nominal and column.kind is Kind.NUMBERS:
        values = column.values
        zero_or_one = values is not None and np.isin(values[~np.isnan(values)], (0, 1)).all()
        return Kind.TRUTH if zero_or_one and request.binary else Kind.CATEGORIES
    heading = None if cells.header is None else tidy(cells.header[index])
    unparsed = column.kind is Kind.NUMBERS and column.values is None
    if not unparsed and labels_rows(heading, index, column.values):
        return Kind.ROW_LABELS
    return Kind.DATES if are_serial_dates(heading, column.values) else column.kind


def _why_no_category(cells: Cells, index: int, column: Survey, options: ReadOptions) -> str | None:
    if column.values is not None and index not in cells.nominal:
        present = column.values[~np.isnan(column.values)]
        if not np.array_equal(present, np.round(present)):
            return "measurements, not categories"
    levels = find_levels(cells.columns[index], options.na_values)
    if len(cells) >= _FEWEST_NAMED_ROWS and len(levels) > 0.9 * len(cells):
        return "another value in nearly every row"
    return None


def _levels(
    cells: Cells,
    names: list[str],
    chosen: list[int],
    request: Request,
    options: ReadOptions,
    notices: list[str],
) -> list[tuple[str, ...]]:
    if request.levels is not None:
        if len(request.levels) != len(chosen):
            raise InputError(
                f"there are categories for {len(request.levels)} columns but {len(chosen)} are "
                "used; choose the matching ones with --columns"
            )
        return [tuple(map(str, levels)) for levels in request.levels]
    found = [find_levels(cells.columns[index], options.na_values) for index in chosen]
    for index, levels in zip(chosen, found, strict=True):
        spellings = Counter(level.casefold() for level in levels)
        if alike := [level for level in levels if spellings[level.casefold()] > 1]:
            notices.append(
                f"column {quoted(names[index])} has {listed(alike)} as separate categories; "
                "spell them alike if they are one"
            )
    return found
