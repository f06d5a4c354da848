"""Starting parameters for any family, each made by an M step from a partition of the rows."""

import warnings

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block
from qdqaem.families.base import Family, Parameters

START_NAMES = ("kmeans", "k-means++", "random", "random_from_data")


def from_responsibilities(
    family: Family, block: Block, responsibilities: Array, near: Parameters | None = None
) -> Parameters:
    """The M step for (N, K) responsibilities. `near` fills missing cells and centres the sums."""
    weighted = block.weighted(responsibilities)
    if near is None:
        neutral = family.initial(responsibilities.shape[1])
        near = from_responsibilities(family, block, responsibilities, neutral)
    return family.update(family.statistics(block.values, weighted, near), near)


def shares_by_distance(features: Array, centres: Array, weight: Array | None) -> Array:
    """(N, K) responsibilities that give each row to its nearest centre.

    Every centre also gets about one row's worth from its neighbourhood, so that none starts with
    a singular covariance or a probability of exactly 0.
    """
    distances = np.stack([((features - centre) ** 2).sum(axis=1) for centre in centres]).T
    nearest, rows = distances.argmin(axis=1), np.arange(len(features))
    typical = np.median(distances[rows, nearest]) or distances.mean() or 1.0
    shares = 1 / (1 + distances / typical)
    shares /= max(len(features), 0 if weight is None else weight.sum())
    shares[rows, nearest] += 1
    return shares / shares.sum(axis=1, keepdims=True)


def kmeans_centres(
    features: Array, weight: Array | None, n_centres: int, rng: np.random.Generator
) -> Array:
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        # Rows that differ only in their missing cells can coincide here.
        warnings.simplefilter("ignore", ConvergenceWarning)
        kmeans = KMeans(n_centres, n_init=1, random_state=int(rng.integers(2**31)))
        return kmeans.fit(features, sample_weight=weight).cluster_centers_


def draw_start(
    name: str, family: Family, block: Block, n_components: int, rng: np.random.Generator
) -> Parameters:
    """A start of one of the kinds in `START_NAMES`, which mean what they do in scikit-learn."""
    if name == "random":
        shares = rng.uniform(size=(len(block.values), n_components))
        return from_responsibilities(family, block, shares / shares.sum(axis=1, keepdims=True))
    features = family.features(block.values)
    if name == "kmeans":
        centres = kmeans_centres(features, block.weight, n_components, rng)
    elif name == "k-means++":
        from sklearn.cluster import kmeans_plusplus

        seed = int(rng.integers(2**31))
        centres, _ = kmeans_plusplus(
            features, n_components, sample_weight=block.weight, random_state=seed
        )
    else:
        chances = None if block.weight is None else block.weight / block.weight.sum()
        centres = rng.choice(features, n_components, replace=False, p=chances)
    return from_responsibilities(family, block, shares_by_distance(features, centres, block.weight))


def start_around(family: Family, block: Block, means: Array) -> Parameters:
    """A start whose components hold the rows nearest to each of `means` (K, D)."""
    shares = shares_by_distance(family.features(block.values), family.features(means), block.weight)
    return from_responsibilities(family, block, shares)
