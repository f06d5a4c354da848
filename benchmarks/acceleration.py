"""What momentum saves, beside `accelerate=False`, on generated tables of every family.

    python benchmarks/acceleration.py [--rows 20000] [--draw 1] [--only PATTERN]

Times are CPU seconds on one thread. Each ratio is the plain figure over the accelerated one, and a
lead is the accelerated fit's objective less the plain one's, in nats.
"""

import argparse
import re
import time
import warnings
from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from printing import print_header, print_row
from sklearn.base import clone

from qdqaem import BayesianGaussianMixture, GaussianMixture, Mixture
from qdqaem.arrays import Array

K = 4
#: How far apart the components are, in about their own standard deviations.
OVERLAPPING, SEPARATED = 2.5, 10.0
SINGLE_RUN = {"algorithm": "em", "search": None}
# A quicker fit is timed again, and its quickest time counts.
LEAST_SECONDS = 0.5


class Fit(NamedTuple):
    passes: int
    seconds: float
    objective: float


def cases(n_rows: int, gap: float, rng: np.random.Generator) -> Iterator[tuple[str, Any, Any]]:
    """Each family's name, estimator and table."""

    def around_centres(n_columns: int) -> tuple[Array, Array]:
        """Each row's centre, with neighbouring centres `gap` apart, and its Gaussian deviation."""
        centres = rng.normal(size=(K, n_columns))
        distances = np.linalg.norm(centres[:, None] - centres, axis=2) + np.diag([np.inf] * K)
        centres *= gap / distances.min(axis=1).mean()
        labels = rng.choice(K, n_rows, p=rng.dirichlet(np.full(K, 8.0)))
        widths = rng.uniform(0.7, 1.3, (K, n_columns))
        return centres[labels], rng.normal(size=(n_rows, n_columns)) * widths[labels]

    def measurements(n_columns: int) -> Array:
        return np.add(*around_centres(n_columns))

    def chances(n_columns: int) -> Array:
        """Yes/no answers say less than measurements, so their logits are spread twice as far."""
        return 1 / (1 + np.exp(-2 * around_centres(n_columns)[0]))

    yield "Gaussian, 2 columns", GaussianMixture(K), measurements(2)
    yield "Gaussian, 8 columns", GaussianMixture(K), measurements(8)
    yield "diagonal Gaussian", GaussianMixture(K, covariance_type="diag"), measurements(4)
    holes = np.where(rng.random((n_rows, 3)) < 0.05, np.nan, measurements(3))
    yield "Gaussian, missing cells", GaussianMixture(K), holes
    yield "Bayesian", BayesianGaussianMixture(K + 2), measurements(3)
    centres, deviations = around_centres(2)
    heavy = centres + deviations / np.sqrt(rng.chisquare(5, (n_rows, 1)) / 5)
    yield "Student's t", Mixture(K, family="student"), heavy
    counts = rng.poisson((around_centres(4)[0] / 2 + gap) ** 2)
    yield "Poisson", Mixture(K, family="poisson"), counts
    yield "Bernoulli", Mixture(K, family="bernoulli"), rng.binomial(1, chances(12))
    yield "categorical", Mixture(K, family="categorical"), rng.binomial(2, chances(6))
    both = np.add(*around_centres(5))
    answers = {f"answer {d}": pd.qcut(both[:, d], 3, ["low", "mid", "high"]) for d in (2, 3, 4)}
    frame = pd.DataFrame({"x": both[:, 0], "y": both[:, 1]} | answers)
    yield "mixed", Mixture(K, family="mixed"), frame


def timed_fit(model: Any, X: Any, **settings: Any) -> Fit:
    model = clone(model).set_params(random_state=0, n_jobs=1, **settings)
    times: list[float] = []
    while sum(times) < LEAST_SECONDS:
        began = time.process_time()
        model.fit(X)
        times.append(time.process_time() - began)
    passes = sum(1 + step.diagnostics.get("discarded_passes", 0) for step in model.history_)
    return Fit(int(passes), min(times), model.result_.objective)


def report(tables: Iterator[tuple[str, Any, Any]], only: str) -> None:
    print_header("table", "plain passes", "passes", "time", "lead", "default fit", "its lead")
    ratios = []
    for name, model, X in (table for table in tables if re.search(only, table[0])):
        clone(model).set_params(effort=0.05).fit(X[:500])  # Loads the kernels.
        plain, run, plain_search, search = (
            timed_fit(model, X, **settings, accelerate=accelerate)
            for settings in (SINGLE_RUN, {})
            for accelerate in (False, "auto")
        )
        fewer, sooner = plain.passes / run.passes, plain.seconds / run.seconds
        ratios.append((fewer, sooner, plain_search.seconds / search.seconds))
        print_row(
            name,
            f"{plain.passes:,}",
            f"×{fewer:.1f}",
            f"×{sooner:.1f}",
            f"{run.objective - plain.objective:+z.2f}",
            f"×{ratios[-1][2]:.1f}",
            f"{search.objective - plain_search.objective:+z.2f}",
        )
    fewer, sooner, default = map(geometric_mean, zip(*ratios, strict=True))
    print_row("geometric mean", "", f"×{fewer:.2f}", f"×{sooner:.2f}", "", f"×{default:.2f}", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--draw", type=int, default=1, help="of the generated tables")
    parser.add_argument("--only", default="", help="a pattern that the table's name must hold")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for title, gap in (("Overlapping", OVERLAPPING), ("Well separated", SEPARATED)):
        print(f"\n{title}\n")
        report(cases(arguments.rows, gap, np.random.default_rng(arguments.draw)), arguments.only)


if __name__ == "__main__":
    main()
