"""Ways from an optimum to a new start. Each edits responsibilities, so it suits any family."""

import numpy as np
from scipy.special import expit

from qdqaem.arrays import Array
from qdqaem.families.base import Family, Parameters
from qdqaem.problem import checked_energies
from qdqaem.search.insertion import draw_seeds, likeliest_seed
from qdqaem.search.kmeans import pick
from qdqaem.search.subproblem import Subproblem

# Every component keeps this share of every row, so that no move leaves one empty.
_TRACE = 1e-12
# A component whose peak log-density is this far above the median one's may have collapsed.
_SPIKE = 4.0
_WITHERED = 0.25


def relocate(subproblem: Subproblem, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Move a component that is little missed to where a new one would gain most."""
    energies = subproblem.energies(fit)
    weights = subproblem.weights(energies)
    seed = likeliest_seed(subproblem, rng, fit, weights.log_partition)
    moved = _dispensable(subproblem, rng, weights.responsibilities)
    return _with_seed(subproblem, fit, energies, moved, seed)


def swap(subproblem: Subproblem, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Move any component to any place."""
    moved = int(rng.integers(subproblem.n_components))
    return _with_seed(
        subproblem, fit, subproblem.energies(fit), moved, draw_seeds(subproblem, rng, 1)[:, 0]
    )


def merge_and_split(
    subproblem: Subproblem, rng: np.random.Generator, fit: Parameters
) -> Parameters:
    """Give a component's rows to its neighbours, and use it to halve another."""
    energies = subproblem.energies(fit)
    freed = _dispensable(subproblem, rng, subproblem.weights(energies).responsibilities)
    shares = _without(subproblem, energies, freed)
    _halve(subproblem, rng, shares, _large(subproblem, rng, shares, freed), freed)
    return _start(subproblem, shares, fit)


def suspects(subproblem: Subproblem, fit: Parameters) -> tuple[np.ndarray, int]:
    """The components, likeliest to be a flaw first, and how many of them look like one.

    A family does not say where a flaw lies, but it is mostly in a tiny component or a spike.
    """
    n_rows, n_features = subproblem.features.shape
    sizes = fit["weights"] + _TRACE
    peaks = -_finite(subproblem.energies(fit)).min(axis=0) - np.log(sizes)
    heights = (peaks - np.sort(peaks)[(len(peaks) - 1) // 2]).round(4)
    heights[sizes * n_rows < min(n_features + 0.99, 0.49 * n_rows / len(sizes))] = np.inf
    count = max(min(int(np.count_nonzero(heights > _SPIKE)), len(sizes) - 1), 1)
    return np.argsort(-heights, kind="stable"), int(count)


def repair(subproblem: Subproblem, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Use the suspect components of a flawed fit, and maybe a few more, to halve large ones."""
    order, count = suspects(subproblem, fit)
    freed = order[: min(count + rng.geometric(0.4) - 1, len(order) - 1)]
    return _reused(subproblem, rng, fit, freed)


def prune(
    subproblem: Subproblem, rng: np.random.Generator, fit: Parameters, polished: Parameters
) -> Parameters:
    """The same for those that lost most of their weight on all rows, having fitted only noise."""
    withered = polished["weights"] < _WITHERED * fit["weights"]
    return _reused(subproblem, rng, polished, np.flatnonzero(withered))


def resplit(subproblem: Subproblem, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Merge two overlapping components, and part them another way."""
    shares = subproblem.weights(subproblem.energies(fit)).responsibilities.copy(order="F")
    closeness = np.triu(np.sqrt(_overlaps(subproblem, shares, shares)) + 1e-6, 1)
    pair = pick(rng, closeness.ravel())
    kept, freed = divmod(int(pair), len(closeness))
    shares[:, kept] += shares[:, freed]
    _halve(subproblem, rng, shares, kept, freed)
    return _start(subproblem, shares, fit)


def resize(subproblem: Subproblem, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Shrink a component to its core or widen it: a cluster can have an optimum at each scale."""
    energies = _finite(subproblem.energies(fit))
    shares = subproblem.weights(energies).responsibilities
    chosen = _dispensable(subproblem, rng, shares)
    peak, mass = energies[:, chosen].min(), subproblem.chances * shares[:, chosen]
    excess = energies[:, chosen] - peak
    # The mean excess is D/2 for a Gaussian, whose volume then changes by a factor of e^shrinkage.
    shrinkage = rng.uniform(1, 3) * (1 if rng.random() < 0.6 else -0.7)
    steepness = np.exp(shrinkage / max(mass @ excess / (mass.sum() + _TRACE), 0.5))
    energies[:, chosen] = peak - shrinkage / 2 + steepness * excess
    return _start(subproblem, subproblem.weights(energies).responsibilities, fit)


def reorder(subproblem: Subproblem, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """The same fit with other neighbours in the mixer, so that annealing it takes a new path."""
    shares = subproblem.weights(subproblem.energies(fit)).responsibilities
    return _start(subproblem, shares[:, rng.permutation(subproblem.n_components)], fit)


def cross(
    subproblem: Subproblem, rng: np.random.Generator, fit: Parameters, other: Parameters
) -> Parameters:
    """Pair off the components of two fits, and take each side of a random plane from one."""
    energies, others = subproblem.energies(fit), subproblem.energies(other)
    shares = subproblem.weights(energies).responsibilities
    overlaps = _overlaps(subproblem, shares, subproblem.weights(others).responsibilities)
    partners = _partners(overlaps.round(6))
    height = subproblem.features @ rng.normal(size=subproblem.features.shape[1])
    heights = (subproblem.chances * height) @ shares / (subproblem.chances @ shares + _TRACE)
    taken = np.argsort(heights.round(6), kind="stable")[: rng.integers(1, len(heights))]
    mixed = _finite(energies)
    mixed[:, taken] = others[:, partners[taken]]
    return _start(subproblem, subproblem.weights(mixed).responsibilities, fit)


def adapt(
    family: Family, subproblem: Subproblem, rng: np.random.Generator, fit: Parameters
) -> Parameters:
    """Take the partition of another model's fit, and merge or split components until K remain."""
    energies = _finite(checked_energies(family, subproblem.block.values, fit))
    shares = subproblem.weights(energies).responsibilities
    while energies.shape[1] > subproblem.n_components:
        energies = np.delete(energies, _dispensable(subproblem, rng, shares), axis=1)
        shares = subproblem.weights(energies).responsibilities
    while shares.shape[1] < subproblem.n_components:
        # In front, since a family may give its last component a part of its own.
        shares = np.asfortranarray(np.column_stack([np.zeros(len(shares)), shares]))
        _halve(subproblem, rng, shares, _large(subproblem, rng, shares, 0), 0)
    return subproblem.m_step_afresh(shares + _TRACE)


def _start(subproblem: Subproblem, shares: Array, near: Parameters) -> Parameters:
    return subproblem.m_step(shares + _TRACE, near)


def _reused(
    subproblem: Subproblem, rng: np.random.Generator, fit: Parameters, freed: np.ndarray
) -> Parameters:
    shares = _without(subproblem, subproblem.energies(fit), freed)
    for component in freed:
        _halve(subproblem, rng, shares, _large(subproblem, rng, shares, component, 3), component)
    return _start(subproblem, shares, fit)


def _with_seed(
    subproblem: Subproblem, fit: Parameters, energies: Array, moved: int, seed: Array
) -> Parameters:
    shares = _without(subproblem, energies, moved) * (1 - seed[:, None])
    shares[:, moved] = seed
    return _start(subproblem, shares, fit)


def _finite(energies: Array) -> Array:
    """A copy in which no row is impossible, whichever components are taken away."""
    return np.minimum(energies, 1e30, order="F")


def _without(subproblem: Subproblem, energies: Array, removed: int | np.ndarray) -> Array:
    """(N, K) responsibilities once the other components have taken over the rows of `removed`."""
    energies = _finite(energies)
    energies[:, removed] = np.inf
    return subproblem.weights(energies).responsibilities.copy(order="F")


def _dispensable(subproblem: Subproblem, rng: np.random.Generator, shares: Array) -> int:
    """A random component, likelier the less the fit would lose without it."""
    sizes = subproblem.chances @ shares
    losses = np.log1p(1e-9 - sizes) - subproblem.chances @ np.log(1 + 1e-6 - shares)
    chances = 1 / np.arange(1, len(sizes) + 1)
    return int(losses.round(8).argsort(kind="stable")[pick(rng, chances)])


def _large(
    subproblem: Subproblem, rng: np.random.Generator, shares: Array, other_than: int, power: int = 1
) -> int:
    """A random component, likelier the more rows it has."""
    sizes = (subproblem.chances @ shares + _TRACE) ** power
    sizes[other_than] = 0.0
    return int(pick(rng, sizes))


def _overlaps(subproblem: Subproblem, shares: Array, others: Array) -> Array:
    """(K, K), the cosines between the columns of two tables of responsibilities."""
    norms = [np.sqrt(subproblem.chances @ table**2) + _TRACE for table in (shares, others)]
    return (shares * subproblem.chances[:, None]).T @ others / np.outer(*norms)


def _partners(overlaps: Array) -> np.ndarray:
    """A different column for each row. The rows with the clearest match choose first."""
    partners = np.empty(len(overlaps), dtype=int)
    for row in np.argsort(-overlaps.max(axis=1), kind="stable"):
        partners[row] = overlaps[row].argmax()
        overlaps[:, partners[row]] = -1
    return partners


def _halve(
    subproblem: Subproblem, rng: np.random.Generator, shares: Array, kept: int, freed: int
) -> None:
    """Deal the rows of `kept` between it and `freed`: across a plane, or as core and halo."""
    pooled = shares[:, kept].copy()
    mass = subproblem.chances * (pooled + _TRACE)
    mass /= mass.sum()
    features = subproblem.coordinates(rng)
    centred = features - mass @ features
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
