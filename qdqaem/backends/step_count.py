"""steps="auto": as many steps of the product formula as a tolerance needs."""

import warnings
from typing import Any, Literal

import numpy as np

from qdqaem.arrays import Array
from qdqaem.backends.base import total_variation
from qdqaem.backends.exact import ExactBackend
from qdqaem.backends.product import product_formula
from qdqaem.circuits.formula import TooFewStepsError
from qdqaem.errors import FitWarning, InputError, check_integer, check_number

DEFAULT_TOLERANCE = 0.01

# 1, 2, 3, 4, 6, 8, 12, ..., 4096: coarse, because each new count is a new circuit to transpile.
_LADDER = sorted({2**power for power in range(13)} | {3 * 2**power for power in range(11)})
_HARDEST_POINTS = 32


def check_steps(steps: Any, tolerance: Any) -> tuple[int | Literal["auto"], float]:
    """Return a circuit backend's `steps` and `tolerance`, or refuse them."""
    tolerance = check_number("tolerance", tolerance, positive=True)
    if not isinstance(steps, str):
        return check_integer("steps", steps), tolerance
    if steps != "auto":
        raise InputError(f"steps is {steps!r}; give a whole number of at least 1, or 'auto'")
    return "auto", tolerance


def resolve_steps(
    steps: int | Literal["auto"],
    energies: Array,
    beta: float,
    gamma: float,
    matrix: Array,
    *,
    order: int,
    tolerance: float,
) -> int:
    """Return `steps`, or for "auto" the first of 1, 2, 3, 4, 6, 8, ... that keeps `tolerance`.

    The error is the largest total variation, over the points, between the formula's weights and
    the exact ones. It is computed classically: a bound from commutators grows with the energy
    gaps, and is useless on real data. Shot noise and device noise come on top of it.
    """
    if steps != "auto":
        return steps
    exact = ExactBackend().weights(energies, beta=beta, gamma=gamma, mixer=matrix).responsibilities

    def errors(count: int, rows: slice | np.ndarray) -> Array:
        try:
            weights = product_formula(energies[rows], beta, gamma, matrix, count, order)
        except TooFewStepsError:
            return np.full(len(exact[rows]), np.inf)
        return total_variation(weights.responsibilities, exact[rows])

    # The points that failed last time rule out most counts without a pass over all points.
    hardest = np.arange(0)
    for count in _LADDER:
        if (errors(count, hardest) <= tolerance).all():
            everywhere = errors(count, slice(None))
            if (everywhere <= tolerance).all():
                return count
            hardest = np.argsort(everywhere)[-_HARDEST_POINTS:]
    warnings.warn(
        f"steps='auto' stops at {_LADDER[-1]} steps, which miss the tolerance of {tolerance:g}; "
        "raise the tolerance or give steps as a number",
        FitWarning,
        stacklevel=2,
    )
    return _LADDER[-1]
