"""What `--out` adds to `qdqaem fit` on a million rows, beside the command and the fit alone."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from printing import print_header, print_row
from timing import least_seconds

from qdqaem import GaussianMixture

ROWS, COLUMNS, COMPONENTS, REPEATS = 1_000_000, 4, 5, 3


def seconds(*arguments: object) -> tuple[float, float]:
    """The CPU time and the elapsed time of one command, in a new process."""
    before, start = os.times(), time.perf_counter()
    command = [sys.executable, "-m", "qdqaem", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4]), time.perf_counter() - start


def main() -> None:
    """Print the least times of both commands, which take turns, and of the fit in this process."""
    rng = np.random.default_rng(0)
    centres = 4 * rng.normal(size=(COMPONENTS, COLUMNS))
    values = centres[rng.integers(COMPONENTS, size=ROWS)] + rng.normal(size=(ROWS, COLUMNS))
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "table.csv"
        np.savetxt(table, values, "%.6f", ",", header="a,b,c,d", comments="")
        fit = ("fit", table, "-k", COMPONENTS)
        out = (*fit, "--out", Path(folder) / "results", "--overwrite")
        alone, both = np.min([[seconds(*fit), seconds(*out)] for _ in range(REPEATS)], axis=0)
    model = GaussianMixture(COMPONENTS, random_state=0)
    clocks = {"CPU": time.process_time, "elapsed": time.perf_counter}
    print_header(
        "time", "the command", "the fit alone", "added by `--out`", "/ command", "/ fit alone"
    )
    for (name, clock), plain, added in zip(clocks.items(), alone, both - alone, strict=True):
        bare = least_seconds(lambda: model.fit(values), clock, repeats=REPEATS)
        times = (f"{value:.2f} s" for value in (plain, bare, added))
        print_row(name, *times, f"{added / plain:.2f}", f"{added / bare:.2f}")


if __name__ == "__main__":
    main()
