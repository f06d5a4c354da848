"""Files in pieces on the current Dask cluster: a frame to fit, and labelled rows."""

import logging
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain, groupby
from typing import Any, NamedTuple, TextIO, TypeAlias

import dask.dataframe as dd
import numpy as np
import pandas as pd

from qdqaem.arrays import Array
from qdqaem.data.partitions import streamed
from qdqaem.errors import FitWarning
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import model_input
from qdqaem.estimators.inputs import training_rows
from qdqaem.io.csv_output import csv_header, csv_lines, csv_writer
from qdqaem.io.tables.cells import Cells
from qdqaem.io.tables.codes import code_warning
from qdqaem.io.tables.conversion import Rule, convert
from qdqaem.io.tables.large import LargeTable, Piece, matching_files, open_large_table
from qdqaem.io.tables.reader import check_weights, codes_in
from qdqaem.io.tables.strays import adds_up
from qdqaem.messages import counted, listed, quoted

logger = logging.getLogger(__name__)

#: Makes the rows to write from the values (N, D) and the file's columns for the same rows.
Labeller: TypeAlias = Callable[[Array, pd.DataFrame], pd.DataFrame]

_DRAWN_ROWS = 50_000


class RowTally(NamedTuple):
    """What was seen of some rows. `missing` counts the missing cells of each column.

    `codes` are the suspected codes for missing values. `ending` holds the sums and the largest
    sizes of all rows but the last, and then the last row.
    """

    n_rows: int
    missing: Array
    notices: list[str]
    log_likelihood: float = 0.0
    codes: Mapping[float, list[str]] = {}
    ending: Array | None = None


def open_files(pattern: str, **options: Any) -> LargeTable:
    """Plan the reading of a file, a folder or a glob. The options are those of `read_table`."""
    files = matching_files(pattern)
    table = open_large_table(files, streamed, **options)
    logger.info(
        "reading %s in %s", counted(len(files), "file"), counted(len(table.pieces), "piece")
    )
    for notice in table.notices:
        logger.info("%s", notice)
    return table


def training_frame(table: LargeTable) -> tuple[Any, Any, RowTally]:
    """The columns to fit as a Dask frame, the weights or None, and the tally of all rows."""
    # Every cell is checked first, so that a fault in the last file costs no fitting.
    tally = reported(table, streamed(partial(_check_piece, len(table.columns)), table.pieces))
    names = [*table.columns, *filter(None, [table.weight])]
    empty = pd.DataFrame(columns=names, dtype=np.float64)
    frame = dd.from_map(partial(_frame, names), table.pieces, meta=empty, enforce_metadata=False)
    if any(piece.plan.layout is not None for piece in table.pieces):
        # Parsing text takes far longer than an iteration. What memory cannot hold goes to disk.
        frame = frame.persist()
    return frame[table.columns], None if table.weight is None else frame[table.weight], tally


def rows_to_draw(model: BaseMixture, X: Any, weight: Any) -> tuple[Any, Array | None]:
    """A weighted sample of a Dask frame, for the report's pictures."""
    rows = training_rows(model, X, weight, reset=False, once=True)
    sample = rows.sample(_DRAWN_ROWS, np.random.default_rng(0))
    return model_input(model, sample.values), sample.weight


def write_labelled_rows(
    model: BaseMixture, label: Labeller, table: LargeTable, destination: os.PathLike[str] | TextIO
) -> list[RowTally]:
    """Write the CSV that a table in memory gives, a piece at a time, and tally each piece."""
    names = list(dict.fromkeys(name for piece in table.pieces for name in piece.plan.names))
    labelled = partial(_labelled, model, label, len(table.columns), names)
    tallies, begun = [], False
    with csv_writer(destination) as write:
        for header, lines, tally in streamed(labelled, table.pieces):
            write(lines if begun else header + lines)
            begun = begun or bool(lines)
            tallies.append(tally)
    return tallies


def reported(table: LargeTable, tallies: Iterable[RowTally]) -> RowTally:
    """The sum, with all of the table's notices. What is new in it is logged."""
    lengths, missing, seen, totals, codes, endings = zip(*tallies, strict=True)
    notices = list(table.notices)
    tally = RowTally(sum(lengths), np.sum(missing, axis=0), notices, sum(totals))
    for notice, count in Counter(chain(*seen)).items():
        if count > 1 or notice not in notices:
            notices.append(notice if count == 1 else f"{notice}, in each of {count} pieces")
    if tally.missing.any():
        gapped = [name for name, gaps in zip(table.columns, tally.missing, strict=True) if gaps]
        notices.append(f"{counted(int(tally.missing.sum()), 'missing cell')} in {listed(gapped)}")
    if table.weight is not None:
        notices.append(f"column {quoted(table.weight)} is not fitted: it weights the rows")
    used = counted(tally.n_rows, "row"), counted(len(table.columns), "column")
    logger.info("using %s and %s: %s", *used, listed(table.columns))
    for notice in notices[len(table.notices) :]:
        logger.info("%s", notice)
    for doubt in code_warning(codes) + _doubts_of_totals(table.pieces, endings):
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return tally


def _doubts_of_totals(pieces: Sequence[Piece], endings: Sequence[Array | None]) -> list[str]:
    """A piece cannot know that its last row adds up the file, so it has been used by now."""
    doubts = []
    filled = [(p.plan.path, end) for p, end in zip(pieces, endings, strict=True) if end is not None]
    for path, group in groupby(filled, key=lambda pair: pair[0]):
        sums, largest, lasts = np.stack([ending for _, ending in group], axis=1)
        terms = np.nan_to_num(lasts[:-1])
        if adds_up(
            lasts[-1], np.vstack([sums, terms]).sum(0), np.vstack([largest, abs(terms)]).max(0)
        ):
            doubts.append(
                f"the last row of {path!r} equals the sums of the rows above it, and is used; "
                "delete it if it is a total"
            )
    return doubts


def _values(cells: Cells, rules: Sequence[Rule]) -> Array:
    return np.stack([convert(cells, rule) for rule in rules]).T


def _frame(names: list[str], piece: Piece) -> pd.DataFrame:
    return pd.DataFrame(piece.read(_values)[0], columns=names, copy=False)


def _tally(
    piece: Piece, values: Array, notices: list[str], log_likelihood: float = 0.0
) -> RowTally:
    terms, ending = np.nan_to_num(values[:-1]), None
    if len(values):
        ending = np.stack([terms.sum(axis=0), abs(terms).max(axis=0, initial=0), values[-1]])
    missing, codes = np.isnan(values).sum(axis=0), codes_in(piece.plan.rules, values)
    return RowTally(len(values), missing, notices, log_likelihood, codes, ending)


def _check_piece(n_columns: int, piece: Piece) -> RowTally:
    def checked(cells: Cells, rules: list[Rule]) -> Array:
        for rule in rules[n_columns:]:
            check_weights(convert(cells, rule), rule.name, cells.locate)
        return _values(cells, rules[:n_columns])

    return _tally(piece, *piece.read(checked))


def _labelled(
    model: BaseMixture, label: Labeller, n_columns: int, names: list[str], piece: Piece
) -> tuple[bytes, bytes, RowTally]:
    def with_source(cells: Cells, rules: list[Rule]) -> tuple[Array, pd.DataFrame]:
        source = cells.to_frame(piece.plan.names).reindex(columns=names)
        return _values(cells, rules[:n_columns]), source

    (values, source), notices = piece.read(with_source, all_columns=True)
    if not len(values):
        return b"", b"", _tally(piece, values, notices)
    rows = label(values, source)
    total = float(model.score_samples(model_input(model, values)).sum())
    return csv_header(rows), bytes(csv_lines(rows)), _tally(piece, values, notices, total)
