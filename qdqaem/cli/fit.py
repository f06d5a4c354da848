"""`qdqaem fit`: fit a mixture to a table."""

from __future__ import annotations

import argparse
import logging
from typing import TYPE_CHECKING, Any

from qdqaem.atomic import claim_outputs
from qdqaem.backends.names import names_a_device
from qdqaem.cli.backend_options import (
    add_backend_arguments,
    backend_from_arguments,
    needs_preflight,
    preflight,
)
from qdqaem.cli.model_options import (
    add_everyday_arguments,
    add_finer_arguments,
    chooses_model,
    model_from_arguments,
)
from qdqaem.cli.out_of_core import add_cluster_arguments, cluster, is_out_of_core
from qdqaem.cli.output import add_output_arguments, print_json
from qdqaem.cli.table_options import add_table_arguments, reading_options, source_name
from qdqaem.cli.wording import recorded_warnings
from qdqaem.errors import InputError
from qdqaem.workflows import FIT_FILES, RECORD_FILE, ROWS_FILE

if TYPE_CHECKING:
    from qdqaem.estimators.base import BaseMixture
    from qdqaem.workflows.fitting import TrainingTable

logger = logging.getLogger(__name__)

_INTRODUCTION = """\
Fit a mixture to a table.

examples:
  find the clusters, and write labels, model and report to a folder
    qdqaem fit data.csv --bayesian --out result
  fit three Gaussians, without two of the columns
    qdqaem fit data.csv -k 3 --exclude id,species
  use numeric and text columns together, and choose K
    qdqaem fit data.csv --family mixed -k auto
  anneal on simulated quantum circuits
    qdqaem fit data.csv -k 2 --backend aer

Most fits need only the flags under "the model" and "output", and
--columns or --exclude. The later groups are for fine control."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE (-k K | --bayesian) [--out DIR] [options]"
    parser.description, parser.formatter_class = _INTRODUCTION, argparse.RawDescriptionHelpFormatter
    add_everyday_arguments(parser)
    text = f"write {', '.join(FIT_FILES)} and, from circuits, {RECORD_FILE} in this folder"
    output = add_output_arguments(parser, text)
    text = f"add the columns to {ROWS_FILE} again, with their missing cells filled in"
    output.add_argument("--impute", action="store_true", help=text)
    text = "refit on halves of the rows, to say which clusters hold up and give standard errors"
    output.add_argument("--stability", action="store_true", help=text)
    add_table_arguments(parser)
    add_finer_arguments(parser)
    add_cluster_arguments(parser)
    add_backend_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    _refuse_early(arguments)
    model = model_from_arguments(arguments, backend_from_arguments(arguments))
    with cluster(arguments, arguments.threads):
        _fit_and_tell(model, arguments)


def training_table(arguments: argparse.Namespace, *, in_pieces: bool = False) -> TrainingTable:
    """Read FILE as the model's flags need it."""
    from qdqaem.workflows.fitting import read_training_table

    return read_training_table(
        arguments.file,
        in_pieces=in_pieces,
        sample_weight=arguments.sample_weight,
        binary=arguments.family == "bernoulli",
        categorical=arguments.family == "categorical",
        mixed=arguments.family == "mixed",
        kinds=dict(arguments.kinds) if arguments.kinds else None,
        **reading_options(arguments),
    )


def _fit_and_tell(model: BaseMixture, arguments: argparse.Namespace) -> None:
    from qdqaem.workflows import fitting

    with recorded_warnings(arguments) as warnings:
        data = training_table(arguments, in_pieces=is_out_of_core(arguments))
        if needs_preflight(model.backend, arguments) and not preflight(
            model.backend, arguments, *fitting.planned_run(model, data)
        ):
            return
        summary = fitting.fit_and_summarise(model, data, _choices(arguments), warnings)
        if arguments.stability:
            summary = fitting.with_stability(summary, data)
    try:
        if (folder := arguments.out) is not None:
            source = source_name(arguments)
            fitting.write_results(summary, data, folder, source=source, impute=arguments.impute)
            written = FIT_FILES + (RECORD_FILE,) * (summary.model.result_.record is not None)
            logger.info("wrote %s in %s", ", ".join(written), folder)
    finally:
        # A full disk must not cost the result of a long or paid fit.
        if arguments.json:
            print_json(summary.document())
        else:
            print(summary.text())


def _choices(arguments: argparse.Namespace) -> dict[str, Any] | None:
    if not chooses_model(arguments):
        return None
    return {
        "n_components": arguments.k,
        "covariance_types": arguments.covariance_type,
        "criterion": arguments.criterion or "bic",
        "screening": not arguments.no_screening,
    }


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
        on_circuits = arguments.backend == "aer" or names_a_device(arguments.backend)
        files = FIT_FILES + (RECORD_FILE,) * on_circuits
        claim_outputs([arguments.out / name for name in files], overwrite=arguments.overwrite)
