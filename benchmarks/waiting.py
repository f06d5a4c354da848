"""How long whole jobs take, beside scikit-learn and mclust.

    python benchmarks/waiting.py DATA [selection] [screening] [start] [--only PATTERN]

DATA holds labelled/*.csv. Times are CPU seconds on one thread. mclust is timed if `Rscript` can
load it. Not for Windows.
"""

import argparse
import re
import shutil
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean, median

import pandas as pd
from printing import print_header, print_row
from processes import python, run

import qdqaem

ROUNDS = 3
MCLUST = "library(mclust); Mclust(read.csv(commandArgs(TRUE)[1]), verbose = FALSE)"
ONE_FIT = """
import numpy as np
from {} import GaussianMixture
X = np.random.default_rng(0).normal(np.repeat([-5, 0, 5], 100)[:, None], size=(300, 2))
GaussianMixture(3, random_state=0).fit(X)
"""


def tables(data: Path, only: str) -> Iterator[tuple[str, pd.DataFrame]]:
    for path in sorted((data / "labelled").glob("*.csv")):
        if re.search(only, path.stem):
            yield path.stem, pd.read_csv(path).drop(columns="label")


def selection(data: Path, only: str) -> None:
    """The whole command `qdqaem fit -k auto`, start-up included. Medians count."""
    has_mclust = _has_mclust()
    print_header("table", "rows × columns", "seconds", "mclust")
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "table.csv"
        for name, frame in tables(data, only):
            frame.to_csv(table, index=False)
            ours, theirs = [], []
            for _ in range(ROUNDS):
                ours.append(python("-m", "qdqaem", "fit", table, "-k", "auto").seconds)
                theirs += [run("Rscript", "-e", MCLUST, table).seconds] if has_mclust else []
            ratio = f"×{median(theirs) / median(ours):.2f}" if theirs else ""
            print_row(name, "{} × {}".format(*frame.shape), f"{median(ours):.1f}", ratio)


def _has_mclust() -> bool:
    probe = "cat(requireNamespace('mclust', quietly = TRUE))"
    return bool(shutil.which("Rscript")) and run("Rscript", "-e", probe).output == "TRUE"


def screening(data: Path, only: str) -> None:
    """`select_model` in a running process, beside a whole search of every model."""

    def timed(frame: pd.DataFrame, screening: bool) -> tuple[float, float]:
        model, began = qdqaem.GaussianMixture(random_state=0, n_jobs=1), time.process_time()
        best = qdqaem.select_model(model, frame, screening=screening).best
        return time.process_time() - began, best.bic(frame)

    warnings.simplefilter("ignore")
    print_header("table", "without screening", "BIC that screening costs")
    ratios: list[float] = []
    for name, frame in tables(data, only):
        if not ratios:
            timed(frame, True)  # Loads the kernels.
        (quick, found), (slow, best) = timed(frame, True), timed(frame, False)
        ratios.append(slow / quick)
        print_row(name, f"×{ratios[-1]:.1f}", f"{found - best:.1f}")
    print(f"\ngeometric mean: ×{geometric_mean(ratios):.1f}")


def start(data: Path, only: str) -> None:
    """Import and one small fit in a new process. The two take turns, and medians count."""
    times: dict[str, list[list[float]]] = {"empty": [], "filled": []}
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            for rounds in times.values():
                programs = map(ONE_FIT.format, ("qdqaem", "sklearn.mixture"))
                rounds.append([python("-c", p, NUMBA_CACHE_DIR=cache).seconds for p in programs])
    print_header("kernel cache", "seconds", "scikit-learn")
    for state, rounds in times.items():
        ours, theirs = map(median, zip(*rounds, strict=True))
        print_row(state, f"{ours:.1f}", f"×{theirs / ours:.2f}")
    helps = (python("-m", "qdqaem", "--help").seconds for _ in range(ROUNDS))
    print(f"\nqdqaem --help: {median(helps):.2f} s")


def main() -> None:
    jobs = {job.__name__: job for job in (selection, screening, start)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("jobs", nargs="*", default=list(jobs), help=", ".join(jobs))
    parser.add_argument("--only", default="", help="a pattern that the table's name must hold")
    arguments = parser.parse_args()
    for name in arguments.jobs:
        print(f"\n{name}: each ratio is the other's time over ours\n")
        jobs[name](arguments.data, arguments.only)


if __name__ == "__main__":
    main()
