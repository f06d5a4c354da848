"""`qdqaem paper`: rerun the experiments of the DQAEM paper."""

import argparse
import logging

from qdqaem.atomic import claim_outputs
from qdqaem.cli.output import add_output_arguments, print_json
from qdqaem.errors import check_integer

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    text = "a few draws and starts, for a look in seconds; the intervals are wide"
    parser.add_argument("--quick", action="store_true", help=text)
    text = "for the data and the starts (default: 0)"
    parser.add_argument("--seed", type=int, default=0, metavar="N", help=text)
    add_output_arguments(parser, "write results.json, report.html and the figures (PNG and SVG)")


def run(arguments: argparse.Namespace) -> None:
    """Run both experiments, print their tables and write the files asked for."""
    from qdqaem.studies.paper import report

    seed = check_integer("--seed", arguments.seed, 0)
    if arguments.out:
        claim_outputs(report.output_paths(arguments.out), overwrite=arguments.overwrite)
    results, draw = report.reproduce(report.QUICK if arguments.quick else report.FULL, seed)
    if arguments.out:
        report.write_outputs(arguments.out, results, draw)
        logger.info("wrote the results, the report and the figures to %s", arguments.out)
    else:
        logger.info("no figures were drawn; --out DIR writes them")
    if arguments.json:
        print_json(results)
    else:
        print(report.as_text(results))
