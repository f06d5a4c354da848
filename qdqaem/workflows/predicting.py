"""From a saved model and a file to labelled rows."""

import logging
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TextIO, TypeVar

from qdqaem.errors import InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import describe, model_input
from qdqaem.estimators.loading import load
from qdqaem.io.csv_output import write_csv
from qdqaem.io.tables import Table
from qdqaem.io.tables.large import LargeTable
from qdqaem.messages import counted, listed, quoted
from qdqaem.workflows import MODEL_FILE
from qdqaem.workflows.labelled_rows import imputed_columns, labelled_rows
from qdqaem.workflows.reading import read_and_log

logger = logging.getLogger(__name__)

AnyTable = TypeVar("AnyTable", Table, LargeTable)


def load_model(path: str, handle_unknown: str | None = None) -> BaseMixture:
    """The model in a file, or in the folder of a fit, perhaps with another `handle_unknown`."""
    model = load(os.path.join(path, MODEL_FILE) if os.path.isdir(path) else path)
    if handle_unknown is None:
        return model
    if model._takes() == "numbers":
        raise InputError("the model has no categories; leave out --handle-unknown")
    return model.set_params(handle_unknown=handle_unknown)


def read_for_model(model: BaseMixture, file: str, **options: Any) -> Table:
    """Read a file's columns in the model's order. The options are `read_table`'s."""
    return _matching_table(model, partial(read_and_log, file), **options)


def write_labels(
    model: BaseMixture, table: Table, destination: Path | TextIO, *, impute: bool
) -> None:
    """Write the table's rows with their labels as CSV."""
    rows = labelled_rows(model, table.values, table.source, table.columns, impute=impute)
    write_csv(rows, destination)


def prediction_document(model: BaseMixture, table: Table, *, impute: bool) -> dict[str, Any]:
    """The object that `predict --json` prints."""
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


def label_in_pieces(
    model: BaseMixture, file: str, destination: Path | TextIO, *, impute: bool, **options: Any
) -> dict[str, Any]:
    """Write the same CSV on the current Dask cluster, and return the document's totals."""
    from qdqaem.out_of_core.tables import open_files, reported, write_labelled_rows

    table = _matching_table(model, partial(open_files, file), **options)
    label = partial(labelled_rows, model, names=table.columns, impute=impute)
    tally = reported(table, write_labelled_rows(model, label, table, destination))
    totals = _totals(model, table.columns, tally.n_rows, tally.log_likelihood)
    per_row = dict.fromkeys(("labels", "probabilities", "log_likelihoods", "imputed"))
    return totals | per_row | {"notices": tally.notices}


def _matching_table(
    model: BaseMixture,
    read: Callable[..., AnyTable],
    columns: list[str] | None = None,
    **options: Any,
) -> AnyTable:
    """The file's columns in the model's order: by name, or as `columns` lists them."""
    described = describe(model)
    names = described.columns
    by_name = columns is None and hasattr(model, "feature_names_in_")
    # The model's own names are matched by name, in whatever order they are listed.
    if by_name or (columns is not None and sorted(columns) == sorted(names)):
        columns = names
    table = read(
        columns=columns,
        binary=described.family.name == "bernoulli",
        levels=described.levels,
        handle_unknown=getattr(model, "handle_unknown", "error"),
        **options,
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


def _totals(model: BaseMixture, columns: list[str], n_rows: int, total: float) -> dict[str, Any]:
    return {
        "n_samples": n_rows,
        "columns": columns,
        "n_components": model.n_components,
        "log_likelihood": total,
    }
