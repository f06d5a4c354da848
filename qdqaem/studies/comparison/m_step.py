"""How far an M step is from the exact one, in measures that do not depend on units."""

import numpy as np
from scipy.special import softmax

from qdqaem.arrays import Array
from qdqaem.families.base import Parameters
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.gaussian.noise import without_noise
from qdqaem.problem import Problem


def parameter_errors(
    problem: Problem, found: Parameters, exact: Parameters, shares: Array
) -> dict[str, float | None]:
    """The largest errors over the components. `shares` (N, K) are what gave `exact`."""
    family, _ = without_noise(problem.family, exact)
    means = covariances = density = None
    if isinstance(family, GaussianFamily):
        means, covariances = _gaussian_errors(family, found, exact)
    else:
        density = _density_error(problem.energies(found), problem.energies(exact), shares)
    return {
        "mixing_error": float(np.abs(found["weights"] - exact["weights"]).max()),
        "means_error": means,
        "covariance_error": covariances,
        "density_error": density,
    }


def _gaussian_errors(
    family: GaussianFamily, found: Parameters, exact: Parameters
) -> tuple[float, float]:
    """Those of the means and of the covariances, in each component's own metric."""
    whitening = family.structure.expand(exact["precisions_cholesky"], exact["means"])
    moves = found["means"] - exact["means"]
    changes = family.covariances(found) - family.covariances(exact)
    if family.structure.has_correlations:
        shifts = np.einsum("kd,kde->ke", moves, whitening)
        stretches = np.linalg.eigvalsh(whitening.mT @ changes @ whitening)
    else:
        shifts, stretches = moves * whitening, changes * whitening**2
    return float(np.linalg.norm(shifts, axis=1).max()), float(np.abs(stretches).max())


def _density_error(found: Array, exact: Array, shares: Array) -> float:
    """The root mean square of the relative change in a component's density, over its own rows.

    A Gaussian whose mean moves by δ standard deviations gives δ. It is computed as Hellinger's
    distance, which stays finite where a probability has become 0.
    """
    worst = 0.0
    for ours, theirs, mass in zip(found.T, exact.T, shares.T, strict=True):
        if (held := (mass > 0) & np.isfinite(theirs)).any():
            before = np.log(mass[held])
            after = np.maximum(before + (theirs[held] - ours[held]), -1e300)
            distance = np.linalg.norm(np.sqrt(softmax(after)) - np.sqrt(softmax(before)))
            worst = max(worst, 2 * float(distance))
    return worst
