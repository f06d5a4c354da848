"""Getting off the saddles where components have merged or lost all their rows.

There the gain of an iteration is tiny although the fit is far from an optimum, and for Gaussians
the saddle is flat to high order, so a small nudge does not help. The rows are dealt out afresh.
"""

import numpy as np

from qdqaem.annealing import anneal
from qdqaem.arrays import Array
from qdqaem.backends.exact import ExactBackend
from qdqaem.data.rows import MemoryRows
from qdqaem.families.base import Family, Parameters
from qdqaem.problem import Problem
from qdqaem.search.starts import from_responsibilities, kmeans_centres, shares_by_distance

# Components whose responsibilities have a larger cosine are about 0.2 standard deviations apart.
_MERGED = 0.98
_TRIAL_ITERATIONS = 40


def escape_saddle(family: Family, sample: MemoryRows, parameters: Parameters) -> Parameters | None:
    """Better parameters with merged and empty components set apart, or None if there are none."""
    if family.mixing.prunes:
        return None
    block, backend = sample.whole, ExactBackend()
    weights = backend.weights(family.energies(block.values, parameters), beta=1.0, gamma=0.0)
    shares = weights.responsibilities
    overlaps = block.weighted(shares).T @ shares
    norms = np.sqrt(np.diag(overlaps))
    merged = overlaps > _MERGED * np.outer(norms, norms)
    empty = family.counts(parameters) < 0.01
    if not (empty.any() or np.triu(merged, 1).any()):
        return None

    from scipy.sparse.csgraph import connected_components

    features = family.features(block.values)
    groups = connected_components(merged)[1]
    if empty.any():
        groups[empty] = groups[_scatter(features, block.weighted(shares)).argmax()]
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = groups == group
        pooled = shares[:, members].sum(axis=1, keepdims=True)
        mass = block.weighted(pooled)[:, 0]
        if np.count_nonzero(mass) >= members.sum():
            centres = kmeans_centres(features, mass, members.sum(), np.random.default_rng(0))
            shares[:, members] = pooled * shares_by_distance(features, centres, block.weight)

    start = from_responsibilities(family, block, shares)
    trial = anneal(Problem(sample, family, backend), start, max_iter=_TRIAL_ITERATIONS, tol=0.0)
    before = block.total(weights.log_partition) + family.log_prior(parameters)
    return trial.parameters if trial.objective > before + 1e-6 else None


def _scatter(features: Array, mass: Array) -> Array:
    """(K,), each component's weighted sum of squared distances from its centre."""
    counts = np.maximum(mass.sum(axis=0), 1e-300)
    return (features**2).sum(axis=1) @ mass - ((mass.T @ features) ** 2).sum(axis=1) / counts
