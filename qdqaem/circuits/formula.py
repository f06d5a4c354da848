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


def check_order(order: Any) -> int:
    """Return `order` if there is a product formula of that order."""
    if check_integer("order", order) not in _OUTER_LENGTHS:
        raise InputError(f"order is {order!r}; choose 1 or 2")
    return int(order)


@dataclass(frozen=True, eq=False)
class DataFactors:
    """The diagonals of the data factors, with each point's energies shifted to start at 0.

    Attributes:
        time_step: τ.
        first: (N, K), D_0.
        inner: (N, K), each of D_1 to D_(m-1).
        last: (N, K), D_m.
        log_scale: (N,), what the shift took out of ln Z.
    """

    time_step: float
    first: Array
    inner: Array
    last: Array
    log_scale: Array


def data_factors(energies: Array, beta: float, steps: int, order: int) -> DataFactors:
    """Return the data factors for (N, K) energies with a finite entry in each row."""
    time_step = beta / (2 * steps)
    lowest = energies.min(axis=1)
    with np.errstate(over="ignore"):
        inner = np.exp(-time_step * (energies - lowest[:, None]))
    first, last = (inner**length for length in _OUTER_LENGTHS[order])
    return DataFactors(time_step, first, inner, last, -beta * lowest)
