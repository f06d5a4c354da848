"""Moves for a family that pays for each component it uses, and so may leave some of them empty.

The other moves already fill an empty component. These empty one, or start again with few.
"""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.families.base import Parameters
from qdqaem.search.starts import shares_by_distance
from qdqaem.search.terrain import Terrain


def remove(terrain: Terrain, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Give a component's rows to the others. One that they overlap is likelier to be chosen."""
    energies = np.minimum(terrain.energies(fit), 1e30, order="F")
    shares = terrain.weights(energies).responsibilities
    used = _used(terrain, shares)
    if len(used) > 1:
        losses = -terrain.chances @ np.log(1 + 1e-6 - shares[:, used])
        chances = 1 / np.arange(1, len(used) + 1)
        order = used[np.argsort(losses.round(8), kind="stable")]
        energies[:, rng.choice(order, p=chances / chances.sum())] = np.inf
    return terrain.m_step(terrain.weights(energies).responsibilities, fit)


def restart(terrain: Terrain, rng: np.random.Generator, fit: Parameters) -> Parameters:
    """Start from random rows, about as many as `fit` uses components."""
    shares = terrain.weights(terrain.energies(fit)).responsibilities
    count = len(_used(terrain, shares)) + rng.integers(-1, 3)
    count = min(max(count, 1), terrain.n_components, len(shares))
    centres = rng.choice(terrain.features, count, replace=False, p=terrain.chances)
    shares = np.zeros(shares.shape, order="F")
    shares[:, :count] = shares_by_distance(terrain.features, centres, terrain.block.weight)
    return terrain.m_step(shares, fit)


def _used(terrain: Terrain, shares: Array) -> np.ndarray:
    return np.flatnonzero(terrain.chances @ shares > 0.1 * terrain.chances.min())


#: The name, how often it is drawn, its cost in iterations, and the move.
MOVES = (("remove", 8.0, 4.0, remove), ("restart", 6.0, 10.0, restart))
