"""The product formula that the circuit and its classical twin share. Needs no Qiskit.

With τ = β / (2·steps), half of the evolution is A = D_m M D_(m-1) ... D_1 M D_0, where
M = exp(-τΓH_nc) and each D is exp(-tH). The weights are the diagonal of A Aᵀ over its trace.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.errors import InputError, check_integer

# The lengths of the first and the last data factor, in units of τ. Both orders end on a data
# factor: ending on the mixer leaks weight onto far components, which ruins covariances.
_OUTER_LENGTHS = {1: (0.0, 1.0), 2: (0.5, 0.5)}
# Amplitudes carry an absolute error of 1e-16, so this leaves a step about seven digits.
_SMALLEST_AMPLITUDE = 1e-9


def check_order(order: Any) -> int:
    """Return `order` if there is a product formula of that order."""
    if check_integer("order", order) not in _OUTER_LENGTHS:
        raise InputError(f"order is {order!r}; choose 1 or 2")
    return int(order)


@dataclass(frozen=True, eq=False)
class Factors:
    """The formula's factors, each scaled so that its largest eigenvalue is 1.

    Attributes:
        time_step: τ.
        first: (N, K), the diagonal of D_0.
        inner: (N, K), that of each of D_1 to D_(m-1).
        last: (N, K), that of D_m.
        log_scale: (N,), what scaling the data factors took out of ln Z.
        mixer: (K, K), M.
        mixer_log_norm: ln of what M was divided by.
    """

    time_step: float
    first: Array
    inner: Array
    last: Array
    log_scale: Array
    mixer: Array
    mixer_log_norm: float


class TooFewStepsError(InputError):
    """A single step damps every state of some point to the size of rounding errors."""


def formula_factors(
    energies: Array, beta: float, gamma: float, matrix: Array, steps: int, order: int
) -> Factors:
    """Return the factors for (N, K) energies with a finite entry in each row."""
    time_step = beta / (2 * steps)
    lowest = energies.min(axis=1)
    with np.errstate(over="ignore"):
        inner = np.exp(-time_step * (energies - lowest[:, None]))
    first, last = (inner**length for length in _OUTER_LENGTHS[order])
    levels, vectors = np.linalg.eigh(time_step * gamma * matrix)
    mixer = vectors * np.exp(levels[0] - levels) @ vectors.T
    if ((inner * mixer.diagonal()).max(axis=1) < _SMALLEST_AMPLITUDE).any():
        raise TooFewStepsError(
            f"{steps} steps are too few for this mixer at βΓ = {beta * gamma:g}: rounding would "
            "swamp the weights; raise steps or lower gamma"
        )
    return Factors(time_step, first, inner, last, -beta * lowest, mixer, -levels[0])
