"""`qdqaem paper`: rerun the experiments of the DQAEM paper."""

import argparse
import logging

from qdqaem.atomic import claim_outputs
from qdqaem.cli.output import add_output_arguments, print_json
from qdqaem.validation import check_integer

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    text = "a few draws and starts, for a look in seconds; the intervals are wide"
    parser.add_argument("--quick", action="store_true", help=text)
    text = "also run on this fake device, such as fake:fez"
    parser.add_argument("--device", metavar="fake:NAME", help=text)
    text = "for the data and the starts (default: 0)"
    parser.add_argument("--seed", type=int, default=0, metavar="N", help=text)
    add_output_arguments(parser, "write results.json, report.html and the figures (PNG and SVG)")


def run(arguments: argparse.Namespace) -> None:
    """Run both experiments, print their tables and write the files asked for."""
    from qdqaem.reports import paper as report
    from qdqaem.studies.paper import reproduction

    seed = check_integer("--seed", arguments.seed, 0)
    if arguments.out:
        claim_outputs(report.output_paths(arguments.out), overwrite=arguments.overwrite)
    scale = reproduction.QUICK if arguments.quick else reproduction.FULL
    results, draw = reproduction.reproduce(scale, seed, arguments.device)
    try:
        if arguments.out:
            report.write_outputs(arguments.out, results, draw)
            logger.info("wrote the results, the report and the figures to %s", arguments.out)
        else:
            logger.info("no figures were drawn; --out DIR writes them")
    finally:  # A full disk must not lose the result.
        if arguments.json:
            print_json(results)
        else:
            print(report.as_text(results))
