"""`qdqaem fit`: fit a mixture to a table."""

from __future__ import annotations

import argparse
import logging
from functools import partial
from typing import TYPE_CHECKING, Any

from qdqaem.atomic import all_or_nothing, claim_outputs
from qdqaem.backends.names import names_a_device
from qdqaem.cli.backend_options import add_backend_arguments, backend_from_arguments, preflight
from qdqaem.cli.model_options import add_model_arguments, chooses_model, model_from_arguments
from qdqaem.cli.out_of_core import add_cluster_arguments, cluster, is_out_of_core
from qdqaem.cli.output import add_output_arguments, print_json
from qdqaem.cli.table_options import (
    add_table_arguments,
    reading_options,
    source_name,
    table_from_arguments,
)
from qdqaem.cli.wording import recorded_warnings
from qdqaem.errors import InputError
from qdqaem.schedules import annealed_steps

if TYPE_CHECKING:
    from qdqaem.arrays import Array
    from qdqaem.estimators.base import BaseMixture
    from qdqaem.estimators.selection import Selection
    from qdqaem.io.tables import Table
    from qdqaem.io.tables.large import LargeTable
    from qdqaem.studies.fit_summary import FitSummary

logger = logging.getLogger(__name__)

MODEL_FILE, ROWS_FILE, REPORT_FILE = _OUTPUTS = ("model.json", "rows.csv", "report.html")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    output = add_output_arguments(parser, f"write {', '.join(_OUTPUTS)} in this folder")
    text = f"add the columns to {ROWS_FILE} again, with their missing cells filled in"
    output.add_argument("--impute", action="store_true", help=text)
    add_table_arguments(parser)
    add_cluster_arguments(parser)
    add_backend_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    _refuse_early(arguments)
    model = model_from_arguments(arguments, backend_from_arguments(arguments))
    with cluster(arguments, arguments.threads):
        _fit_and_tell(model, arguments)


def _fit_and_tell(model: BaseMixture, arguments: argparse.Namespace) -> None:
    from qdqaem.studies.fit_summary import FitSummary
    from qdqaem.studies.handover import check_handover

    with recorded_warnings(arguments) as warnings:
        table, X, weight, n_rows = _read(arguments)
        if names_a_device(arguments.backend) and not _approved(model, X, weight, arguments):
            return
        model, selection = _fitted(model, X, weight, arguments)
        if table.levels is not None:
            model.categories_ = table.levels
        summary = FitSummary(
            model=model,
            n_samples=n_rows,
            scores=model._scores(X, weight, entropy=True),
            notices=table.notices,
            warnings=warnings,
            selection=selection,
            handover=check_handover(model, X, weight),
        )
    try:
        if arguments.out is not None:
            with all_or_nothing():
                _write_outputs(summary, table, X, weight, arguments)
            logger.info("wrote %s in %s", ", ".join(_OUTPUTS), arguments.out)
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
    if names_a_device(arguments.backend) and is_out_of_core(arguments):
        raise InputError(
            "a device takes all rows at once, from this process; fit one file that memory holds, "
            "without --out-of-core or --scheduler"
        )
    if arguments.out is None:
        if arguments.impute:
            raise InputError(f"--impute adds columns to {ROWS_FILE}; add --out DIR")
    elif not arguments.dry_run:
        claim_outputs([arguments.out / name for name in _OUTPUTS], overwrite=arguments.overwrite)


def _read(arguments: argparse.Namespace) -> tuple[Table | LargeTable, Any, Any, int]:
    """FILE, a frame of the columns to fit, the weights or None, and the number of rows."""
    wanted = {
        "sample_weight": arguments.sample_weight,
        "binary": arguments.family == "bernoulli",
        "categorical": arguments.family == "categorical",
    }
    if is_out_of_core(arguments):
        from qdqaem.out_of_core.tables import open_files, training_frame

        files = open_files(arguments.file, **reading_options(arguments), **wanted)
        X, weight, tally = training_frame(files)
        return files._replace(notices=tally.notices), X, weight, tally.n_rows
    import pandas as pd

    table = table_from_arguments(arguments, **wanted)
    # As a frame, so that errors name the file's columns.
    X = pd.DataFrame(table.values, columns=table.columns, copy=False)
    return table, X, table.sample_weight, len(X)


def _approved(
    model: BaseMixture, X: Any, weight: Array | None, arguments: argparse.Namespace
) -> bool:
    """Show the cost of the very run that the fit would make, and say whether to go ahead."""
    from qdqaem.estimators.base import rehearse

    task, start = rehearse(model, X, weight)
    energies = task.problem.family.energies(X.to_numpy(), start)
    steps = annealed_steps(task.schedule, task.max_iter)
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
    summary: FitSummary,
    table: Table | LargeTable,
    X: Any,
    weight: Any,
    arguments: argparse.Namespace,
) -> None:
    from qdqaem.cli.labels import labelled_rows
    from qdqaem.io.csv_output import write_csv
    from qdqaem.io.tables import Table
    from qdqaem.studies.fit_report import fit_report

    model, folder = summary.model, arguments.out
    # The file must not depend on whether the fit had a terminal.
    model.set_params(verbose=0).save(folder / MODEL_FILE)
    label = partial(labelled_rows, model, names=table.columns, impute=arguments.impute)
    if isinstance(table, Table):
        write_csv(label(table.values, table.source), folder / ROWS_FILE)
    else:
        from qdqaem.out_of_core.tables import rows_to_draw, write_labelled_rows

        write_labelled_rows(model, label, table, folder / ROWS_FILE)
        X, weight = rows_to_draw(model, X, weight)
    name = source_name(arguments)
    fit_report(summary, f"A mixture fitted to {name}", X, weight).write(folder / REPORT_FILE)
