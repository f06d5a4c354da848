"""How long whole jobs take, beside the released commit, scikit-learn and mclust.

    python benchmarks/waiting.py DATA [selection] [small] [start] [--only PATTERN]

DATA holds best-known.csv, benchmarks/*.csv and labelled/*.csv. Times are CPU seconds on one thread.
mclust is timed if `Rscript` can load it. Not for Windows.
"""

import argparse
import json
import re
import shutil
import tempfile
from pathlib import Path
from statistics import geometric_mean, mean, median

import pandas as pd
from baseline import CHECKOUT, RELEASE, extract_release, python, run
from printing import print_header, print_row

SMALL_ROWS, SEEDS, ROUNDS = 1000, 5, 5
MCLUST = "library(mclust); Mclust(read.csv(commandArgs(TRUE)[1]), verbose = FALSE)"
ONE_FIT = """
import numpy as np
from {} import GaussianMixture
X = np.random.default_rng(0).normal(np.repeat([-5, 0, 5], 100)[:, None], size=(300, 2))
GaussianMixture(3, random_state=0).fit(X)
"""
TIMED_FITS = """
import json, sys, time
import numpy as np
from qdqaem import GaussianMixture
X, fits = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, ndmin=2), []
for seed in range(1 + int(sys.argv[3])):
    began = time.process_time()
    model = GaussianMixture(int(sys.argv[2]), random_state=seed).fit(X)
    fits.append((time.process_time() - began, model.log_likelihood_))
print(json.dumps(fits[1:]))  # The first loads the kernels.
"""


def selection(data: Path, release: Path, only: str) -> None:
    """The whole command `qdqaem fit -k auto`, start-up included."""
    has_mclust = _has_mclust()
    for source in (CHECKOUT, release):  # Compiles the kernels.
        python(source, "-m", "qdqaem", "fit", data / "benchmarks/faithful.csv", "-k", "1..2")
    print_header("table", "rows × columns", "seconds", RELEASE, "mclust", f"BIC less {RELEASE}'s")
    for path in sorted((data / "labelled").glob("*.csv")):
        if not re.search(only, path.stem):
            continue
        frame, table = pd.read_csv(path).drop(columns="label"), release / path.name
        frame.to_csv(table, index=False)
        command = ("-m", "qdqaem", "fit", table, "-k", "auto", "--json")
        # The release takes long enough to average out the machine's slow spells by itself.
        old = python(release, *command)
        rounds = [
            (python(CHECKOUT, *command), has_mclust and run("Rscript", "-e", MCLUST, table))
            for _ in range(ROUNDS)
        ]
        ours = median(own.seconds for own, _ in rounds)
        print_row(
            path.stem,
            "{} × {}".format(*frame.shape),
            f"{ours:.1f}",
            f"×{old.seconds / ours:.1f}",
            f"×{median(peer.seconds for _, peer in rounds) / ours:.2f}" if has_mclust else "",
            f"{json.loads(rounds[0][0].output)['bic'] - json.loads(old.output)['bic']:+.1f}",
        )


def _has_mclust() -> bool:
    probe = "cat(requireNamespace('mclust', quietly = TRUE))"
    return bool(shutil.which("Rscript")) and run("Rscript", "-e", probe).output == "TRUE"


def small(data: Path, release: Path, only: str) -> None:
    """Default fits in a running process, and how many reach the best-known log-likelihood."""
    print_header("table", "seconds", RELEASE, "reached", f"reached by {RELEASE}")
    ratios = []
    for case in pd.read_csv(data / "best-known.csv").itertuples():
        path = data / "benchmarks" / f"{case.data}.csv"
        if len(pd.read_csv(path)) >= SMALL_ROWS or not re.search(only, path.stem):
            continue
        both = [
            json.loads(python(source, "-c", TIMED_FITS, path, case.k, SEEDS).output)
            for source in (CHECKOUT, release)
        ]
        ours, old = (mean(seconds for seconds, _ in fits) for fits in both)
        target = case.log_likelihood - case.tolerance
        reached = (f"{sum(score >= target for _, score in fits)} of {SEEDS}" for fits in both)
        ratios.append(old / ours)
        print_row(f"{case.data}, K = {case.k}", f"{ours:.2f}", f"×{ratios[-1]:.1f}", *reached)
    print(f"\ngeometric mean: ×{geometric_mean(ratios):.1f}")


def start(data: Path, release: Path, only: str) -> None:
    """Import and one small fit in a new process. The three take turns, and medians count."""
    contenders = ((CHECKOUT, "qdqaem"), (release, "qdqaem"), (CHECKOUT, "sklearn.mixture"))
    times: dict[str, list[list[float]]] = {"empty": [], "filled": []}
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            for rounds in times.values():
                rounds.append(
                    [
                        python(source, "-c", ONE_FIT.format(module), NUMBA_CACHE_DIR=cache).seconds
                        for source, module in contenders
                    ]
                )
    print_header("kernel cache", "seconds", RELEASE, "scikit-learn")
    for state, rounds in times.items():
        ours, *others = map(median, zip(*rounds, strict=True))
        print_row(state, f"{ours:.1f}", *(f"×{other / ours:.2f}" for other in others))
    helps = (python(CHECKOUT, "-m", "qdqaem", "--help").seconds for _ in range(ROUNDS))
    print(f"\nqdqaem --help: {median(helps):.2f} s")


def main() -> None:
    jobs = {job.__name__: job for job in (selection, small, start)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("jobs", nargs="*", default=list(jobs), help=", ".join(jobs))
    parser.add_argument("--only", default="", help="a pattern that the table's name must hold")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        release = extract_release(Path(folder))
        for name in arguments.jobs:
            print(f"\n{name}: each ratio is the other's time over ours\n")
            jobs[name](arguments.data.resolve(), release, arguments.only)


if __name__ == "__main__":
    main()
