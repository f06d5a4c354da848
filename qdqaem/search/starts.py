"""Starting parameters for any family, each made by an M step from a partition of the rows."""

from functools import partial

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block
from qdqaem.errors import InputError
from qdqaem.families.base import Family, Parameters
from qdqaem.problem import checked_update
from qdqaem.search import kmeans

START_NAMES = ("kmeans", "k-means++", "random", "random_from_data", "box")


def from_responsibilities(
    family: Family, block: Block, responsibilities: Array, near: Parameters | None = None
) -> Parameters:
    """The M step for (N, K) responsibilities. `near` fills missing cells and centres the sums."""
    weighted = block.weighted(responsibilities)
    if near is None:
        neutral = family.initial(responsibilities.shape[1])
        near = from_responsibilities(family, block, responsibilities, neutral)
    return checked_update(family, family.statistics(block.values, weighted, near), near)


def shares_by_distance(features: Array, centres: Array, weight: Array | None) -> Array:
    """(N, K) responsibilities that give each row to its nearest centre.

    Every centre also gets about one row's worth from its neighbourhood, so that none starts with
    a singular covariance or a probability of exactly 0.
    """
    distances = np.stack([((features - centre) ** 2).sum(axis=1) for centre in centres])
    return _shares(distances, weight)


def _shares(distances: Array, weight: Array | None) -> Array:
    """From squared `distances` (K, N)."""
    n_rows = distances.shape[1]
    nearest = distances.argmin(axis=0), np.arange(n_rows)
    middle = np.sort(distances[nearest])[(n_rows - 1) // 2 : n_rows // 2 + 1]
    typical = (middle[0] + middle[-1]) / 2 or distances.mean() or 1.0
    shares = typical / max(n_rows, 0 if weight is None else weight.sum()) / (typical + distances)
    shares[nearest] += 1
    shares /= shares.sum(axis=0)
    return shares.T


def quick_partition(
    name: str, features: Array, block: Block, n_components: int, rng: np.random.Generator
) -> Array:
    """(N, K) responsibilities for a start of any kind but "box"."""
    if name == "random":
        shares = rng.random((n_components, len(features)))
        return (shares / shares.sum(axis=0)).T
    odds = block.row_weights
    if name == "random_from_data":
        # The smallest of these keys are a weighted sample without replacement.
        keys = rng.exponential(size=len(odds)) / odds
        centres = features[keys.argsort()[np.arange(n_components) % len(keys)]]
    else:
        centres, _ = kmeans.kmeans_plusplus(features, odds, n_components, rng)
    if name == "kmeans":
        centres = kmeans.lloyd(features, odds, centres)
    # The offset keeps rounding from deciding the typical distance where most rows are centres.
    return _shares(kmeans.squared_distances(features, centres) + 1e-3, block.weight)


def quick_draw(
    name: str, rng: np.random.Generator, family: Family, block: Block, n_components: int
) -> Parameters:
    """A start for `Family.start` that is not bound to scikit-learn's random numbers."""
    if name == "box":
        return box_start(family, n_components, rng)
    shares = quick_partition(name, family.features(block.values), block, n_components, rng)
    return from_responsibilities(family, block, shares)


def kmeans_centres(
    features: Array, weight: Array | None, n_centres: int, rng: np.random.Generator
) -> Array:
    distinct, seed = np.unique(features, axis=0), int(rng.integers(2**31))
    if len(distinct) < n_centres:  # Rows that differ only in their missing cells coincide here.
        return np.resize(distinct, (n_centres, features.shape[1]))
    odds = np.ones(len(features)) if weight is None else weight
    return kmeans.seeded_kmeans(features, odds, n_centres, seed)


def draw_start(
    name: str, family: Family, block: Block, n_components: int, rng: np.random.Generator
) -> Parameters:
    """A start of one of the kinds in `START_NAMES`. All but "box" are scikit-learn's."""
    return family.start(partial(_draw, name, rng), block, n_components)


def _draw(
    name: str, rng: np.random.Generator, family: Family, block: Block, n_components: int
) -> Parameters:
    if name == "box":
        return box_start(family, n_components, rng)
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


def box_start(family: Family, n_components: int, rng: np.random.Generator) -> Parameters:
    """Means uniform in the table's bounding box, unit covariances and equal weights.

    It is the M step on points at ±√D along each axis from each mean, which have those moments.
    """
    if "means" not in family.initial(n_components):
        raise InputError(
            f"init_params is 'box', but the {family.name} family has no means and covariances to "
            f"place in one; choose one of {', '.join(START_NAMES[:-1])}"
        )
    summary, n_columns = family.summary, len(family.summary.mean)
    means = rng.uniform(summary.minimum, summary.maximum, (n_components, n_columns))
    offsets = np.sqrt(n_columns) * np.vstack([np.eye(n_columns), -np.eye(n_columns)])
    points = np.asfortranarray((means[:, None] + offsets).reshape(-1, n_columns))
    block = Block(points, np.full(len(points), summary.total_weight / len(points)))
    return from_responsibilities(family, block, np.eye(n_components).repeat(len(offsets), axis=0))


def start_around(family: Family, block: Block, means: Array) -> Parameters:
    """A start whose components hold the rows nearest to each of `means` (K, D)."""
    shares = shares_by_distance(family.features(block.values), family.features(means), block.weight)
    return from_responsibilities(family, block, shares)
