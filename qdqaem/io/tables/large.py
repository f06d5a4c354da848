"""One table in many text or Parquet files, as pieces that any process can read by itself."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import pyarrow as pa

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import Cells, find_name
from qdqaem.io.tables.conversion import Rule, find_levels
from qdqaem.io.tables.opening import opened
from qdqaem.io.tables.parquet_pieces import ParquetPlan, group_spans, plan_parquet, read_groups
from qdqaem.io.tables.pieces import TextPlan, plan_text, read_piece

Result = TypeVar("Result")
#: Like `map`, but wherever the files are best read.
Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# Either is about 16 MB as numbers, and ten times that while it is being read or written.
_PIECE_BYTES = 1 << 24
_PIECE_CELLS = 1 << 21


@dataclass(frozen=True)
class Piece:
    """Bytes of a text file, or row groups of a Parquet file, from `start` up to `stop`."""

    plan: TextPlan | ParquetPlan
    start: int
    stop: int

    def read(
        self, use: Callable[[Cells, list[Rule]], Result], *, all_columns: bool = False
    ) -> tuple[Result, list[str]]:
        """`use` of the cells and the rules of the columns used, and notices of skipped lines."""
        plan, rules = self.plan, self.plan.rules
        with _naming(plan.path):
            if isinstance(plan, TextPlan):
                return read_piece(plan, self.start, self.stop, lambda cells: use(cells, rules))
            return use(read_groups(plan, self.start, self.stop, all_columns=all_columns), rules), []


@dataclass(frozen=True)
class LargeTable:
    """Files that hold one table.

    Attributes:
        pieces: In the order of the rows. Their rules are for `columns`, then for `weight`.
        columns: The names of the columns used.
        weight: The name of the column of sample weights, or None.
        notices: What the heads of the files showed.
        levels: For categorical data, the names of each column's codes; else None.
    """

    pieces: list[Piece]
    columns: list[str]
    weight: str | None
    notices: list[str]
    levels: list[list[str]] | None

    @property
    def names(self) -> list[str]:
        """Every column that any of the files has."""
        return list(dict.fromkeys(name for piece in self.pieces for name in piece.plan.names))


def matching_files(pattern: str) -> list[str]:
    """The file, the files under a folder or those that a glob matches, with part 2 before 10."""
    path = os.path.expanduser(pattern)
    if os.path.isdir(path):
        # Such names as _SUCCESS and _metadata are a writer's bookkeeping.
        path = os.path.join(glob.escape(path), "**", "[!_]*")
    found = [path] if os.path.isfile(path) else glob.glob(path, recursive=True)
    if not (files := list(filter(os.path.isfile, found))):
        raise InputError(
            f"no file matches {pattern!r}; give a file, a folder, or a glob in quotes "
            "(a pipe cannot be read in pieces)"
        )
    return sorted(files, key=lambda name: re.sub(r"[0-9]+", lambda n: n[0].zfill(20), name))


def open_large_table(
    files: Sequence[str],
    spread: Spread,
    *,
    weight: str | None = None,
    columns: Sequence[str | int] | None = None,
    binary: bool = False,
    categorical: bool = False,
    levels: Sequence[Sequence[str]] | None = None,
    **options: Any,
) -> LargeTable:
    """Choose columns by the head of the first file with rows, and find them by name in the others.

    `weight` names the column of sample weights. The other options are those of `read_table`.
    """
    request = {"binary": binary, "categorical": categorical, "levels": levels}
    heads = (_pieces(path, columns=columns, **request, **options) for path in files)
    if not (head := next(filter(None, heads), None)):
        raise InputError("the table has no rows; check that the files are complete")
    first = head[0].plan
    if weight is not None:
        weight = first.names[find_name(weight, first.names, "column", "--sample-weight")]
    if not (names := [rule.name for rule in first.rules if rule.name != weight]):
        raise InputError("only the weights are left; name the data with --columns")
    of_file = partial(_weighted_pieces, weight, request | {"columns": names}, options)
    pieces = [piece for found in spread(of_file, files) for piece in found]
    if categorical and levels is None:
        levels = _all_levels(pieces, len(names), spread)
        pieces = [_with_levels(piece, levels) for piece in pieces]
    notices = [notice for piece in (*head, *pieces) for notice in piece.plan.notices]
    coded = None if levels is None else [list(each) for each in levels]
    return LargeTable(pieces, names, weight, list(dict.fromkeys(notices)), coded)


def _pieces(path: str, **options: Any) -> list[Piece]:
    with opened(path) as stream:
        mark = stream.read(4)
    with _naming(path):
        if mark == b"PAR1":
            if not (spans := group_spans(path, _PIECE_CELLS)):
                return []
            plan = plan_parquet(path, **options)
            return [Piece(plan, *span) for span in spans]
        if not mark:
            return []
        try:
            text = plan_text(path, **options)
        except InputError as error:
            # Writers of many parts leave a bare header for an empty one.
            if "no rows below the column names" in str(error):
                return []
            raise
    edges = [*range(text.start, text.stop, _PIECE_BYTES), text.stop]
    return [Piece(text, *span) for span in pairwise(edges)]


def _weighted_pieces(
    weight: str | None, request: dict[str, Any], options: dict[str, Any], path: str
) -> list[Piece]:
    pieces = _pieces(path, **request, **options)
    if weight is None or not pieces:
        return pieces
    # Planned apart, since weights are numbers also where the other columns are categories.
    rules = pieces[0].plan.rules + _pieces(path, columns=[weight], **options)[0].plan.rules
    return [_with_rules(piece, rules) for piece in pieces]


def _all_levels(pieces: list[Piece], n_columns: int, spread: Spread) -> list[tuple[str, ...]]:
    def of_cells(cells: Cells, rules: list[Rule]) -> list[tuple[str, ...]]:
        return [find_levels(cells.columns[r.index], r.extra_missing) for r in rules[:n_columns]]

    seen: list[set[str]] = [set() for _ in range(n_columns)]
    for found, _ in spread(lambda piece: piece.read(of_cells), pieces):
        for known, levels in zip(seen, found, strict=True):
            known.update(levels)
    return [find_levels(pa.array(list(known), pa.string()), ()) for known in seen]


def _with_levels(piece: Piece, levels: Sequence[Sequence[str]]) -> Piece:
    rules = piece.plan.rules
    coded = [replace(rule, reading=tuple(each)) for rule, each in zip(rules, levels, strict=False)]
    return _with_rules(piece, coded + rules[len(coded) :])


def _with_rules(piece: Piece, rules: list[Rule]) -> Piece:
    return replace(piece, plan=replace(piece.plan, rules=rules))


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in {path!r}, {error}") from None
