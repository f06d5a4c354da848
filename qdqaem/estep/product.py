"""Multiplying out a formula of `qdqaem.circuits.formula`, for many points at once."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.formula import ProductFormula
from qdqaem.estep.question import Question
from qdqaem.estep.states import States
from qdqaem.estep.weights import Weights
from qdqaem.parallel import ordered_map

_ENTRIES_AT_ONCE = 1 << 16
# A step shrinks a product by at most 1e-9, so this many cannot underflow.
_STEPS_BETWEEN_RESCALING = 12


def product_formula(
    asked: Question, formula: ProductFormula, power: float = 1.0, *, whole: bool = False
) -> Weights:
    """Return the formula's weights, as `States` if there is a `power` or they are wanted `whole`.

    With a power m, the formula makes the state at β/m, which is then raised to that power.
    """
    whole |= power != 1
    roots, log_scale, last = _before_last_factor(asked.warmer(power), formula, whole)
    if power != 1:
        return States.of(roots, log_scale, last, power)
    if whole:
        return States.unpowered(roots, log_scale, last)
    roots *= last**2
    traces = roots.sum(axis=1)
    return Weights(roots / traces[:, None], log_scale + np.log(traces))


def kept_shares(
    asked: Question, formula: ProductFormula, log_norm: float, *, whole: bool = False
) -> Array:
    """The (N, K) probabilities of the kept outcomes, in a circuit with this `log_norm`.

    If `whole`, they are the diagonals of (N, K, K) states.
    """
    roots, log_scale, _ = _before_last_factor(asked, formula, whole)
    log_scale -= formula.scaling(asked.energies, asked.beta, log_norm).log_scale
    return (roots.T * np.exp(log_scale)).T


def _before_last_factor(
    asked: Question, formula: ProductFormula, whole: bool
) -> tuple[Array, Array, Array]:
    """B Bᵀ for A = D_m B, or its (N, K) diagonals; its (N,) log scales; and D_m."""
    energies, beta, gamma, matrix = asked.energies, asked.beta, asked.gamma, asked.mixer
    roots = np.empty((len(energies), *matrix.shape[: 1 + whole]))
    last, log_scale = np.empty(energies.shape), -beta * energies.min(axis=1)

    def multiply_out(rows: slice) -> None:
        data, mixer = formula.factors(energies[rows], beta, gamma, matrix)
        multiply = _equal_steps if len(data.inner) < formula.steps - 1 else _unequal_steps
        product, log_norm = multiply(data.first, data.inner, mixer.matrices, formula.steps)
        roots[rows] = product @ product.mT if whole else np.einsum("nkj,nkj->nk", product, product)
        last[rows] = data.last
        log_scale[rows] += 2 * (log_norm + mixer.log_norm)

    block = max(1, _ENTRIES_AT_ONCE // max(matrix.size, formula.distinct_steps * len(matrix) // 8))
    blocks = [slice(start, start + block) for start in range(0, len(energies), block)]
    list((ordered_map if len(blocks) > 1 else map)(multiply_out, blocks))
    return roots, log_scale, last


def _equal_steps(first: Array, inner: Array, mixers: Array, steps: int) -> tuple[Array, Array]:
    """M (D M)^(steps - 1) D_0 by repeated squaring, (N, K, K), and ln of its scale, (N,)."""
    product, power = mixers[0] * first[:, None, :], mixers[0] * inner[0][:, None, :]
    log_product, log_power = np.zeros((2, len(first)))
    remaining = steps - 1
    while remaining:
        if remaining & 1:
            product = power @ product
            log_product += log_power + _normalise(product)
        remaining >>= 1
        if remaining:
            power = power @ power
            log_power = 2 * log_power + _normalise(power)
    return product, log_product


def _unequal_steps(first: Array, inner: Array, mixers: Array, steps: int) -> tuple[Array, Array]:
    """M_m D_(m-1) ... M_1 D_0, one step after another, and ln of its scale."""
    # Transposed, so that a step is one matrix product for all points.
    transposed, log_product = mixers[0] * first[:, :, None], np.zeros(len(first))
    for step in range(1, steps):
        transposed *= inner[step - 1][:, None, :]
        rows = transposed.reshape(-1, first.shape[1])
        transposed = (rows @ mixers[step % len(mixers)]).reshape(transposed.shape)
        if step % _STEPS_BETWEEN_RESCALING == 0:
            log_product += _normalise(transposed)
    return transposed.mT, log_product


def _normalise(matrices: Array) -> Array:
    """Scale each matrix in place to norm 1, so that powers do not underflow; return ln norm."""
    norms = np.sqrt(np.einsum("nkj,nkj->n", matrices, matrices))
    matrices /= norms[:, None, None]
    return np.log(norms)
