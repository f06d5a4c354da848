"""How good the clusters are, beside those of scikit-learn and, if R has it, mclust.

    python benchmarks/clustering/run.py given chosen --tables FOLDER
    python benchmarks/clustering/run.py outliers tails

FOLDER holds CSV files whose last column is the true class. Classes are used only for judging.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from contenders import METHODS, Method, has_mclust
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

MOST_COMPONENTS = 9
BLOB_ROWS = 150


class Case(NamedTuple):
    """A table with its classes (-1 for an outlier), and rows to fit and to score for held-out."""

    name: str
    rows: np.ndarray
    classes: np.ndarray
    train: np.ndarray
    test: np.ndarray


def real_cases(folder: Path, seed: int) -> Iterator[Case]:
    """The seeds hold out the five folds of a cross-validation in turn."""
    for path in sorted(folder.glob("*.csv")):
        table = pd.read_csv(path).dropna()
        rows, classes = table.iloc[:, :-1].to_numpy(float), pd.factorize(table.iloc[:, -1])[0]
        held = np.random.default_rng(0).permutation(len(rows)) % 5 == seed % 5
        yield Case(path.stem, rows, classes, rows[~held], rows[held])


def centres(n_columns: int) -> np.ndarray:
    """The corners of a square whose side is 6."""
    return np.pad([[0.0, 0.0], [6, 0], [0, 6], [6, 6]], ((0, 0), (0, n_columns - 2)))


def blobs(measure: str, n_columns: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    classes = np.repeat(np.arange(4), BLOB_ROWS)
    offsets = rng.normal(size=(len(classes), n_columns))
    if measure == "tails":
        offsets *= np.sqrt(3 / rng.chisquare(3, (len(classes), 1)))
    rows = centres(n_columns)[classes] + offsets
    if measure == "outliers":
        stray = rng.choice(len(rows), len(rows) // 20, replace=False)
        rows[stray] = centres(n_columns).mean(axis=0) + rng.uniform(-30, 30, rows[stray].shape)
        classes[stray] = -1
    return rows, classes


def generated_cases(measure: str, seed: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    for n_columns in (2, 5):
        rows, classes = blobs(measure, n_columns, rng)
        yield Case(f"{n_columns} columns", rows, classes, rows, blobs(measure, n_columns, rng)[0])


def agreement(case: Case, labels: np.ndarray) -> float:
    """The adjusted Rand index of the ordinary rows. Noise counts as one more cluster."""
    ordinary = case.classes >= 0
    return adjusted_rand_score(case.classes[ordinary], labels[ordinary])


def judged(method: Method, case: Case, measure: str, seed: int) -> dict[str, float]:
    k = MOST_COMPONENTS if measure == "chosen" else int(case.classes.max()) + 1
    is_split = case.train is not case.rows
    whole = method(case.rows, case.rows if is_split else case.test, k, seed)
    if whole.labels is None:
        return {}
    scores = {"ARI": agreement(case, whole.labels), "CPU seconds": whole.seconds}
    if measure != "chosen":
        fit = method(case.train, case.test, k, seed) if is_split else whole
        scores["held-out log-likelihood"] = fit.held_out
    return scores


def results(measure: str, folder: Path, seeds: int) -> Iterator[dict[str, object]]:
    with_r, generated = has_mclust(), measure in ("outliers", "tails")
    methods = {
        name: run for name, run in METHODS[measure].items() if with_r or "mclust" not in name
    }
    for seed in range(seeds):
        for case in generated_cases(measure, seed) if generated else real_cases(folder, seed):
            for name, method in methods.items():
                if seed == 0 and "mclust" not in name:  # Loads the kernels outside the timing.
                    method(case.rows[::3], case.test, 1, seed)
                yield {"table": case.name, "method": name, **judged(method, case, measure, seed)}
            if generated:
                distances = np.square(case.rows[:, None] - centres(case.rows.shape[1])).sum(axis=2)
                best = agreement(case, distances.argmin(axis=1))
                yield {"table": case.name, "method": "true centres", "ARI": best}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measures", nargs="+", choices=METHODS)
    parser.add_argument("--tables", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    if {"given", "chosen"} & set(arguments.measures) and arguments.tables is None:
        parser.error("given and chosen need --tables")
    warnings.simplefilter("ignore")
    for measure in arguments.measures:
        with threadpool_limits(1):
            frame = pd.DataFrame(results(measure, arguments.tables, arguments.seeds))
        for score in frame.columns[2:]:
            table = frame.pivot_table(score, "table", "method", sort=False)
            whole = table.dropna()  # A table on which a method failed counts for none.
            summary = {"tables": whole.count(), "mean": whole.mean(), "median": whole.median()}
            if "mclust" in table:
                leads = whole.sub(whole["mclust"], axis=0)
                summary |= {"lead over mclust": leads.mean(), "its error": leads.sem()}
                summary |= {"median lead": leads.median(), "tables ahead": (leads > 0).sum()}
            table = pd.concat([table, pd.DataFrame(summary).T])
            print(f"\n{measure}: {score}\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
