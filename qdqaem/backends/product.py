"""Multiplying out the product formula of `qdqaem.circuits.formula`, for many points at once."""

from typing import TYPE_CHECKING

import numpy as np

from qdqaem.arrays import Array
from qdqaem.backends.base import Weights
from qdqaem.circuits.formula import Factors, formula_factors
from qdqaem.parallel import ordered_map

if TYPE_CHECKING:
    from qdqaem.circuits.evolution import Binding, EvolutionCircuit

_ENTRIES_AT_ONCE = 1 << 16


def product_formula(
    energies: Array, beta: float, gamma: float, matrix: Array, steps: int, order: int
) -> Weights:
    """Return the formula's weights for energies and a mixer as `check_step` returns them."""
    factors = formula_factors(energies, beta, gamma, matrix, steps, order)
    diagonals, log_scale = _before_last_factor(factors, steps)
    diagonals *= factors.last**2
    traces = diagonals.sum(axis=1)
    return Weights(
        diagonals / traces[:, None], log_scale + np.log(traces), diagnostics={"steps": steps}
    )


def noiseless_run(
    evolution: "EvolutionCircuit", energies: Array, beta: float, gamma: float
) -> tuple["Binding", Array]:
    """Bind a circuit, and give the (N, K) probabilities of its kept outcomes without simulating."""
    binding, steps = evolution.bind(energies, beta, gamma), evolution.steps
    factors = formula_factors(energies, beta, gamma, evolution.mixer, steps, evolution.order)
    diagonals, log_scale = _before_last_factor(factors, steps)
    return binding, diagonals * np.exp(log_scale - binding.log_scale)[:, None]


def _before_last_factor(factors: Factors, steps: int) -> tuple[Array, Array]:
    """The (N, K) diagonals of B Bᵀ for B = M (D M)^(steps - 1) D_0, and their (N,) log scales."""
    diagonals = np.empty(factors.first.shape)
    log_scale = factors.log_scale + 2 * steps * factors.mixer_log_norm

    def multiply_out(rows: slice) -> None:
        product = factors.mixer * factors.first[rows, None, :]
        power = factors.mixer * factors.inner[rows, None, :]
        log_power = np.zeros(len(power))
        remaining = steps - 1
        while remaining:
            if remaining & 1:
                product = power @ product
                log_scale[rows] += 2 * (log_power + _normalise(product))
            remaining >>= 1
            if remaining:
                power = power @ power
                log_power = 2 * log_power + _normalise(power)
        diagonals[rows] = np.einsum("nkj,nkj->nk", product, product)

    block = max(1, _ENTRIES_AT_ONCE // factors.mixer.size)
    blocks = [slice(start, start + block) for start in range(0, len(diagonals), block)]
    list(ordered_map(multiply_out, blocks))
    return diagonals, log_scale


def _normalise(matrices: Array) -> Array:
    """Scale each matrix in place to norm 1, so that powers do not underflow; return ln norm."""
    norms = np.sqrt(np.einsum("nkj,nkj->n", matrices, matrices))
    matrices /= norms[:, None, None]
    return np.log(norms)
