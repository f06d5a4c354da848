"""CPU time of fits on circuits, as whole commands, beside commit 0572388 and the exact backend.

    python benchmarks/aer.py FOLDER

FOLDER holds gvhd.csv and faithful.csv. Needs git and the ibm extra.
"""

import argparse
import json
import tempfile
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from baseline import CHECKOUT, RELEASE, extract_release, python
from cases import covariance_error, generated_case
from printing import print_header, print_row

REPEATS = 3


def fit(source: Path, *arguments: object) -> tuple[float, dict[str, Any]]:
    """The CPU seconds of `qdqaem fit` from the code in `source`, and what it prints."""
    done = python(source, "-m", "qdqaem", "fit", "--json", *arguments)
    return done.seconds, json.loads(done.output)


def handover_error(summary: dict[str, Any]) -> str:
    runs = (np.array(summary["handover"][run]["covariances"]) for run in ("circuits", "exact"))
    return f"{100 * covariance_error(*runs):.2g} %"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder.resolve()
    with tempfile.TemporaryDirectory() as name:
        released = extract_release(Path(name))
        print_header("fit", RELEASE, "its error at the hand-over", "now", "its error", "speed-up")
        for table, size, backend in (("gvhd", 4, "aer"), ("faithful", 3, "fake:torino")):
            line = (folder / f"{table}.csv", "-k", size, "--backend")
            for source in (released, CHECKOUT):
                fit(source, *line, backend, "--max-iter", 3)  # Compiles the kernels.
            runs = [fit(source, *line, backend) for source in (released, CHECKOUT) * REPEATS]
            (old, before), (new, now) = (min(runs[at::2], key=itemgetter(0)) for at in (0, 1))
            cells = f"{old:.1f} s", handover_error(before), f"{new:.1f} s", handover_error(now)
            print_row(f"{table}, K = {size}, {backend}", *cells, f"{old / new:.1f}")

        large = released / "large.csv"
        np.savetxt(large, generated_case(10**6, 4, 3, seed=0).X, "%.5f", ",")
        exact = min(fit(CHECKOUT, large, "-k", 4)[0] for _ in range(2))
        planned = fit(CHECKOUT, large, "-k", 4, "--backend", "fake:fez", "--dry-run")[0]
        print(f"\nA million rows: dry run {planned:.1f} s, exact fit {exact:.1f} s")


if __name__ == "__main__":
    main()
