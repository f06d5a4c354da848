"""The CPU time of one variational iteration, beside scikit-learn's, on one thread."""

import time
import warnings
from typing import Any

import numpy as np
from sklearn import mixture
from threadpoolctl import threadpool_limits

import qdqaem

# Rows, columns and components.
SIZES = (
    (200, 4, 3),
    (500, 13, 9),
    (10_000, 2, 10),
    (10_000, 10, 5),
    (100_000, 5, 8),
    (5000, 50, 4),
)


def seconds_an_iteration(model: Any, rows: np.ndarray) -> float:
    """The difference between a long and a short fit, so that the start does not count."""
    extra = max(5, 100_000 // len(rows))

    def seconds(iterations: int) -> float:
        began = time.process_time()
        assert model.set_params(max_iter=iterations).fit(rows).n_iter_ == iterations
        return time.process_time() - began

    return (min(seconds(2 + extra) for _ in range(3)) - min(seconds(2) for _ in range(3))) / extra


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Rows | D | K | qdqaem, ms | scikit-learn, ms | Ratio |\n" + "|--:" * 6 + "|")
    for n_rows, n_columns, k in SIZES:
        rng = np.random.default_rng(0)
        rows = rng.normal(size=(n_rows, n_columns))
        rows += 3 * rng.normal(size=(k, n_columns))[rng.integers(k, size=n_rows)]
        settings = {"n_components": k, "tol": 0, "init_params": "k-means++", "random_state": 0}
        model = qdqaem.BayesianGaussianMixture(algorithm="em", search=None, n_jobs=1, **settings)
        with threadpool_limits(1):
            ours = seconds_an_iteration(model, rows)
            theirs = seconds_an_iteration(mixture.BayesianGaussianMixture(**settings), rows)
        times = f"{1e3 * ours:.2f} | {1e3 * theirs:.2f} | {theirs / ours:.1f}"
        print(f"| {n_rows:,} | {n_columns} | {k} | {times} |", flush=True)


if __name__ == "__main__":
    main()
