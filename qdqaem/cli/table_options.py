"""The arguments that name a table and say how it is written, for every command that reads one."""

from __future__ import annotations

import argparse
import csv
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qdqaem.io.tables import Table


_OPTIONS = (
    *("columns", "exclude", "encoding", "delimiter", "decimal", "thousands"),
    *("header", "skip_rows", "na_values", "sheet"),
)


def _comma_separated(text: str) -> list[str]:
    return [item.strip() for item in next(csv.reader([" ".join(text.splitlines())]), [])]


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE and the flags for reading it."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV or other delimited text, Excel, Parquet, NumPy, ARFF, SPSS, Stata, SAS or R; "
        "- for standard input",
    )
    group = parser.add_argument_group("reading FILE (worked out from the file unless given)")
    group.add_argument(
        "--columns",
        type=_comma_separated,
        metavar="A,B",
        help="columns to use, by name or by position, counted from 1",
    )
    group.add_argument(
        "--exclude",
        type=_comma_separated,
        action="extend",
        default=[],
        metavar="A,B",
        help="columns to leave out, such as identifiers and class labels, by name or position",
    )
    group.add_argument("--encoding", metavar="NAME", help="the text's encoding, such as cp1252")
    group.add_argument(
        "--delimiter",
        metavar="CHAR",
        help="what separates the cells: a character, or comma, semicolon, tab or space",
    )
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--thousands", metavar="MARK", help="the thousands separator: , or .")
    group.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row names the columns",
    )
    group.add_argument(
        "--skip-rows", type=int, metavar="N", help="the number of lines to skip above the table"
    )
    group.add_argument(
        "--na-values",
        type=_comma_separated,
        action="extend",
        default=[],
        metavar="A,B",
        help="further spellings of a missing value, such as --na-values=-999,ND",
    )
    group.add_argument(
        "--sheet", metavar="NAME", help="a workbook's sheet, or an object in .npz or .RData"
    )


def source_name(arguments: argparse.Namespace) -> str:
    """What a report calls FILE."""
    return "standard input" if arguments.file == "-" else Path(arguments.file).name


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags as keyword arguments of `read_table`."""
    return {name: getattr(arguments, name) for name in _OPTIONS}


def table_from_arguments(arguments: argparse.Namespace, **overrides: Any) -> Table:
    """Read FILE, and log what is used of it. `overrides` go to `read_table`, ahead of the flags."""
    from qdqaem.workflows.reading import read_and_log

    return read_and_log(arguments.file, **(reading_options(arguments) | overrides))
