"""`qdqaem compare`: how many steps and shots a table needs, and what they cost."""

import argparse
import logging

from qdqaem.atomic import claim_outputs
from qdqaem.cli.fit import training_table
from qdqaem.cli.model_options import (
    add_everyday_arguments,
    add_finer_arguments,
    chooses_model,
    model_from_arguments,
)
from qdqaem.cli.output import add_output_arguments, print_json
from qdqaem.cli.table_options import add_table_arguments, source_name
from qdqaem.errors import InputError
from qdqaem.schedules import ALGORITHMS

logger = logging.getLogger(__name__)

# These go to the argument of `compare` with the same name, unless the flag is absent.
_OPTIONS = (
    "formula",
    "steps",
    "orders",
    "shots",
    "device",
    "device_steps",
    "tolerance",
    "max_rows",
    "gammas",
)


def _whole_numbers(text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers like 1,2,4")
    return [int(part) for part in parts]


def _shots(text: str) -> list[int]:
    return [] if text == "none" else _whole_numbers(text)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers like 1.2,5") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.usage = "%(prog)s FILE -k K [--out DIR] [options]"
    add = parser.add_argument_group("what to compare").add_argument
    text = "the product formulas to try (default: both, or strang if steps or orders are given)"
    add("--formula", choices=("filtered", "strang", "both"), help=text)
    text = "the numbers of Trotter steps to try on Aer (default: 1,2,4,8,16,32)"
    add("--steps", type=_whole_numbers, metavar="M,...", help=text)
    text = "the orders of Strang's formula to try (default: 1,2)"
    add("--orders", type=_whole_numbers, metavar="O,...", help=text)
    text = "the numbers of shots per sample to try, or none (default: 1024,16384)"
    add("--shots", type=_shots, metavar="S,...", help=text)
    add("--device", metavar="fake:NAME", help="also run on this fake device, such as fake:fez")
    text = "the numbers of steps to try on the device (default: as in a fit)"
    add("--device-steps", type=_whole_numbers, metavar="M,...", help=text)
    text = "the error allowed in the weights and after one M step (default: 0.01)"
    add("--tolerance", type=float, metavar="E", help=text)
    add("--max-rows", type=int, metavar="N", help="sample a larger table to this (default: 500)")
    text = "make the comparison for each of these starting values of Γ, such as 1.2,5,10,50"
    add("--gammas", type=_numbers, metavar="G,...", help=text)
    add("--algorithm", choices=tuple(ALGORITHMS), help="only dqaem, the default, runs circuits")
    add_everyday_arguments(parser, one_fit=False)
    add_output_arguments(parser, "write comparison.csv, stages.csv and report.html")
    add_table_arguments(parser)
    add_finer_arguments(parser, one_fit=False)


def run(arguments: argparse.Namespace) -> None:
    """Compare the backends, print the advice and write the files asked for."""
    from qdqaem.backends.exact import ExactBackend
    from qdqaem.reports import comparison as report
    from qdqaem.studies.comparison import compare

    if arguments.algorithm != "dqaem":
        raise InputError(f"{arguments.algorithm} runs no circuit to compare; leave out --algorithm")
    if arguments.device_steps and not arguments.device:
        raise InputError("--device-steps needs a device; add --device fake:NAME or leave it out")
    if arguments.gammas and arguments.gamma is not None:
        raise InputError("--gammas takes the place of --gamma; give one of them")
    if arguments.effort is not None or arguments.time_limit is not None:
        raise InputError("a comparison makes no search; leave out --effort and --time-limit")
    if chooses_model(arguments):
        raise InputError("a comparison fits one model; give one --covariance-type")
    model = model_from_arguments(arguments, ExactBackend()).set_params(accelerate=False)
    if arguments.out:
        claim_outputs(report.output_paths(arguments.out), overwrite=arguments.overwrite)
    table, X, weight, _ = training_table(arguments)
    given = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    comparison = compare(X, model, sample_weight=weight, random_state=arguments.seed, **given)
    try:
        if arguments.out:
            report.write_outputs(arguments.out, comparison, source_name(arguments), table.columns)
            logger.info("wrote the tables and the report to %s", arguments.out)
    finally:  # A full disk must not lose the result.
        if arguments.json:
            print_json({**report.as_document(comparison), "columns": table.columns})
        else:
            print(report.as_text(comparison))
