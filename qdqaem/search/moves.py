"""Ways from an optimum to a new start. Each edits responsibilities, so it suits any family."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import expit

from qdqaem.arrays import Array
from qdqaem.families.base import Parameters
from qdqaem.search.seeds import draw_seeds, likeliest_seed
from qdqaem.search.terrain import Terrain

# Every component keeps this share of every row, so that no move leaves one empty.
_TRACE = 1e-12
# A component whose peak log-density is this far above the median one's may have collapsed.
_SPIKE = 4.0
_WITHERED = 0.25


def relocate(terrain: Terrain, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Move a component that is little missed to where a new one would gain most."""
    energies = terrain.energies(fit)
    weights = terrain.weights(energies)
    seed = likeliest_seed(terrain, rng, fit, weights.log_partition)
    moved = _dispensable(terrain, rng, weights.responsibilities)
    return _with_seed(terrain, fit, energies, moved, seed)


def swap(terrain: Terrain, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Move any component to any place."""
    moved = int(rng.integers(terrain.n_components))
    return _with_seed(terrain, fit, terrain.energies(fit), moved, draw_seeds(terrain, rng, 1)[:, 0])


def merge_and_split(terrain: Terrain, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Give a component's rows to its neighbours, and use it to halve another."""
    energies = terrain.energies(fit)
    freed = _dispensable(terrain, rng, terrain.weights(energies).responsibilities)
    shares = _without(terrain, energies, freed)
    _halve(terrain, rng, shares, _large(terrain, rng, shares, freed), freed)
    return _start(terrain, shares, fit)


def suspects(terrain: Terrain, fit: Parameters) -> tuple[np.ndarray, int]:
    """The components, likeliest to be a flaw first, and how many of them look like one.

    A family does not say where a flaw lies, but it is mostly in a tiny component or a spike.
    """
    n_rows, n_features = terrain.features.shape
    sizes = fit["weights"] + _TRACE
    peaks = -_finite(terrain.energies(fit)).min(axis=0) - np.log(sizes)
    heights = (peaks - np.quantile(peaks, 0.5, method="lower")).round(4)
    heights[sizes * n_rows < min(n_features + 0.99, 0.49 * n_rows / len(sizes))] = np.inf
    count = np.clip(np.count_nonzero(heights > _SPIKE), 1, max(len(sizes) - 1, 1))
    return np.argsort(-heights, kind="stable"), int(count)


def repair(terrain: Terrain, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Use the suspect components of a flawed fit, and maybe a few more, to halve large ones."""
    order, count = suspects(terrain, fit)
    freed = order[: min(count + rng.geometric(0.4) - 1, len(order) - 1)]
    return _reused(terrain, rng, fit, freed)


def prune(
    terrain: Terrain, rng: np.random.Generator, fit: Parameters, polished: Parameters
) -> Parameters:
    """The same for those that lost most of their weight on all rows, having fitted only noise."""
    withered = polished["weights"] < _WITHERED * fit["weights"]
    return _reused(terrain, rng, polished, np.flatnonzero(withered))


def resplit(terrain: Terrain, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Merge two overlapping components, and part them another way."""
    shares = terrain.weights(terrain.energies(fit)).responsibilities.copy(order="F")
    closeness = np.triu(np.sqrt(_overlaps(terrain, shares, shares)) + 1e-6, 1)
    pair = rng.choice(closeness.size, p=closeness.ravel() / closeness.sum())
    kept, freed = divmod(int(pair), len(closeness))
    shares[:, kept] += shares[:, freed]
    _halve(terrain, rng, shares, kept, freed)
    return _start(terrain, shares, fit)


def reorder(terrain: Terrain, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """The same fit with other neighbours in the mixer, so that annealing it takes a new path."""
    shares = terrain.weights(terrain.energies(fit)).responsibilities
    return _start(terrain, shares[:, rng.permutation(terrain.n_components)], fit)


def cross(
    terrain: Terrain, rng: np.random.Generator, fit: Parameters, other: Parameters
) -> Parameters:
    """Pair off the components of two fits, and take each side of a random plane from one."""
    energies, others = terrain.energies(fit), terrain.energies(other)
    shares = terrain.weights(energies).responsibilities
    overlaps = _overlaps(terrain, shares, terrain.weights(others).responsibilities)
    partners = linear_sum_assignment(overlaps.round(6), maximize=True)[1]
    height = terrain.features @ rng.normal(size=terrain.features.shape[1])
    heights = (terrain.chances * height) @ shares / (terrain.chances @ shares + _TRACE)
    taken = np.argsort(heights.round(6), kind="stable")[: rng.integers(1, len(heights))]
    mixed = _finite(energies)
    mixed[:, taken] = others[:, partners[taken]]
    return _start(terrain, terrain.weights(mixed).responsibilities, fit)


def _start(terrain: Terrain, shares: Array, near: Parameters) -> Parameters:
    return terrain.m_step(shares + _TRACE, near)


def _reused(
    terrain: Terrain, rng: np.random.Generator, fit: Parameters, freed: np.ndarray
) -> Parameters:
    shares = _without(terrain, terrain.energies(fit), freed)
    for component in freed:
        _halve(terrain, rng, shares, _large(terrain, rng, shares, component, 3), component)
    return _start(terrain, shares, fit)


def _with_seed(
    terrain: Terrain, fit: Parameters, energies: Array, moved: int, seed: Array
) -> Parameters:
    shares = _without(terrain, energies, moved) * (1 - seed[:, None])
    shares[:, moved] = seed
    return _start(terrain, shares, fit)


def _finite(energies: Array) -> Array:
    """A copy in which no row is impossible, whichever components are taken away."""
    return np.minimum(energies, 1e30, order="F")


def _without(terrain: Terrain, energies: Array, removed: int | np.ndarray) -> Array:
    """(N, K) responsibilities once the other components have taken over the rows of `removed`."""
    energies = _finite(energies)
    energies[:, removed] = np.inf
    return terrain.weights(energies).responsibilities.copy(order="F")


def _dispensable(terrain: Terrain, rng: np.random.Generator, shares: Array) -> int:
    """A random component, likelier the less the fit would lose without it."""
    sizes = terrain.chances @ shares
    losses = np.log1p(1e-9 - sizes) - terrain.chances @ np.log(1 + 1e-6 - shares)
    chances = 1 / np.arange(1, len(sizes) + 1)
    return int(rng.choice(np.argsort(losses.round(8), kind="stable"), p=chances / chances.sum()))


def _large(
    terrain: Terrain, rng: np.random.Generator, shares: Array, other_than: int, power: int = 1
) -> int:
    """A random component, likelier the more rows it has."""
    sizes = (terrain.chances @ shares + _TRACE) ** power
    sizes[other_than] = 0.0
    return int(rng.choice(len(sizes), p=sizes / sizes.sum()))


def _overlaps(terrain: Terrain, shares: Array, others: Array) -> Array:
    """(K, K), the cosines between the columns of two tables of responsibilities."""
    norms = [np.sqrt(terrain.chances @ table**2) + _TRACE for table in (shares, others)]
    return (shares * terrain.chances[:, None]).T @ others / np.outer(*norms)


def _halve(
    terrain: Terrain, rng: np.random.Generator, shares: Array, kept: int, freed: int
) -> None:
    """Deal the rows of `kept` between it and `freed`: across a plane, or as core and halo."""
    pooled = shares[:, kept].copy()
    mass = terrain.chances * (pooled + _TRACE)
    mass /= mass.sum()
    centred = terrain.features - mass @ terrain.features
    kind = rng.random()
    if kind < 0.2:
        height = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    else:
        height = centred @ rng.normal(size=centred.shape[1])
        if kind < 0.6:
            # Two steps of power iteration turn the plane across the long axis.
            for _ in range(2):
                height = centred @ ((mass * height) @ centred)
    height -= mass @ height
    # The edge is soft, so that rounding cannot move a row from one side to the other.
    side = expit(8 * height / (np.sqrt(mass @ height**2) + 1e-100))
    shares[:, kept], shares[:, freed] = pooled * side, pooled * (1 - side)
