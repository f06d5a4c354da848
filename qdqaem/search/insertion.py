"""Places for a new component."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.families.base import Parameters
from qdqaem.search.subproblem import Subproblem

_GROWTH_STEPS = 3


def draw_seeds(subproblem: Subproblem, rng: np.random.Generator, count: int) -> Array:
    """(N, count) responsibilities, each column for the neighbourhood of a random row.

    Their size is anything from a handful of rows to a whole component, since good optima often
    have one small, narrow component.
    """
    features = subproblem.coordinates(rng)
    n_rows, n_features = features.shape
    largest = max(n_rows / subproblem.n_components, 1.0)
    smallest = min(n_features + 1, largest)
    size = min(int(smallest * (largest / smallest) ** rng.random()), n_rows - 1)
    # Rows are drawn whatever their weight, which favours the unusual rows of a large table.
    centres = rng.integers(n_rows, size=count)
    norms = np.einsum("ij,ij->i", features, features)
    reach = (-2 * features[centres]) @ features.T
    reach += norms
    reach += norms[centres, None]
    reach /= np.abs(np.partition(reach, size)[:, size, None]) + 1e-12
    # A soft edge, so that rounding cannot decide between rows at the same distance.
    for _ in range(3):
        reach *= reach
    reach += 1
    return np.divide(0.9, reach, out=reach).T


def likeliest_seed(
    subproblem: Subproblem, rng: np.random.Generator, fit: Parameters, log_density: Array
) -> Array:
    """(N,) responsibilities of the best of K or more seeds, each grown beside the unchanged `fit`.

    The seeds are grown together as the components of one set of parameters, but do not compete:
    each has an E step of two states, itself and the fit, whose log-density is `log_density` (N,).
    """
    grown = subproblem.spare_components or fit
    seeds = draw_seeds(subproblem, rng, len(grown["weights"]))
    pairs = np.empty((2, *seeds.T.shape))
    for _ in range(_GROWTH_STEPS):
        seeds = seeds + 1e-12
        sizes = np.minimum(subproblem.chances @ seeds, 0.99)
        grown = subproblem.m_step(seeds, grown)
        with np.errstate(divide="ignore", invalid="ignore"):
            energies = subproblem.energies(grown) + np.log(grown["weights"] / sizes)
        np.fmin(energies.T, np.inf, out=pairs[0])
        np.subtract(-np.log1p(-sizes)[:, None], log_density, out=pairs[1])
        weights = subproblem.weights(pairs.reshape(2, -1).T)
        seeds = weights.responsibilities[:, 0].reshape(seeds.shape, order="F")
    gains = (weights.log_partition.reshape(len(sizes), -1) - log_density) @ subproblem.chances
    return seeds[:, gains.round(8).argmax()]
