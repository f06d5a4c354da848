"""The flags that say where results go, and printing JSON."""

import argparse
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def add_output_arguments(
    parser: argparse.ArgumentParser, out_help: str, out_metavar: str = "DIR"
) -> Any:
    """Add `--json`, `--out` and `--overwrite`, and return their group."""
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    group.add_argument("--out", type=Path, metavar=out_metavar, help=out_help)
    group.add_argument("--overwrite", action="store_true", help="replace output that exists")
    return group


def print_json(document: Mapping[str, Any]) -> None:
    """Print strict JSON on one line. Arrays become lists; NaN and infinity become null."""
    print(json.dumps(_strict(document), allow_nan=False))


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
