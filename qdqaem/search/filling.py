"""Making every component the likeliest one for some row, where the user wants exactly K clusters.

Rows that support fewer clusters leave components empty or equal, and soft iterations would bring
them back there. So the rows are assigned outright, as in k-means.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from qdqaem.arrays import Array
from qdqaem.backends.exact import ExactBackend
from qdqaem.data.rows import Block
from qdqaem.families.base import Family, Parameters
from qdqaem.search.starts import from_responsibilities, kmeans_centres
from qdqaem.search.task import FitResult, Task

_MOST_ROUNDS = 20


def with_all_clusters(
    task: Task, result: FitResult, count: int, stiffer: Iterable[Family] = ()
) -> tuple[FitResult, str | None]:
    """Split clusters until `predict` gives `count` labels. Also says what it did, if anything.

    Args:
        stiffer: Families with other priors, for M steps where the task's own keep a cluster empty.
    """
    own, sample = task.problem.family, task.sample.whole
    states = np.unique(_likeliest(own, result.parameters, sample.values))
    if (supported := np.count_nonzero(states < count)) == count:
        return result, None
    finding = f"the rows support only {supported} of the {count} clusters"
    scale = own.summary.total_weight / sample.row_weights.sum()
    block = Block(sample.values, sample.row_weights * scale)
    for family in chain([own], stiffer):
        if (parameters := _filled(family, own, result.parameters, block, count)) is not None:
            problem = replace(task.problem, family=family, backend=ExactBackend())
            objective = problem.log_likelihood(parameters)
            means = "" if family is own else ", with the priors set aside"
            split = replace(result, parameters=parameters, objective=objective)
            return split, f"{finding}, and some were split{means}"
    return result, f"{finding}, and no more could be set apart"


def _filled(
    family: Family, predictor: Family, parameters: Parameters, block: Block, count: int
) -> Parameters | None:
    """Parameters under which each of the first `count` states wins a row, if any are found."""
    features, n_states = family.features(block.values), len(parameters["weights"])
    states, found = _likeliest(predictor, parameters, block.values), None
    if family is not predictor:  # The priors that are set aside may have given the noise its rows.
        states[states >= count] = 0
    for _ in range(_MOST_ROUNDS):
        for empty in np.setdiff1d(np.arange(count), states).tolist():
            states[_half_of_widest(features, block.row_weights, states, count)] = empty
        parameters = from_responsibilities(family, block, np.eye(n_states)[states])
        assigned, states = states, _likeliest(predictor, parameters, block.values)
        if np.isin(np.arange(count), states).all():
            found = parameters
        if np.array_equal(states, assigned):
            break
    return found


def _likeliest(family: Family, parameters: Parameters, rows: Array) -> np.ndarray:
    family, parameters = family.predictive(parameters)
    return family.energies(rows, parameters).argmin(axis=1)


def _half_of_widest(features: Array, weight: Array, states: np.ndarray, count: int) -> np.ndarray:
    """The rows on one side when the cluster with the most scatter is cut in two."""

    def scatter(rows: np.ndarray) -> float:
        centred = features[rows] - np.average(features[rows], axis=0, weights=weight[rows])
        return float(weight[rows] @ (centred**2).sum(axis=1))

    clusters = [rows for k in range(count) if len(rows := np.flatnonzero(states == k)) > 1]
    rows = max(clusters, key=scatter, default=np.flatnonzero(states >= count))
    if len(rows) < 2:
        return rows
    centres = kmeans_centres(features[rows], weight[rows], 2, np.random.default_rng(0))
    distances = ((features[rows, None] - centres) ** 2).sum(axis=2)
    return rows[distances[:, 1] < distances[:, 0]]
