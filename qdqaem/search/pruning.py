"""Moves for a family that pays for each component it uses, and so may leave some of them empty.

The other moves already fill an empty component. These empty one, or start again with few.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from qdqaem.arrays import Array
from qdqaem.families.base import Parameters
from qdqaem.search.candidates import Candidate
from qdqaem.search.optima import Optima
from qdqaem.search.starts import shares_by_distance
from qdqaem.search.subproblem import Subproblem

_TRIED = 3


def remove(
    subproblem: Subproblem, rng: np.random.Generator, fit: Parameters, rank: int | None = None
) -> Parameters:
    """Give a component's rows to the others.

    `rank` 0 chooses the one that is least missed, 1 the next, and None favours those at random.
    """
    energies = np.minimum(subproblem.energies(fit), 1e30, order="F")
    shares = subproblem.weights(energies).responsibilities
    used = _used(subproblem, shares)
    if len(used) > 1:
        losses = -subproblem.chances @ np.log(1 + 1e-6 - shares[:, used])
        chances = 1 / np.arange(1, len(used) + 1)
        order = used[np.argsort(losses.round(8), kind="stable")]
        if rank is None:
            rank = rng.choice(len(used), p=chances / chances.sum())
        energies[:, order[rank % len(used)]] = np.inf
    return subproblem.m_step(subproblem.weights(energies).responsibilities, fit)


def last_removals(subproblem: Subproblem, optima: Optima) -> Iterator[list[Candidate]]:
    """Rounds that remove components from the best fit for as long as that improves it.

    Two components on one cluster take thousands of iterations to merge by themselves, so these
    rounds come last, whatever the budget.
    """
    moves = [partial(remove, rank=rank) for rank in range(min(subproblem.n_components, _TRIED))]
    for _ in range(subproblem.n_components - 1):
        best = optima.best
        parents, bar = (best.run.parameters,), best.run.objective
        yield [Candidate("remove", parents, move, bar=bar) for move in moves]
        if optima.best is best:
            return


def restart(subproblem: Subproblem, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Start from random rows, about as many as `fit` uses components."""
    shares = subproblem.weights(subproblem.energies(fit)).responsibilities
    count = len(_used(subproblem, shares)) + int(rng.integers(-1, 3))
    count = min(max(count, 1), subproblem.n_components, len(shares))
    centres = rng.choice(subproblem.features, count, replace=False, p=subproblem.chances)
    shares = np.zeros(shares.shape, order="F")
    shares[:, :count] = shares_by_distance(subproblem.features, centres, subproblem.block.weight)
    return subproblem.m_step(shares, fit)


def _used(subproblem: Subproblem, shares: Array) -> np.ndarray:
    return np.flatnonzero(subproblem.chances @ shares > 0.1 * subproblem.chances.min())


#: The name, how often it is drawn, its cost in iterations, and the move.
MOVES = (("remove", 8.0, 4.0, remove), ("restart", 6.0, 10.0, restart))
