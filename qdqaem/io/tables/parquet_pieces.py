"""Reading a Parquet file that is larger than memory, some row groups at a time."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from qdqaem.io.tables.cells import Cells, column_names
from qdqaem.io.tables.conversion import Rule
from qdqaem.io.tables.limits import check_width
from qdqaem.io.tables.opening import opened, parsing
from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.selection import Request, choose_rules
from qdqaem.io.tables.typed import arrow_cells

_HEAD_CELLS = 500_000


@dataclass(frozen=True)
class ParquetPlan:
    """What a file's first rows say about reading the rest. The attributes are `TextPlan`'s."""

    path: str
    notices: list[str]
    names: list[str]
    rules: list[Rule]


def plan_parquet(
    path: str,
    *,
    columns: Sequence[str | int] | None = None,
    binary: bool = False,
    categorical: bool = False,
    levels: Sequence[Sequence[str]] | None = None,
    **options: Any,
) -> ParquetPlan:
    """Choose the columns of a file that has rows. The arguments are those of `read_table`."""
    with _parquet(path) as file:
        width = file.metadata.num_columns
        check_width(width)
        head = next(file.iter_batches(_HEAD_CELLS // width))
        cells, notices = arrow_cells(pa.Table.from_batches([head])), list[str]()
    names = column_names(cells, notices)
    request = Request(columns=columns, binary=binary, categorical=categorical, levels=levels)
    rules, _ = choose_rules(cells, names, request, ReadOptions(**options), notices)
    return ParquetPlan(os.path.abspath(path), notices, names, rules)


def group_spans(path: str, most_cells: int) -> list[tuple[int, int]]:
    """Ranges of row groups that hold rows, each of one group or within `most_cells`."""
    spans: list[tuple[int, int]] = []
    with _parquet(path) as file:
        meta, cells = file.metadata, most_cells
        for index in range(meta.num_row_groups):
            if not (size := meta.row_group(index).num_rows * meta.num_columns):
                continue
            if cells + size > most_cells:
                start, cells = index, size
            else:
                start, cells = spans.pop()[0], cells + size
            spans.append((start, index + 1))
    return spans


def read_groups(plan: ParquetPlan, start: int, stop: int, *, all_columns: bool) -> Cells:
    """The cells of some row groups. Unless `all_columns`, those without a rule are left null."""
    with _parquet(plan.path) as file:
        above = sum(file.metadata.row_group(index).num_rows for index in range(start))
        stored = file.schema_arrow.names
        wanted = [stored[rule.index] for rule in plan.rules]
        everything = all_columns or len(set(stored)) < len(stored)
        groups = file.read_row_groups(
            range(start, stop), None if everything else wanted, use_threads=False
        )
        cells = arrow_cells(groups)
    if not everything:
        found = dict(zip(groups.column_names, cells.columns, strict=True))
        unread = pa.nulls(len(cells))
        cells = Cells(stored, [found.get(name, unread) for name in stored])
    return replace(cells, locate=lambda row: f"row {above + row + 1}")


@contextmanager
def _parquet(path: str) -> Iterator[parquet.ParquetFile]:
    with opened(path) as stream, parsing("Parquet"):
        yield parquet.ParquetFile(stream)
