"""What `--out` adds to `qdqaem fit` on a million rows, as a ratio to the command without it."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from printing import print_header, print_row

ROWS, COLUMNS, COMPONENTS, REPEATS = 1_000_000, 4, 5, 3


def seconds(*arguments: object) -> tuple[float, float]:
    """The CPU time and the elapsed time of one command, in a new process."""
    before, start = os.times(), time.perf_counter()
    command = [sys.executable, "-m", "qdqaem", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4]), time.perf_counter() - start


def main() -> None:
    """Print the least times of both commands, which take turns."""
    rng = np.random.default_rng(0)
    centres = 4 * rng.normal(size=(COMPONENTS, COLUMNS))
    values = centres[rng.integers(COMPONENTS, size=ROWS)] + rng.normal(size=(ROWS, COLUMNS))
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "table.csv"
        np.savetxt(table, values, "%.6f", ",", header="a,b,c,d", comments="")
        fit = ("fit", table, "-k", COMPONENTS)
        out = (*fit, "--out", Path(folder) / "results", "--overwrite")
        alone, both = np.min([[seconds(*fit), seconds(*out)] for _ in range(REPEATS)], axis=0)
    print_header("time", "`fit`", "added by `--out`", "ratio")
    for name, plain, added in zip(("CPU", "elapsed"), alone, both - alone, strict=True):
        print_row(name, f"{plain:.1f} s", f"{added:.1f} s", f"{added / plain:.2f}")


if __name__ == "__main__":
    main()
