"""k-means for starts. scikit-learn's takes a second to import, and milliseconds to check input."""

import numpy as np

from qdqaem.arrays import Array

_MOST_ITERATIONS = 20
# scikit-learn's `max_iter` and `tol`.
_PEER_ITERATIONS, _PEER_TOLERANCE = 300, 1e-4
# With more distances than this, its compiled loops pay for their import.
_MOST_DISTANCES = 200_000

_Random = np.random.Generator | np.random.RandomState


def pick(rng: _Random, odds: Array, size: int | None = None) -> np.ndarray:
    """Random indices, as likely as `odds`. `rng.choice` takes five times as long."""
    cumulative = odds.cumsum()
    return cumulative[:-1].searchsorted(rng.random(size) * cumulative[-1], side="right")


def squared_distances(features: Array, centres: Array) -> Array:
    """(K, N), from each of `centres` (K, F) to each row of `features` (N, F)."""
    distances = (-2 * centres) @ features.T
    distances += np.einsum("ij,ij->i", features, features)
    distances += np.einsum("ij,ij->i", centres, centres)[:, None]
    # Rounding must not choose between centres that are equally far, as on a lattice.
    distances += 1e-9 * np.arange(1.0, len(centres) + 1)[:, None]
    return np.abs(distances, out=distances)


def kmeans_plusplus(features: Array, odds: Array, count: int, rng: _Random) -> tuple[Array, bool]:
    """(K, F) greedy k-means++ centres for rows of weight `odds`, and whether a choice was tied."""
    chosen, tied = [pick(rng, odds)], False
    nearest = squared_distances(features, features[chosen])[0]
    for _ in range(count - 1):
        trials = pick(rng, odds * nearest, 2 + int(np.log(count)))
        distances = np.minimum(squared_distances(features, features[trials]), nearest)
        costs = distances @ odds
        best = costs.argmin()
        tied |= len(set(trials[costs < costs[best] + 1e-7 * odds.sum()])) > 1
        chosen.append(trials[best])
        nearest = distances[best]
    return features[chosen], tied


def lloyd(features: Array, odds: Array, centres: Array) -> Array:
    """The centres after Lloyd's iterations. One that loses all its rows stays where it is."""
    labels, numbers = None, np.arange(len(centres))[:, None]
    for _ in range(_MOST_ITERATIONS):
        labels, before = squared_distances(features, centres).argmin(axis=0), labels
        if before is not None and odds @ (labels != before) <= 1e-3 * odds.sum():
            break
        centres = _centres(features, (labels == numbers) * odds, centres)
    return centres


def seeded_kmeans(features: Array, odds: Array, count: int, seed: int) -> Array:
    """The centres that scikit-learn's `KMeans` finds from this seed, to rounding.

    They must be the same, or a run that was cut short on a device would not find its checkpoint.
    """
    if len(features) * count <= _MOST_DISTANCES:
        centres, tied = kmeans_plusplus(features, odds, count, np.random.RandomState(seed))
        tolerance = _PEER_TOLERANCE * features.var(axis=0).mean()
        for _ in range(_PEER_ITERATIONS):
            distances = squared_distances(features, centres)
            members = distances < distances.min(axis=0) + 1e-8 * count
            if tied or np.count_nonzero(members) > len(features) or not (members @ odds).all():
                break  # scikit-learn settles ties and empty clusters in its own way.
            centres, before = _centres(features, members * odds, centres), centres
            if np.square(centres - before).sum() <= tolerance:
                return centres
    from sklearn.cluster import KMeans

    model = KMeans(count, n_init=1, random_state=seed)
    return model.fit(features, sample_weight=odds).cluster_centers_


def _centres(features: Array, members: Array, before: Array) -> Array:
    """From the rows' weights in each cluster, (K, N)."""
    sizes = members.sum(axis=1, keepdims=True)
    return np.divide(members @ features, sizes, out=before.copy(), where=sizes > 0)
