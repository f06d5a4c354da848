"""Default fits of a million rows beside scikit-learn's: python benchmarks/search/large.py

Both use the threads that the environment allows. Wall and CPU seconds are both printed, since only
the second means much on a busy machine.
"""

import time
from typing import Any

import numpy as np
import sklearn.mixture
from judging import Fit
from tables import generate

import qdqaem
from qdqaem.arrays import Array

_ROWS = 1_000_000
#: Kind, columns, components in the data, and components fitted.
_CASES = (
    ("unequal", 2, 3, 3),
    ("overlapping", 2, 5, 5),
    ("elongated", 4, 10, 10),
    ("nested", 10, 6, 6),
    ("unequal", 4, 3, 6),
)


def timed_fit(model: Any, values: Array) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and the log-likelihood a row."""
    wall, cpu = time.perf_counter(), time.process_time()
    model.fit(values)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return wall, cpu, Fit.of_model(model).log_likelihood(values) / len(values)


def main() -> None:
    qdqaem.GaussianMixture(3).fit(np.random.default_rng(0).normal(size=(50, 2)))
    print(
        "table | CPU s | scikit-learn CPU s | its CPU over ours | its wall over ours | lead a row"
    )
    for index, (kind, n_columns, n_true, n_fitted) in enumerate(_CASES):
        values = generate(kind, _ROWS, n_columns, n_true, np.random.default_rng(index)).values
        ours = timed_fit(qdqaem.GaussianMixture(n_fitted, random_state=0), values)
        peer = timed_fit(sklearn.mixture.GaussianMixture(n_fitted, random_state=0), values)
        print(
            f"{kind}, D={n_columns}, K={n_fitted} ({n_true} true) | "
            f"{ours[1]:.1f} | {peer[1]:.1f} | "
            f"{peer[1] / ours[1]:.2f} | {peer[0] / ours[0]:.2f} | {ours[2] - peer[2]:+.1e}",
            flush=True,
        )


if __name__ == "__main__":
    main()
