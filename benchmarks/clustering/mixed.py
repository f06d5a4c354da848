"""The mixed family beside StepMix, on tables with numeric and text columns.

    python benchmarks/clustering/mixed.py quality --tables FOLDER
    python benchmarks/clustering/mixed.py speed

FOLDER holds CSV files whose last column is the true class. Classes are used only for judging.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score
from stepmix import StepMix
from stepmix.utils import get_mixed_descriptor
from threadpoolctl import threadpool_limits

import qdqaem

Method = Callable[[pd.DataFrame, int, int], np.ndarray]


def mixed(table: pd.DataFrame, k: int, seed: int) -> np.ndarray:
    return qdqaem.Mixture(k, family="mixed", random_state=seed, n_jobs=1).fit_predict(table)


def numeric_alone(table: pd.DataFrame, k: int, seed: int) -> np.ndarray:
    model = qdqaem.BayesianGaussianMixture(k, random_state=seed, n_jobs=1)
    return model.fit_predict(table.select_dtypes("number"))


def stepmix(table: pd.DataFrame, k: int, seed: int) -> np.ndarray:
    """Ten starts. A block gets the model for missing cells only if it has some."""
    numeric = table.select_dtypes("number")
    text = table.drop(columns=numeric.columns)
    codes = text.apply(lambda column: column.astype("category").cat.codes).replace(-1, np.nan)
    blocks = {
        name + "_nan" * bool(block.isna().any(axis=None)): list(block.columns)
        for name, block in (("continuous", numeric), ("categorical", codes))
        if block.shape[1]
    }
    values, descriptor = get_mixed_descriptor(pd.concat([numeric, codes], axis=1), **blocks)
    model = StepMix(k, measurement=descriptor, n_init=10, random_state=seed, progress_bar=0)
    return model.fit(values).predict(values)


METHODS: dict[str, Method] = {"mixed": mixed, "StepMix": stepmix, "numeric alone": numeric_alone}


def generated(n_rows: int, separation: float, gaps: float = 0) -> tuple[pd.DataFrame, np.ndarray]:
    """Three classes, with ten correlated numeric columns and ten of two to five categories."""
    design, rng = np.random.default_rng(0), np.random.default_rng(1)
    classes = rng.integers(3, size=n_rows)
    noise = rng.normal(size=(n_rows, 10)) + 0.5 * rng.normal(size=(n_rows, 1))
    table = pd.DataFrame(separation * design.normal(size=(3, 10))[classes] + noise).add_prefix("x")
    for column in range(10):
        chances = design.dirichlet(np.full(2 + column % 4, 2 / separation**2), 3).cumsum(axis=1)
        codes = (rng.random((n_rows, 1)) > chances[classes, :-1]).sum(axis=1)
        table[f"c{column}"] = np.array(list("abcde"))[codes]
    return table.mask(rng.random(table.shape) < gaps), classes


def quality(folder: Path, seeds: int) -> None:
    """A failed fit of StepMix is not counted, and nor is a table on which it always fails."""
    results = []
    for path in sorted(folder.glob("*.csv")):
        table = pd.read_csv(path)
        classes = table.pop(table.columns[-1])
        for name, method in METHODS.items():
            for seed in range(seeds):
                try:
                    labels = method(table, classes.nunique(), seed)
                except ValueError:
                    if name != "StepMix":
                        raise
                    labels = np.zeros(len(table))
                if name == "StepMix" and not np.ptp(labels):
                    print(f"{path.stem}: StepMix failed with seed {seed}")
                    continue
                results.append((path.stem, name, adjusted_rand_score(classes, labels)))
    frame = pd.DataFrame(results, columns=["table", "method", "ARI"])
    scores = frame.pivot_table("ARI", "table", "method", sort=False).dropna()
    leads = scores.rsub(scores["mixed"], axis=0)
    summary = {"mean": scores.mean(), "lead of mixed": leads.mean(), "its error": leads.sem()}
    print(pd.concat([scores, pd.DataFrame(summary).T]).round(3).to_string())


def speed(seeds: int) -> None:
    mixed(generated(200, 1, 0.05)[0], 3, 0)  # Loads the kernels outside the timing.
    results = []
    for case, *shape in (("apart", 1), ("overlapping", 0.4), ("5 % missing", 1, 0.05)):
        for n_rows in (1000, 10_000):
            table, classes = generated(n_rows, *shape)
            for name in ("mixed", "StepMix"):
                began = time.process_time()
                labels = [METHODS[name](table, 3, seed) for seed in range(seeds)]
                seconds = (time.process_time() - began) / seeds
                agreement = np.mean([adjusted_rand_score(classes, each) for each in labels])
                peak = peak_megabytes(table) if name == "mixed" else np.nan
                results.append((case, n_rows, name, seconds, agreement, peak))
    columns = ["classes", "rows", "method", "CPU seconds", "ARI", "peak MB"]
    print(pd.DataFrame(results, columns=columns).round(3).to_string(index=False))


def peak_megabytes(table: pd.DataFrame) -> float:
    tracemalloc.start()
    mixed(table, 3, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measure", choices=("quality", "speed"))
    parser.add_argument("--tables", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.measure == "quality" and arguments.tables is None:
        parser.error("quality needs --tables")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        if arguments.measure == "quality":
            quality(arguments.tables, arguments.seeds)
        else:
            speed(arguments.seeds)


if __name__ == "__main__":
    main()
