"""Choosing the columns to use, and the rule by which each is read."""

import re
import shlex
import unicodedata
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import pyarrow.compute as pc

from qdqaem.errors import FitWarning, InputError
from qdqaem.io.tables.cells import Cells, contains, find_name, is_text, matches
from qdqaem.io.tables.conversion import Column, Notation, Rule
from qdqaem.io.tables.kinds import (
    FEWEST_ROWS,
    Kind,
    kind_in_table,
    kind_of_cells,
    suspicion,
    whole_numbers,
)
from qdqaem.io.tables.numerals import OTHER_MARK, decimal_mark
from qdqaem.io.tables.options import CODED_KINDS, ReadOptions
from qdqaem.messages import counted, listed, quoted

_CATEGORICAL = {Kind.TRUTH, Kind.CATEGORIES, Kind.TEXT}


def stated_kinds(names: list[str], options: ReadOptions) -> dict[str, str]:
    """The kinds that the caller gave, under the file's own names for their columns."""
    given = (options.kinds or {}).items()
    return {names[find_name(name, names, "column", "--kinds")]: kind for name, kind in given}


def choose_rules(
    cells: Cells, names: list[str], options: ReadOptions, notices: list[str]
) -> list[tuple[Column, Rule]]:
    """The columns to use, in order, and then that of the sample weights, each with its rule."""
    lenient = options.handle_unknown == "missing"
    columns = [
        Column(cells, Rule(*each, options.na_values, None, lenient)) for each in enumerate(names)
    ]
    kinds = {column: kind_of_cells(column) for column in columns}

    def find(wanted: str | int, flag: str) -> Column:
        return columns[find_name(wanted, names, "column", flag)]

    weight = options.sample_weight
    weights = [] if weight is None else [find(weight, "--sample-weight")]
    excluded = [find(name, "--exclude") for name in options.exclude]
    named = None if options.columns is None else [find(n, "--columns") for n in options.columns]
    if named == []:
        raise InputError(f"--columns is empty; choose among {listed(names)}")
    chosen = [column for column in named or columns if column not in weights + excluded]
    if not chosen:
        left = "only the weights are left" if weights else "--exclude leaves no column"
        raise InputError(f"{left}; name the data with --columns")
    if excluded:
        notices.append(f"left out {listed([column.name for column in excluded])} (--exclude)")
    stated = {find(name, "--columns"): kind for name, kind in stated_kinds(names, options).items()}
    if named is None:
        chosen = _usable({column: kinds[column] for column in chosen}, stated, options, notices)

    def holds_categories(column: Column) -> bool:
        if column in stated:
            return stated[column] in CODED_KINDS
        return kinds[column] in _CATEGORICAL or column.rule.position in cells.nominal

    if options.levels is not None:
        coded = _given_levels(chosen, options.levels)
    else:
        wanted = [
            c for c in chosen if options.categorical or (options.mixed and holds_categories(c))
        ]
        coded = _levels([c for c in wanted if kinds[c] is not Kind.OTHER], notices)
    for column, count in Counter(chosen + weights).items():
        name, kind = quoted(column.name), kinds[column]
        if count > 1:
            raise InputError(f"--columns names {name} twice; name it once")
        if kind is Kind.OTHER or (kind is Kind.DATES and column not in coded):
            raise InputError(f"column {name} holds {kind.value}; make it numbers, or leave it out")
    uncoded = [column for column in chosen + weights if column not in coded]
    if truths := [column.name for column in uncoded if kinds[column] is Kind.TRUTH]:
        notices.append(f"read true as 1 and false as 0 in {listed(truths)}")
    numeric = [column for column in uncoded if kinds[column] is not Kind.TRUTH]
    if labelled := [column.name for column in numeric if column.rule.position in cells.codes]:
        notices.append(f"read the numbers behind the value labels of {listed(labelled)}")
    witnesses = [c for c in columns if kinds[c] is Kind.NUMBERS and is_text(c.cells)]
    readings = coded | _notations(numeric, witnesses, cells.delimiter, options.decimal, notices)
    return [(c, c.rule._replace(reading=readings.get(c))) for c in chosen + weights]


def _usable(
    found: dict[Column, Kind], stated: Collection[Column], options: ReadOptions, notices: list[str]
) -> list[Column]:
    kinds = {
        c: kind_in_table(c, kind, categorical=options.categorical) for c, kind in found.items()
    }
    if list(kinds.values()) == [Kind.IDENTIFIERS]:  # The only column is what the user means.
        kinds = found
    wanted = {Kind.NUMBERS}
    if coding := options.categorical or options.mixed:
        wanted |= _CATEGORICAL
    elif options.binary or Kind.NUMBERS not in kinds.values():
        wanted.add(Kind.TRUTH)
    left_out = defaultdict[str | None, list[Column]](list)
    for column, kind in kinds.items():
        flags = options.binary and kind is Kind.CATEGORIES and set(column.levels) <= {"0", "1"}
        reason = None if kind in wanted or flags else kind.value
        if column in stated:
            reason = None
        elif reason is None and (options.categorical or (coding and kind is not Kind.NUMBERS)):
            if kind is Kind.NUMBERS and column.plain is not None and whole_numbers(column) is None:
                reason = "measurements, not categories"
            elif _is_unique(column):
                reason = "a different value in nearly every row"
        left_out[reason].append(column)
    chosen = left_out.pop(None, [])
    reasons = [f"{listed([c.name for c in group])} ({why})" for why, group in left_out.items()]
    if not chosen:
        raise InputError(
            f"no column can be used: {'; '.join(reasons)}; pass --columns, --delimiter or "
            "--skip-rows if the table was misjudged, or --family categorical for text"
        )
    for reason, group in zip(reasons, left_out.values(), strict=True):
        usable = not coding and kinds[group[0]] in _CATEGORICAL and not all(map(_is_unique, group))
        notices.append(f"left out {reason}" + "; --family mixed uses such columns" * usable)
    return chosen


def _is_unique(column: Column) -> bool:
    n_rows = len(column.cells)
    return n_rows >= FEWEST_ROWS and pc.count_distinct(column.cells).as_py() > 0.9 * n_rows


def warn_of_doubtful(chosen: list[Column], names: list[str], options: ReadOptions) -> None:
    """Warn of the columns that `choose_rules` took by itself, and that may be no measurements."""
    if options.columns is not None:
        return
    chosen = chosen if options.sample_weight is None else chosen[:-1]
    stated = stated_kinds(names, options)
    whole = [column for column in chosen if whole_numbers(column) is not None]
    fractions = not options.categorical and 2 * len(whole) <= len(chosen)
    for column in whole if len(chosen) > 1 else []:
        doubt = suspicion(column, categorical=options.categorical, beside_fractions=fractions)
        if doubt and column.name not in stated:
            simple = re.fullmatch(r"\w[\w .]*", column.name)
            word = shlex.quote(column.name) if simple else column.rule.position + 1
            message = (
                f"column {quoted(column.name)} is used, but it may hold {doubt}; pass "
                f"--exclude {word} to leave it out, or list the measurements with --columns"
            )
            warnings.warn(message, FitWarning, stacklevel=3)


def _given_levels(
    chosen: list[Column], given: Sequence[Sequence[str] | None]
) -> dict[Column, list[str]]:
    if len(given) != len(chosen):
        raise InputError(
            f"there are categories for {counted(len(given), 'column')}, not {len(chosen)}; "
            "choose the matching ones with --columns"
        )
    pairs = zip(chosen, given, strict=True)
    return {column: list(map(str, each)) for column, each in pairs if each is not None}


def _levels(chosen: list[Column], notices: list[str]) -> dict[Column, list[str]]:
    found = {column: column.levels for column in chosen}
    for column, levels in found.items():
        spellings = Counter(map(_loosely, levels))
        if alike := [level for level in levels if spellings[_loosely(level)] > 1]:
            notices.append(
                f"column {quoted(column.name)} has {listed(alike)} as separate categories; "
                "spell them alike if they are one"
            )
    return found


def _loosely(level: str) -> str:
    """A category whatever its case, spacing, width of letters and closing full stop."""
    return "".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")


def _notations(
    chosen: list[Column],
    witnesses: list[Column],
    delimiter: str | None,
    given: str | None,
    notices: list[str],
) -> dict[Column, Notation]:
    """Decide whether 1,234 and 1.234 are about one or about a thousand.

    A column's own cells decide, and else the `witnesses`: all the file's columns of written
    numbers. Where they leave it open, the notation is not `grouped`, and refuses such a cell.
    """
    notations = dict.fromkeys(chosen, Notation(grouped=given is not None))
    usual = given == "." or (given is None and delimiter != ";")
    if usual and all(column.plain is not None for column in witnesses):
        return notations
    own = {column: given or decimal_mark(column.digits) for column in witnesses}
    marks = set(filter(None, own.values()))
    for column in filter(own.__contains__, chosen):
        if decimal := own[column]:
            # Among 3.6 and 1.8, a cell 3,333 may be a slip. Beside 1,234.5 it is not.
            trusted = bool(matches(column.digits, f".*[{OTHER_MARK[decimal]}].*[.,].*").any())
        elif len(marks) == 1:
            # Only a file that is European throughout makes thousands of 1.234.
            (decimal,) = marks
            trusted = decimal == "." or delimiter not in (",", None)
        else:
            doubts_points = (marks or delimiter == ";") and contains(column.digits, ".")
            decimal, trusted = "," if doubts_points else ".", False
        grouped = bool(given) or (trusted and contains(column.digits, OTHER_MARK[decimal]))
        notations[column] = Notation(decimal, column.unit, grouped)
        if column.unit:
            notices.append(f"read {quoted(column.name)} without its {column.unit} sign")
    if not given and any(notation.decimal == "," for notation in notations.values()):
        notices.append("numbers were read with a decimal comma; --decimal overrules this")
    if not given and (names := [column.name for column in chosen if notations[column].grouped]):
        notices.append(f"{listed(names)}: read with thousands separators; --decimal overrules this")
    return notations
