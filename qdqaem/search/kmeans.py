"""k-means for the search's many starts. scikit-learn's takes milliseconds to check its input."""

import numpy as np

from qdqaem.arrays import Array

_MOST_ITERATIONS = 20


def pick(rng: np.random.Generator, odds: Array, size: int | None = None) -> np.ndarray:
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


def kmeans_plusplus(features: Array, odds: Array, count: int, rng: np.random.Generator) -> Array:
    """(K, F) centres by greedy k-means++ seeding, for rows with the weights `odds`."""
    chosen = [pick(rng, odds)]
    nearest = squared_distances(features, features[chosen])[0]
    for _ in range(count - 1):
        trials = pick(rng, odds * nearest, 2 + int(np.log(count)))
        distances = np.minimum(squared_distances(features, features[trials]), nearest)
        best = (distances @ odds).argmin()
        chosen.append(trials[best])
        nearest = distances[best]
    return features[chosen]


def lloyd(features: Array, odds: Array, centres: Array) -> Array:
    """The centres after Lloyd's iterations. One that loses all its rows stays where it is."""
    labels, numbers = None, np.arange(len(centres))[:, None]
    for _ in range(_MOST_ITERATIONS):
        labels, before = squared_distances(features, centres).argmin(axis=0), labels
        if before is not None and odds @ (labels != before) <= 1e-3 * odds.sum():
            break
        members = (labels == numbers) * odds
        sizes = members.sum(axis=1, keepdims=True)
        centres = np.divide(members @ features, sizes, out=centres.copy(), where=sizes > 0)
    return centres
