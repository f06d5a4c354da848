"""What the search is measured against. Each peer is an endless stream of finished fits."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import sklearn.mixture
from judging import Fit
from tables import Table

import qdqaem
from qdqaem.annealing import anneal
from qdqaem.estimators.base import task_and_start

TIGHT = 1e-6
MOST_ITERATIONS = 1000


def scikit_learn(table: Table, seed: int, init_params: str) -> Iterator[Fit]:
    """Restarts of scikit-learn's EM with a tight tolerance."""
    model = sklearn.mixture.GaussianMixture(
        table.n_components,
        init_params=init_params,
        tol=TIGHT,
        max_iter=MOST_ITERATIONS,
        random_state=np.random.RandomState(seed),
    )
    while True:
        yield Fit.of_model(model.fit(table.values))


def random_swap(table: Table, seed: int) -> Iterator[Fit]:
    """Random swap EM (Zhao et al. 2012): move a component to a random row, run EM, keep if better.

    It runs on this package's compiled EM, so that only the strategy differs from the search.
    """
    rng = np.random.default_rng(seed)
    model = qdqaem.GaussianMixture(table.n_components, search=None, random_state=seed)
    task, start = task_and_start(model, table.values)
    best, best_rank = start, (False, -np.inf)
    while True:
        run = anneal(task.problem, start, max_iter=MOST_ITERATIONS, tol=TIGHT, accelerate=True)
        fit = Fit.of_parameters(run.parameters)
        if (rank := (fit.is_sound(table.values), run.log_likelihood)) > best_rank:
            best, best_rank = run.parameters, rank
            yield fit
        else:
            yield Fit.of_parameters(best)
        means = best["means"].copy()
        means[rng.integers(len(means))] = rng.choice(table.values)
        start = best | {"means": means}


def annealing_alone(table: Table, seed: int) -> Iterator[Fit]:
    """Restarts of the paper's single annealed run, from k-means and from random rows in turn."""
    rng = np.random.default_rng(seed)
    for init_params in cycle(("kmeans", "random_from_data")):
        model = qdqaem.GaussianMixture(
            table.n_components,
            search=None,
            init_params=init_params,
            tol=TIGHT,
            accelerate=True,
            random_state=rng,
        )
        yield Fit.of_model(model.fit(table.values))
