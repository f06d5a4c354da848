"""Reading the table to fit, as its family needs it, and taking out the sample weights."""

import argparse
import logging
from dataclasses import replace

import numpy as np
import pyarrow as pa

from qdqaem.arrays import Array
from qdqaem.cli.table_options import reading_options, table_from_arguments
from qdqaem.errors import InputError
from qdqaem.io.tables import ReadOptions, Table
from qdqaem.io.tables.cells import Cells, find_name, quoted
from qdqaem.io.tables.conversion import convert
from qdqaem.io.tables.selection import Request, choose_rules

logger = logging.getLogger(__name__)


def training_table(arguments: argparse.Namespace) -> tuple[Table, Array | None]:
    """FILE's columns to fit, and the (N,) weights that `--sample-weight` names."""
    table = table_from_arguments(
        arguments,
        binary=arguments.family == "bernoulli",
        categorical=arguments.family == "categorical",
    )
    if arguments.sample_weight is None:
        return table, None
    names = list(table.source.columns)
    name = names[find_name(arguments.sample_weight, names, "column", "--sample-weight")]
    kept = [index for index, column in enumerate(table.columns) if column != name]
    if not kept:
        raise InputError(f"only the weights {quoted(name)} are left; name the data with --columns")
    weight = _weights(table, name, arguments)
    notice = f"column {quoted(name)} is not fitted: it weights the rows, {weight.sum():g} in all"
    logger.info("%s", notice)
    return replace(
        table,
        values=table.values if len(kept) == len(table.columns) else table.values[:, kept],
        columns=[table.columns[index] for index in kept],
        notices=[*table.notices, notice],
        levels=table.levels and [table.levels[index] for index in kept],
    ), weight


def _weights(table: Table, name: str, arguments: argparse.Namespace) -> Array:
    if name in table.columns and table.levels is None:
        weight = table.values[:, table.columns.index(name)].copy()
    else:
        # From the cells as written, since standard input cannot be read twice.
        options = reading_options(arguments)
        del options["columns"]
        cells = Cells([name], [pa.array(table.source[name])])
        (rule,), _ = choose_rules(
            cells, [name], Request(columns=[name]), ReadOptions(**options), []
        )
        weight = convert(cells, rule)
    if (unusable := np.flatnonzero(~(weight >= 0))).size:
        raise InputError(
            f"row {unusable[0] + 1}, column {quoted(name)}: the weight is missing or negative; "
            "give every row a weight of at least 0"
        )
    return weight
