"""What `prune=False` does when K is given: how many clusters come back, and how good they are.

    python benchmarks/exact_clusters.py ../shared/data/labelled

The folder holds CSV tables whose last column is the class.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn import datasets, mixture
from sklearn.metrics import adjusted_rand_score

import qdqaem

#: The kind of table, its rows, their classes, and K.
Case = tuple[str, np.ndarray, np.ndarray | None, int]

METHODS = {
    "prune=False": lambda k: qdqaem.BayesianGaussianMixture(k, prune=False),
    "prune=True": lambda k: qdqaem.BayesianGaussianMixture(k),
    "scikit-learn": lambda k: mixture.GaussianMixture(k),
}


def real_cases(folder: Path) -> Iterator[Case]:
    for path in sorted(folder.glob("*.csv")):
        table = pd.read_csv(path).dropna()
        classes = pd.factorize(table.iloc[:, -1])[0]
        yield "real", table.iloc[:, :-1].to_numpy(float), classes, classes.max() + 1


def overlapping_cases(rng: np.random.Generator) -> Iterator[Case]:
    """Small tables of unequal clusters that overlap, where pruning tends to merge some."""
    for n_columns in (2, 5, 10):
        for k in (3, 6):
            sizes = rng.integers(10, 60, k)
            rows, classes = datasets.make_blobs(
                sizes, n_columns, cluster_std=rng.uniform(1, 2, k) * n_columns**0.5,
                random_state=int(rng.integers(2**31)),
            )  # fmt: skip
            yield "overlapping", rows, classes, k


def unsupported_cases(rng: np.random.Generator) -> Iterator[Case]:
    """Tables that do not hold K clusters, though they have K distinct rows."""
    for rows, k in (
        (rng.normal(size=(200, 3)), 6),
        (rng.normal(size=(20, 30)), 4),
        (rng.normal(size=(6, 2)), 6),
        (rng.integers(0, 2, (100, 3)), 8),
        (np.repeat(np.arange(5.0), [200, 50, 5, 1, 1])[:, None], 5),
    ):
        yield "without clusters", rows.astype(float), None, k


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    arguments, results = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for seed in range(arguments.seeds):
        rng = np.random.default_rng(seed)
        cases = *real_cases(arguments.folder), *overlapping_cases(rng), *unsupported_cases(rng)
        for kind, rows, classes, k in cases:
            for name, make in METHODS.items():
                began = time.process_time()
                labels = make(k).set_params(random_state=seed).fit_predict(rows)
                results.append(
                    {
                        "tables": kind,
                        "method": name,
                        "has K clusters": len(set(labels)) == k,
                        "ARI": np.nan if classes is None else adjusted_rand_score(classes, labels),
                        "CPU seconds": time.process_time() - began,
                    }
                )
    print(pd.DataFrame(results).groupby(["tables", "method"], sort=False).mean().round(3))


if __name__ == "__main__":
    main()
