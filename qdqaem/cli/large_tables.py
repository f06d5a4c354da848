"""Files larger than memory on the current Dask cluster: a frame to fit, and labelled rows."""

import argparse
import io
import logging
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TextIO

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from qdqaem.arrays import Array
from qdqaem.atomic import atomic_path
from qdqaem.cli.labels import labelled_rows
from qdqaem.cli.table_options import reading_options
from qdqaem.data.partitions import streamed
from qdqaem.errors import InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import model_input
from qdqaem.estimators.inputs import training_rows
from qdqaem.io.csv_output import write_csv
from qdqaem.io.tables.cells import Cells, counted, listed, quoted
from qdqaem.io.tables.conversion import Rule, convert
from qdqaem.io.tables.large import LargeTable, Piece, matching_files, open_large_table
from qdqaem.io.tables.pieces import TextPlan

logger = logging.getLogger(__name__)

_DRAWN_ROWS = 50_000


class Tally(NamedTuple):
    """What was seen of some rows: their number, each column's missing cells, and notices."""

    n_rows: int
    missing: Array
    notices: list[str]


def large_table_from_arguments(arguments: argparse.Namespace, **overrides: Any) -> LargeTable:
    """Plan the reading of FILE. `overrides` go to `open_large_table`, ahead of the flags."""
    files = matching_files(arguments.file)
    table = open_large_table(files, streamed, **(reading_options(arguments) | overrides))
    logger.info(
        "reading %s in %s", counted(len(files), "file"), counted(len(table.pieces), "piece")
    )
    for notice in table.notices:
        logger.info("%s", notice)
    return table


def large_training_table(arguments: argparse.Namespace) -> tuple[LargeTable, Any, Any, int]:
    """FILE, its columns to fit as a Dask frame, its weights or None, and its number of rows."""
    table = large_table_from_arguments(
        arguments,
        weight=arguments.sample_weight,
        binary=arguments.family == "bernoulli",
        categorical=arguments.family == "categorical",
    )
    # Every cell is checked first, so that a fault in the last file costs no fitting.
    tally = reported(table, streamed(partial(_survey, len(table.columns)), table.pieces))
    names = [*table.columns, *filter(None, [table.weight])]
    empty = pd.DataFrame(columns=names, dtype=np.float64)
    frame = dd.from_map(partial(_frame, names), table.pieces, meta=empty, enforce_metadata=False)
    if any(isinstance(piece.plan, TextPlan) for piece in table.pieces):
        # Parsing takes far longer than an iteration. What memory cannot hold, Dask puts on disk.
        frame = frame.persist()
    weight = None if table.weight is None else frame[table.weight]
    return replace(table, notices=tally.notices), frame[table.columns], weight, tally.n_rows


def rows_to_draw(model: BaseMixture, X: Any, weight: Any) -> tuple[Any, Array | None]:
    """A weighted sample of a Dask frame, for the report's pictures."""
    rows = training_rows(model, X, weight, reset=False, once=True)
    sample = rows.sample(_DRAWN_ROWS, np.random.default_rng(0))
    return model_input(model, sample.values), sample.weight


def write_labelled_rows(
    model: BaseMixture, table: LargeTable, destination: os.PathLike[str] | TextIO, *, impute: bool
) -> tuple[list[Tally], float]:
    """Write the CSV that a table in memory gives, a piece at a time.

    Returns:
        Each piece's tally, and the rows' total log-likelihood.
    """
    label = partial(_labelled, model, table.columns, table.names, impute)
    tallies, log_likelihood, begun = list[Tally](), 0.0, False
    with ExitStack() as stack:
        if isinstance(destination, os.PathLike):
            temporary = stack.enter_context(atomic_path(destination))
            destination = stack.enter_context(temporary.open("w", encoding="utf-8", newline=""))
        for header, lines, tally, total in streamed(label, table.pieces):
            destination.write(lines if begun else header + lines)
            begun = begun or bool(lines)
            tallies.append(tally)
            log_likelihood += total
    return tallies, log_likelihood


def reported(table: LargeTable, tallies: Iterable[Tally]) -> Tally:
    """The sum, with all of the table's notices. What is new in it is logged."""
    lengths, missing, seen = zip(*tallies, strict=True)
    tally = Tally(sum(lengths), np.sum(missing, axis=0), list(table.notices))
    notices = tally.notices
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
    return tally


def _values(cells: Cells, rules: Sequence[Rule]) -> Array:
    return np.stack([convert(cells, rule) for rule in rules]).T


def _frame(names: list[str], piece: Piece) -> pd.DataFrame:
    return pd.DataFrame(piece.read(_values)[0], columns=names, copy=False)


def _tally(values: Array, notices: list[str]) -> Tally:
    return Tally(len(values), np.isnan(values).sum(axis=0), notices)


def _survey(n_columns: int, piece: Piece) -> Tally:
    def checked(cells: Cells, rules: list[Rule]) -> Array:
        values = _values(cells, rules)
        for row in np.flatnonzero(~(values[:, n_columns:] >= 0))[:1].tolist():
            raise InputError(
                f"{cells.locate(row)}, column {quoted(rules[-1].name)}: the weight is missing or "
                "negative; give every row a weight of at least 0"
            )
        return values[:, :n_columns]

    return _tally(*piece.read(checked))


def _labelled(
    model: BaseMixture, columns: list[str], names: list[str], impute: bool, piece: Piece
) -> tuple[str, str, Tally, float]:
    def with_source(cells: Cells, rules: list[Rule]) -> tuple[Array, pd.DataFrame]:
        source = pa.table(cells.columns, piece.plan.names).to_pandas(types_mapper=pd.ArrowDtype)
        return _values(cells, rules[: len(columns)]), source.reindex(columns=names)

    (values, source), notices = piece.read(with_source, all_columns=True)
    if not len(values):
        return "", "", _tally(values, notices), 0.0
    rows = labelled_rows(model, values, source, columns, impute=impute)
    header, text = io.StringIO(), io.StringIO()
    write_csv(rows[:0], header)
    write_csv(rows, text)
    total = float(model.score_samples(model_input(model, values)).sum())
    return header.getvalue(), text.getvalue()[header.tell() :], _tally(values, notices), total
