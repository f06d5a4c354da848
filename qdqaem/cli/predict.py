"""`qdqaem predict`: label the rows of a table with a saved model."""

from __future__ import annotations

import argparse
import io
import logging
import os
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from qdqaem.atomic import claim_outputs
from qdqaem.cli.fit import MODEL_FILE
from qdqaem.cli.out_of_core import add_cluster_arguments, cluster, is_out_of_core
from qdqaem.cli.output import add_output_arguments, print_json
from qdqaem.cli.table_options import add_table_arguments, reading_options, table_from_arguments
from qdqaem.errors import InputError

if TYPE_CHECKING:
    from qdqaem.estimators.base import BaseMixture
    from qdqaem.io.tables import Table
    from qdqaem.io.tables.large import LargeTable

logger = logging.getLogger(__name__)

AnyTable = TypeVar("AnyTable", "Table", "LargeTable")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model.json, or the folder that holds it")
    add_table_arguments(parser)
    add_cluster_arguments(parser)
    output = add_output_arguments(parser, "write the CSV here, not to standard output", "CSV")
    text = "add the model's columns again, with their missing cells filled in"
    output.add_argument("--impute", action="store_true", help=text)


def run(arguments: argparse.Namespace) -> None:
    if arguments.out is not None:
        claim_outputs([arguments.out], overwrite=arguments.overwrite)
    elif arguments.json and is_out_of_core(arguments):
        raise InputError("out of core, --json prints only totals; add --out CSV for the rows")
    from qdqaem.estimators.storage import load

    is_folder = os.path.isdir(arguments.model)
    model = load(os.path.join(arguments.model, MODEL_FILE) if is_folder else arguments.model)
    if arguments.out is None and isinstance(sys.stdout, io.TextIOWrapper):
        # The same bytes as --out would write, whatever the console's code page.
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    with cluster(arguments):
        (_in_pieces if is_out_of_core(arguments) else _in_memory)(model, arguments)


def _in_memory(model: BaseMixture, arguments: argparse.Namespace) -> None:
    from qdqaem.cli.labels import labelled_rows
    from qdqaem.io.csv_output import write_csv

    table = _matching_table(model, arguments, table_from_arguments)
    if arguments.out is not None or not arguments.json:
        impute = arguments.impute
        rows = labelled_rows(model, table.values, table.source, table.columns, impute=impute)
        write_csv(rows, arguments.out or sys.stdout)
    if arguments.json:
        print_json(_document(model, table, impute=arguments.impute))


def _in_pieces(model: BaseMixture, arguments: argparse.Namespace) -> None:
    from qdqaem.cli.labels import labelled_rows
    from qdqaem.out_of_core.tables import open_files, reported, write_labelled_rows

    def read(arguments: argparse.Namespace, **overrides: Any) -> LargeTable:
        return open_files(arguments.file, **(reading_options(arguments) | overrides))

    table = _matching_table(model, arguments, read)
    label = partial(labelled_rows, model, names=table.columns, impute=arguments.impute)
    tally = reported(table, write_labelled_rows(model, label, table, arguments.out or sys.stdout))
    if arguments.json:
        totals = _totals(model, table.columns, tally.n_rows, tally.log_likelihood)
        per_row = dict.fromkeys(("labels", "probabilities", "log_likelihoods", "imputed"))
        print_json(totals | per_row | {"notices": tally.notices})


def _matching_table(
    model: BaseMixture, arguments: argparse.Namespace, read: Callable[..., AnyTable]
) -> AnyTable:
    """FILE's columns in the model's order: by name, or as `--columns` lists them."""
    from qdqaem.io.tables.cells import counted, listed, quoted

    names = model._column_names()
    by_name = arguments.columns is None and hasattr(model, "feature_names_in_")
    table = read(
        arguments,
        columns=names if by_name else _in_model_order(arguments.columns, names),
        binary=model._family().name == "bernoulli",
        levels=getattr(model, "categories_", None),
    )
    if len(table.columns) != len(names):
        raise InputError(
            f"the model has {counted(len(names), 'column')}, not {len(table.columns)}; "
            f"name those that stand for {listed(names)} with --columns, in that order"
        )
    renamed = [(name, own) for name, own in zip(names, table.columns, strict=True) if name != own]
    for name, _ in renamed:
        # The reader takes a number that names no column for a position.
        if by_name and name.isdecimal():
            raise InputError(
                f"there is no column {quoted(name)}; name the model's columns with --columns"
            )
    if renamed:
        wanted, found = zip(*renamed, strict=True)
        logger.info("taking %s for the model's %s", listed(found), listed(wanted))
    return table


def _in_model_order(columns: list[str] | None, names: list[str]) -> list[str] | None:
    """The model's own names are matched by name, in whatever order they are listed."""
    return names if columns is not None and sorted(columns) == sorted(names) else columns


def _totals(model: BaseMixture, columns: list[str], n_rows: int, total: float) -> dict[str, Any]:
    return {
        "n_samples": n_rows,
        "columns": columns,
        "n_components": model.n_components,
        "log_likelihood": total,
    }


def _document(model: BaseMixture, table: Table, *, impute: bool) -> dict[str, Any]:
    from qdqaem.cli.labels import imputed_columns
    from qdqaem.estimators.description import model_input

    X = model_input(model, table.values)
    probabilities, log_likelihoods = model.predict_proba(X), model.score_samples(X)
    filled = list(zip(*imputed_columns(model, table.values), strict=True)) if impute else None
    return {
        **_totals(model, table.columns, len(table.values), log_likelihoods.sum()),
        "labels": model.predict(X),
        "probabilities": probabilities,
        "log_likelihoods": log_likelihoods,
        "imputed": filled,
        "notices": table.notices,
    }
