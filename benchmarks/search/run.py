"""Measure how often, and how soon, each method reaches the best-known optimum.

    python benchmarks/search/run.py DATA RESULTS.jsonl [--draw 1] [--only PATTERN] [--seeds 20]

DATA holds best-known.csv and benchmarks/*.csv. Each measurement is appended to RESULTS as it ends,
and a second call goes on where the first stopped. report.py makes the table. Everything runs on one
thread and is timed in CPU seconds; the peers get the median time of the default fit.
"""

import argparse
import json
import math
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from time import process_time
from typing import Any

import numpy as np
import peers
import sklearn.mixture
from judging import Fit
from sklearn.metrics import adjusted_rand_score
from tables import Table, generated_tables, public_tables
from threadpoolctl import threadpool_limits

import qdqaem
from qdqaem.annealing import Step
from qdqaem.parallel import thread_limit

Record = dict[str, Any]

ALGORITHMS = ("dqaem", "em", "dsaem")
STREAMS = {"random swap": peers.random_swap, "annealing alone": peers.annealing_alone}
SKLEARN_STARTS = ("kmeans", "random_from_data")
_REFERENCE_SECONDS = 4.0
_REFERENCE_SEED = 1000
# scikit-learn's restarts are pooled for this many times the budget, and at least so many of them.
_POOL_BUDGETS, _LEAST_RESTARTS = 2, 4


class Results:
    """The measurements so far, by table, method and seed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = path.read_text().splitlines() if path.exists() else []
        records = map(json.loads, lines)
        self.records = {(each["table"], each["method"], each["seed"]): each for each in records}

    def measured(
        self, table: Table, method: str, seed: int, measure: Callable[[], Record]
    ) -> Record:
        key = (table.name, method, seed)
        if key not in self.records:
            self.records[key] = {"table": table.name, "method": method, "seed": seed, **measure()}
            with open(self.path, "a") as file:
                print(json.dumps(self.records[key]), file=file)
        return self.records[key]


def timed(fits: Iterator[Fit], table: Table) -> Iterator[tuple[float, float]]:
    """Each fit's seconds and score. The scoring is off the clock."""
    previous, score = None, -math.inf
    while True:
        began = process_time()
        fit = next(fits)
        seconds = process_time() - began
        if previous is None or fit.means is not previous.means:
            previous, score = fit, fit.score(table.values)
        yield seconds, score


def pool(fits: Iterator[Fit], table: Table, seconds: float, least: int = 1) -> Record:
    runs: list[tuple[float, float]] = []
    for run in timed(fits, table):
        runs.append(run)
        seconds -= run[0]
        if seconds < 0 and len(runs) >= least:
            break
    return {"runs": runs}


def reference(table: Table) -> Record:
    """The best-known fit. For a generated table it is found without the search, like the others."""
    size = {"rows": len(table.values), "tolerance": table.tolerance}
    if table.truth is None:
        return size | {"score": table.best_known}
    truth = Fit(table.truth.weights, table.truth.means, table.truth.covariances)
    given = {f"{name}_init": values for name, values in truth._asdict().items()}
    model = qdqaem.GaussianMixture(table.n_components, algorithm="em", **given).fit(table.values)
    scores = [Fit.of_model(model).score(table.values)]
    for stream in STREAMS.values():
        runs = pool(stream(table, _REFERENCE_SEED), table, _REFERENCE_SECONDS)["runs"]
        scores += [score for _, score in runs]
    return size | {"score": max(scores)} | against_truth(truth, table)


def against_truth(fit: Fit, table: Table) -> Record:
    if table.truth is None:
        return {}
    held_out = table.truth.held_out
    labels = fit.log_joint(table.values).argmax(axis=0)
    return {
        "held_out": fit.log_likelihood(held_out) / len(held_out),
        "ari": adjusted_rand_score(table.truth.labels, labels),
    }


def default_fit(estimator: Callable[..., Any], table: Table, seed: int) -> Record:
    began = process_time()
    model = estimator(table.n_components, random_state=seed).fit(table.values)
    seconds, fit = process_time() - began, Fit.of_model(model)
    return {"seconds": seconds, "score": fit.score(table.values)} | against_truth(fit, table)


def stream_to_target(fits: Iterator[Fit], table: Table, target: float, budget: float) -> Record:
    """Seconds until a fit reaches the target, or infinity. The first fit always gets to finish."""
    spent = 0.0
    for seconds, score in timed(fits, table):
        spent += seconds
        if score >= target or spent > budget:
            break
    return {"seconds": spent if score >= target else math.inf}


def search_to_target(algorithm: str, table: Table, seed: int, target: float) -> Record:
    """The same for the search, with twice the effort so that it does not stop before its time."""
    reached = math.inf

    def watch(step: Step) -> None:
        nonlocal reached
        assert step.parameters is not None
        promising = (step.beta, step.gamma) == (1, 0) and step.free_energy >= target
        if promising and Fit.of_parameters(step.parameters).score(table.values) >= target:
            reached = process_time() - began
            raise StopIteration

    model = qdqaem.GaussianMixture(
        table.n_components,
        algorithm=algorithm,
        effort=2,
        accelerate=True,
        callback=watch,
        random_state=seed,
    )
    began = process_time()
    model.fit(table.values)
    return {"seconds": reached}


def measure(results: Results, table: Table, seeds: int, peer_seeds: int) -> None:
    measured = partial(results.measured, table)
    target = measured("reference", 0, partial(reference, table))["score"] - table.tolerance
    budget = median(
        measured("default", seed, partial(default_fit, qdqaem.GaussianMixture, table, seed))[
            "seconds"
        ]
        for seed in range(seeds)
    )
    for seed in range(peer_seeds):
        if table.truth is not None:
            estimator = sklearn.mixture.GaussianMixture
            measured("scikit-learn default", seed, partial(default_fit, estimator, table, seed))
        for algorithm in ALGORITHMS:
            measured(algorithm, seed, partial(search_to_target, algorithm, table, seed, target))
        for name, stream in STREAMS.items():
            measured(
                name, seed, partial(stream_to_target, stream(table, seed), table, target, budget)
            )
    for start in SKLEARN_STARTS if peer_seeds else ():
        restarts = peers.scikit_learn(table, 0, start)
        measured(start, 0, partial(pool, restarts, table, _POOL_BUDGETS * budget, _LEAST_RESTARTS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("--draw", type=int, default=1, help="of generated tables; 0 was tuned on")
    parser.add_argument("--only", default="", help="a pattern that the table's name must hold")
    parser.add_argument("--seeds", type=int, default=20, help="for the default fit")
    parser.add_argument("--peer-seeds", type=int, default=5, help="for peers and the ablation")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    results = Results(arguments.results)
    # Loads the compiled kernels before anything is timed.
    qdqaem.GaussianMixture(3).fit(np.random.default_rng(0).normal(size=(50, 2)))
    for table in public_tables(arguments.data) + generated_tables(arguments.draw):
        if re.search(arguments.only, table.name):
            with threadpool_limits(1), thread_limit(1):
                measure(results, table, arguments.seeds, arguments.peer_seeds)
            print(table.name, flush=True)


if __name__ == "__main__":
    main()
