"""From a file to a fitted model, its summary and its folder of results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from warnings import warn

import pandas as pd

from qdqaem.arrays import Array
from qdqaem.atomic import all_or_nothing
from qdqaem.errors import FitWarning, InputError
from qdqaem.estimators.base import BaseMixture, task_and_start
from qdqaem.estimators.description import all_scores
from qdqaem.estimators.inputs import Coded
from qdqaem.io.csv_output import write_csv
from qdqaem.io.tables import Table
from qdqaem.io.tables.large import LargeTable
from qdqaem.mixers import Mixer
from qdqaem.reports.fit_summary import FitSummary
from qdqaem.schedules import annealed_steps
from qdqaem.studies.handover import check_handover
from qdqaem.workflows import MODEL_FILE, RECORD_FILE, REPORT_FILE, ROWS_FILE
from qdqaem.workflows.labelled_rows import labelled_rows
from qdqaem.workflows.reading import read_and_log


class TrainingTable(NamedTuple):
    """A file's table, the columns to fit as an estimator takes them, and the weights or None."""

    table: Table | LargeTable
    X: Any
    weight: Any
    n_rows: int


def read_training_table(file: str, *, in_pieces: bool, **options: Any) -> TrainingTable:
    """Read a file, into memory or on the current Dask cluster. The options are `read_table`'s."""
    if in_pieces:
        from qdqaem.out_of_core.tables import open_files, training_frame

        files = open_files(file, **options)
        X, weight, tally = training_frame(files)
        return TrainingTable(
            files._replace(notices=tally.notices), _coded(X, files), weight, tally.n_rows
        )
    table = read_and_log(file, **options)
    # As a frame, so that errors name the file's columns.
    X = pd.DataFrame(table.values, columns=table.columns, copy=False)
    return TrainingTable(table, _coded(X, table), table.sample_weight, len(X))


def _coded(frame: Any, table: Table | LargeTable) -> Any:
    if table.levels is None:
        return frame
    categories = [None if names is None else list(names) for names in table.levels]
    return Coded(frame, categories, table.kinds)


def planned_run(
    model: BaseMixture, data: TrainingTable
) -> tuple[Array, list[tuple[float, float]], Mixer]:
    """The starting energies, the annealed steps and the mixer of the run that a fit would make."""
    assert isinstance(data.table, Table)
    task, start = task_and_start(model, data.X, data.weight)
    energies = task.problem.family.energies(data.table.values, start)
    return energies, annealed_steps(task.schedule, task.max_iter), task.problem.mixer


def fit_and_summarise(
    model: BaseMixture,
    data: TrainingTable,
    choices: Mapping[str, Any] | None,
    warnings: Sequence[str],
) -> FitSummary:
    """Fit the model, or the best of `choices`, which are keyword arguments of `select_model`."""
    table, X, weight, n_rows = data
    selection = None
    if table.kinds:  # So that the saved model has them among its settings.
        model.set_params(kinds=dict(table.kinds))
    if choices is None:
        model.fit(X, sample_weight=weight)
    else:
        from qdqaem.estimators.selection import select_model

        selection = select_model(model, X, sample_weight=weight, **choices)
        model = selection.best
    return FitSummary(
        model=model,
        n_samples=n_rows,
        scores=all_scores(model, X, weight),
        notices=table.notices,
        warnings=warnings,
        selection=selection,
        handover=check_handover(model, X, weight),
    )


def with_stability(summary: FitSummary, data: TrainingTable) -> FitSummary:
    """Add the check of the clusters. If it fails or is interrupted, the fit is kept."""
    from qdqaem.studies.stability import stability

    model = summary.model
    try:
        found = stability(
            model,
            data.X,
            sample_weight=data.weight,
            random_state=model.random_state,
            verbose=bool(model.verbose),
        )
    except (InputError, KeyboardInterrupt) as error:
        cause = str(error) or "it was interrupted"
        warn(f"the clusters' stability is not known: {cause}", FitWarning, stacklevel=2)
        return summary
    return replace(summary, stability=found)


@all_or_nothing()
def write_results(
    summary: FitSummary, data: TrainingTable, folder: Path, *, source: str, impute: bool
) -> None:
    """Write the model, the labelled rows, the report and any record: all of them, or none."""
    from qdqaem.reports.fit_report import fit_report

    model, (table, X, weight, _) = summary.model, data
    # The file must not depend on whether the fit had a terminal.
    model.set_params(verbose=0).save(folder / MODEL_FILE)
    if model.result_.record is not None:
        model.result_.record.save(folder / RECORD_FILE)
    label = partial(labelled_rows, model, names=table.columns, impute=impute)
    if isinstance(table, Table):
        write_csv(label(table.values, table.source), folder / ROWS_FILE)
    else:
        from qdqaem.out_of_core.tables import rows_to_draw, write_labelled_rows

        write_labelled_rows(model, label, table, folder / ROWS_FILE)
        X, weight = rows_to_draw(model, X, weight)
    fit_report(summary, f"A mixture fitted to {source}", X, weight).write(folder / REPORT_FILE)
