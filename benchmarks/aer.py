"""CPU time of fits on circuits, as whole commands, beside the same run on the exact backend.

    python benchmarks/aer.py FOLDER

FOLDER holds gvhd.csv and faithful.csv. Needs the ibm extra.
"""

import argparse
import json
import tempfile
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from cases import covariance_error, generated_case
from printing import print_header, print_row
from processes import python

REPEATS = 3


def fit(*arguments: object) -> tuple[float, dict[str, Any]]:
    """The least CPU seconds of `qdqaem fit`, so that compiling is left out, and what it prints."""
    runs = (python("-m", "qdqaem", "fit", "--json", *arguments) for _ in range(REPEATS))
    seconds, output = min(runs, key=itemgetter(0))
    return seconds, json.loads(output)


def handover_error(summary: dict[str, Any]) -> str:
    runs = (np.array(summary["handover"][run]["covariances"]) for run in ("circuits", "exact"))
    return f"{100 * covariance_error(*runs):.2g} %"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    print_header("fit", "on circuits", "exact", "error at the hand-over")
    for table, size, backend in (("gvhd", 4, "aer"), ("faithful", 3, "fake:torino")):
        line = (folder / f"{table}.csv", "-k", size)
        seconds, summary = fit(*line, "--backend", backend)
        exact = fit(*line, "--search", "none")[0]
        cells = f"{seconds:.1f} s", f"{exact:.1f} s", handover_error(summary)
        print_row(f"{table}, K = {size}, {backend}", *cells)

    with tempfile.TemporaryDirectory() as name:
        large = Path(name) / "large.csv"
        np.savetxt(large, generated_case(10**6, 4, 3, seed=0).X, "%.5f", ",")
        exact = fit(large, "-k", 4)[0]
        planned = fit(large, "-k", 4, "--backend", "fake:fez", "--dry-run")[0]
    print(f"\nA million rows: dry run {planned:.1f} s, exact fit {exact:.1f} s")


if __name__ == "__main__":
    main()
