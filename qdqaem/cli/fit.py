"""`qdqaem fit`: fit a mixture to a table."""

from __future__ import annotations

import argparse
import logging
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdqaem.atomic import claim_outputs
from qdqaem.backends.names import names_a_device
from qdqaem.cli.backend_options import add_backend_arguments, backend_from_arguments, preflight
from qdqaem.cli.model_options import add_model_arguments, chooses_model, model_from_arguments
from qdqaem.cli.output import add_output_arguments, print_json
from qdqaem.cli.table_options import add_table_arguments
from qdqaem.errors import InputError

if TYPE_CHECKING:
    from qdqaem.arrays import Array
    from qdqaem.estimators.base import BaseMixture
    from qdqaem.estimators.selection import Selection
    from qdqaem.io.tables import Table
    from qdqaem.studies.fit_summary import FitSummary

logger = logging.getLogger(__name__)

MODEL_FILE, ROWS_FILE, REPORT_FILE = _OUTPUTS = ("model.json", "rows.csv", "report.html")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    output = add_output_arguments(parser, f"write {', '.join(_OUTPUTS)} in this folder")
    text = f"add the columns to {ROWS_FILE} again, with their missing cells filled in"
    output.add_argument("--impute", action="store_true", help=text)
    add_table_arguments(parser)
    add_backend_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    _refuse_early(arguments)
    import pandas as pd

    from qdqaem.cli.training_table import training_table
    from qdqaem.cli.wording import worded_with_flags
    from qdqaem.studies.fit_summary import FitSummary
    from qdqaem.studies.handover import check_handover

    with worded_with_flags() as warnings:
        model = model_from_arguments(arguments, backend_from_arguments(arguments))
        table, weight = training_table(arguments)
        # As a frame, so that errors name the file's columns.
        X = pd.DataFrame(table.values, columns=table.columns, copy=False)
        if names_a_device(arguments.backend) and not _approved(model, X, weight, arguments):
            return
        model, selection = _fitted(model, X, weight, arguments)
        if table.levels is not None:
            model.categories_ = table.levels
        summary = FitSummary(
            model=model,
            n_samples=len(X),
            scores=model._scores(X, weight, entropy=True),
            notices=table.notices,
            warnings=warnings,
            selection=selection,
            handover=check_handover(model, X, weight),
        )
    try:
        if arguments.out is not None:
            _write_outputs(summary, table, weight, arguments)
    finally:
        # A full disk must not cost the result of a long or paid fit.
        if arguments.json:
            print_json(summary.document())
        else:
            print(summary.text())


def _refuse_early(arguments: argparse.Namespace) -> None:
    """Whatever can be refused before anything is read, imported or paid for."""
    if names_a_device(arguments.backend) and chooses_model(arguments):
        raise InputError(
            "choosing among models would run each of them on the device; "
            "choose with --backend exact, then fit that -k and --covariance-type on the device"
        )
    if arguments.out is None:
        if arguments.impute:
            raise InputError(f"--impute adds columns to {ROWS_FILE}; add --out DIR")
    elif not arguments.dry_run:
        claim_outputs([arguments.out / name for name in _OUTPUTS], overwrite=arguments.overwrite)


def _approved(
    model: BaseMixture, X: Any, weight: Array | None, arguments: argparse.Namespace
) -> bool:
    """Show the cost of the very run that the fit would make, and say whether to go ahead."""
    from qdqaem.estimators.base import rehearse

    task, start = rehearse(model, X, weight)
    energies = task.problem.family.energies(X.to_numpy(), start)
    steps = list(islice(task.schedule, max(task.max_iter - 1, 0)))
    return preflight(model.backend, arguments, energies, steps, task.problem.mixer)


def _fitted(
    model: BaseMixture, X: Any, weight: Array | None, arguments: argparse.Namespace
) -> tuple[BaseMixture, Selection | None]:
    if not chooses_model(arguments):
        return model.fit(X, sample_weight=weight), None
    from qdqaem.estimators.selection import select_model

    selection = select_model(
        model,
        X,
        n_components=arguments.k,
        covariance_types=arguments.covariance_type,
        criterion=arguments.criterion or "bic",
        sample_weight=weight,
    )
    return selection.best, selection


def _write_outputs(
    summary: FitSummary, table: Table, weight: Array | None, arguments: argparse.Namespace
) -> None:
    from qdqaem.cli.labels import labelled_rows, model_input
    from qdqaem.io.csv_output import write_csv
    from qdqaem.studies.fit_report import fit_report

    model, folder = summary.model, arguments.out
    # The file must not depend on whether the fit had a terminal.
    model.set_params(verbose=0).save(folder / MODEL_FILE)
    rows = labelled_rows(model, table.values, table.source, table.columns, impute=arguments.impute)
    write_csv(rows, folder / ROWS_FILE)
    name = "standard input" if arguments.file == "-" else Path(arguments.file).name
    page = fit_report(
        summary, f"A mixture fitted to {name}", model_input(model, table.values), weight
    )
    page.write(folder / REPORT_FILE)
    logger.info("wrote %s in %s", ", ".join(_OUTPUTS), folder)
