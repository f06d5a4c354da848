"""One table in many text or Parquet files, as pieces that any process can read by itself."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import Cells
from qdqaem.io.tables.conversion import Column, Rule, in_order
from qdqaem.io.tables.opening import opened
from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.pieces import (
    PiecePlan,
    check_splittable,
    open_parquet,
    plan_parquet,
    plan_text,
    read_groups,
    read_piece,
)
from qdqaem.io.tables.selection import stated_kinds

Result = TypeVar("Result")

# Either is about 16 MB as numbers, and ten times that while it is being read or written.
_PIECE_BYTES = 1 << 24
_PIECE_CELLS = 1 << 21


@dataclass(frozen=True)
class Piece:
    """Bytes of a text file, or row groups of a Parquet file, from `start` up to `stop`."""

    plan: PiecePlan
    start: int
    stop: int

    def read(
        self, use: Callable[[Cells, list[Rule]], Result], *, all_columns: bool = False
    ) -> tuple[Result, list[str]]:
        """`use` of the cells and the rules of the columns used, and notices of skipped lines."""
        plan, span = self.plan, (self.start, self.stop)
        with _naming(plan.path):
            if plan.layout is None:
                return use(read_groups(plan, *span, all_columns=all_columns), plan.rules), []
            return read_piece(plan, *span, lambda cells: use(cells, plan.rules))


class LargeTable(NamedTuple):
    """Files that hold one table. The pieces' rules are for `columns`, and then for `weight`.

    `weight` names the column of sample weights. The other fields are as in `Table`.
    """

    pieces: list[Piece]
    columns: list[str]
    weight: str | None
    notices: list[str]
    levels: Sequence[Any] | None
    kinds: Mapping[str, str] = {}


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


def check_first_file(pattern: str, encoding: str | None) -> None:
    """Refuse what cannot be read in pieces, as far as a glance shows it."""
    path = matching_files(pattern)[0]
    with opened(path) as stream, _naming(path):
        if not (head := stream.read(1 << 16)).startswith(b"PAR1"):
            check_splittable(head, ReadOptions(encoding=encoding).encoding)


def open_large_table(
    files: Sequence[str], spread: Callable[..., Iterable[Any]], **options: Any
) -> LargeTable:
    """Choose columns by the head of the first file with rows, and find them by name in the others.

    `spread` is like `map`, but wherever the files are best read. The options are `read_table`'s.
    """
    if not (head := next(filter(None, (_pieces(options, path) for path in files)), None)):
        raise InputError("the table has no rows; check that the files are complete")
    names = [rule.name for rule in head[0].plan.rules]
    weight = None if options.get("sample_weight") is None else names.pop()
    settings, first = ReadOptions(**options), head[0].plan
    kinds = {n: kind for n, kind in stated_kinds(first.names, settings).items() if n in names}
    coded = [isinstance(rule.reading, list) for rule in first.rules[: len(names)]]
    options |= {"columns": names, "exclude": (), "sample_weight": weight}
    if settings.mixed:  # Another file's cells must not give a column another kind.
        options["kinds"] = {
            n: "categorical" if c else "numeric" for n, c in zip(names, coded, strict=True)
        }
    pieces = [piece for found in spread(partial(_pieces, options), files) for piece in found]
    levels = options.get("levels")
    if (settings.categorical or settings.mixed) and levels is None:
        seen = [set[str]() for _ in range(sum(coded))]
        for found, _ in spread(lambda piece: piece.read(_levels), pieces):
            seen = [known | set(new) for known, new in zip(seen, found, strict=True)]
        ordered = map(in_order, seen)
        levels = [next(ordered) if is_coded else None for is_coded in coded]
        for rules in {piece.plan.path: piece.plan.rules for piece in pieces}.values():
            rules[: len(names)] = [
                rule if each is None else rule._replace(reading=each)
                for rule, each in zip(rules, levels, strict=False)
            ]
    notices = dict.fromkeys(notice for piece in (*head, *pieces) for notice in piece.plan.notices)
    return LargeTable(pieces, names, weight, list(notices), levels, kinds)


def _pieces(options: dict[str, Any], path: str) -> list[Piece]:
    with opened(path) as stream:
        mark = stream.read(4)
    with _naming(path):
        if mark == b"PAR1":
            spans = _row_group_spans(path)
            plan = plan_parquet(path, **options) if spans else None
            return [Piece(plan, *span) for span in spans] if plan else []
        try:
            text = plan_text(path, **options)
        except InputError as error:
            # Writers of many parts leave nothing, or a bare header, for an empty one.
            if not mark or "no rows below the column names" in str(error):
                return []
            raise
    edges = [*range(text.start, text.stop, _PIECE_BYTES), text.stop]
    return [Piece(text, *span) for span in pairwise(edges)]


def _row_group_spans(path: str) -> list[tuple[int, int]]:
    """Ranges of row groups that hold rows, each of one group or within `_PIECE_CELLS`."""
    with open_parquet(path) as file:
        meta = file.metadata
    starts, cells = [], _PIECE_CELLS
    for index in range(meta.num_row_groups):
        size = meta.row_group(index).num_rows * meta.num_columns
        if size and cells + size > _PIECE_CELLS:
            starts.append(index)
            cells = 0
        cells += size
    return list(pairwise([*starts, meta.num_row_groups]))


def _levels(cells: Cells, rules: list[Rule]) -> list[list[str]]:
    return [Column(cells, rule).levels for rule in rules if isinstance(rule.reading, list)]


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in {path!r}, {error}") from None
