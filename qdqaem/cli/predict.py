"""`qdqaem predict`: label the rows of a table with a saved model."""

import argparse
import io
import sys

from qdqaem.atomic import claim_outputs
from qdqaem.cli.out_of_core import add_cluster_arguments, cluster, is_out_of_core
from qdqaem.cli.output import add_output_arguments, print_json
from qdqaem.cli.table_options import add_table_arguments, reading_options
from qdqaem.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model.json, or the folder that holds it")
    text = "refuse a category that the fit never saw (the default), or count it as missing"
    parser.add_argument("--handle-unknown", choices=("error", "missing"), help=text)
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
    from qdqaem.workflows import predicting

    model = predicting.load_model(arguments.model, arguments.handle_unknown)
    file, options, impute = arguments.file, reading_options(arguments), arguments.impute
    destination = arguments.out or sys.stdout
    if isinstance(destination, io.TextIOWrapper):
        # The same bytes as --out would write, whatever the console's code page.
        destination.reconfigure(encoding="utf-8", newline="")
    if is_out_of_core(arguments):
        with cluster(arguments):
            totals = predicting.label_in_pieces(model, file, destination, impute=impute, **options)
        if arguments.json:
            print_json(totals)
        return
    table = predicting.read_for_model(model, file, **options)
    if arguments.out is not None or not arguments.json:
        predicting.write_labels(model, table, destination, impute=impute)
    if arguments.json:
        print_json(predicting.prediction_document(model, table, impute=impute))
