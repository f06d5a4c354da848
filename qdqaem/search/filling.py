"""Making every component the likeliest one for some row, where the user wants exactly K clusters.

Rows that support fewer clusters leave components empty or equal, and soft iterations would bring
them back there. So the rows are assigned outright, as in k-means.
"""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block
from qdqaem.families.base import Family, Parameters
from qdqaem.search.starts import from_responsibilities, kmeans_centres

_MOST_ROUNDS = 20


def n_clusters(family: Family, parameters: Parameters, rows: Array) -> int:
    """The number of labels, the noise's aside, that `predict` gives these rows."""
    states = np.unique(_likeliest(family, parameters, rows))
    return int((family.mixing.labels(states, len(parameters["weights"])) >= 0).sum())


def filled(family: Family, parameters: Parameters, block: Block, count: int) -> Parameters | None:
    """Parameters under which each of the first `count` states wins a row, if any are found.

    The block's weights add up to the table's.
    """
    features, n_states = family.features(block.values), len(parameters["weights"])
    states, found = _likeliest(family, parameters, block.values), None
    for _ in range(_MOST_ROUNDS):
        for empty in np.setdiff1d(np.arange(count), states).tolist():
            states[_half_of_widest(features, block.row_weights, states, count)] = empty
        parameters = from_responsibilities(family, block, np.eye(n_states)[states])
        assigned, states = states, _likeliest(family, parameters, block.values)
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
