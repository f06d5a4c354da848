"""The exact E step for the ring mixer, in O(K) a point. `poles` has the method's common part.

In units of |g|, A - z has α_k on its diagonal and ±1 between neighbours. Its determinant is the
trace of a product of 2×2 transfer matrices, plus a constant `loop` for the two ways round the ring.
With D_k the determinant of the chain that is left without states k - 1 and k,

    (A - z)⁻¹_kk - 1/α_k = (D_k + D_(k+1) - loop) / (α_k det).

A forward sweep of x_(k+1) = α_k x_k - x_(k-1) from two starts gives det, and a backward sweep of
the same recurrence meets it in each D_k. Both run in the direction in which their solutions grow,
which is the stable one. Neither divides, but to rescale. The formula holds for K = 2 too.

Errors:
    As in `poles`, except where the lowest eigenvalue is double: det then cancels, and rounding
    can grow as g². It stays below 1e-10 up to `MAX_RING_STRENGTH`; beyond that, use `dense`.
"""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import kernel, pasted
from qdqaem.kernels.elementary import exp
from qdqaem.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    formula,
    maximum,
    minimum,
    splat,
    total,
    where_less,
)
from qdqaem.kernels.poles import (
    MAX_SLACK,
    POLES,
    RESIDUES,
    Complex,
    choose_poles,
    clip_and_sum,
    load_gaps,
    plus_product,
    reciprocal,
    store_weights,
    times,
)
from qdqaem.kernels.scratch import Rows, allocate, release, rows

MAX_RING_STRENGTH = 500.0
# A step multiplies by up to 1e30, the cap on gaps, so eight of them stay in range.
_RESCALE_EVERY = 8
# Rows that the forward sweep leaves for each state: two complex numbers and a real one.
_TRAIL = 5

_Pair = tuple[Complex, Complex]


@kernel
def ring(
    energies: Array, beta: float, strength: float, weights: Array, log_partition: Array
) -> bool:
    """Fill `weights` (K, N) and `log_partition` (N,) from `energies` (K, N), for K ≥ 2.

    `strength` is βΓ times the mixer's multiple of the ring, of either sign but not 0.
    Returns False if some point has a NaN, a -inf or no finite energy.
    """
    n_states, n_points = energies.shape
    memory = allocate((3 + 2 * _TRAIL) * n_states)
    gaps, levels, diagonal = rows(memory, 0), rows(memory, n_states), rows(memory, 2 * n_states)
    trail, other_trail = rows(memory, 3 * n_states), rows(memory, (3 + _TRAIL) * n_states)
    start, stop = choose_poles(n_states, 2 * abs(strength))
    unit = 1 / abs(strength)
    loop = 2.0 if strength > 0 and n_states % 2 else -2.0
    nan_if_bad = splat(0.0)
    for first in range(0, n_points, WIDTH):
        lowest = load_gaps(energies, first, beta, strength, gaps)
        shift = _shift(gaps, n_states, strength)
        for state in range(n_states):
            levels[state] = (gaps[state] - shift) * unit
            diagonal[state] = exp(shift - gaps[state])
        # The forward sweep runs a pole ahead, so that its last divisions hold nothing up.
        for index in range(start, stop + 1):
            if index < stop:
                _sweep_forward(levels, n_states, index, unit, loop, trail)
            trail, other_trail = other_trail, trail
            if index > start:
                _sweep_backward(levels, n_states, index - 1, unit, trail, diagonal)
        trace = clip_and_sum(diagonal, gaps, n_states, strength)
        store_weights(diagonal, trace, shift + beta * lowest, first, weights, log_partition)
        nan_if_bad += trace
    release(memory)
    return not np.isnan(total(nan_if_bad))


@pasted
def _shift(gaps: Rows, n_states: int, strength: float) -> Lanes:
    """Close in from below on the lowest eigenvalue, which lies in [-2|g|, 0]."""
    width = 2 * abs(strength)
    least = second = splat(np.inf)
    for state in range(n_states):
        second = minimum(maximum(gaps[state], least), second)
        least = minimum(gaps[state], least)
    # The other states' spectrum starts above second - width, and they couple to the best state by
    # at most width. That leaves almost no slack for the usual point, which has one clear state.
    shift = -width * width / maximum(second - width, width)
    while width > MAX_SLACK:
        width /= 2
        trial = shift + width
        shift = where_less(0.0, _least_pivot(gaps, n_states, strength, trial), trial, shift)
    return shift


@pasted
def _least_pivot(gaps: Rows, n_states: int, strength: float, shift: Lanes) -> Lanes:
    """The least Cholesky pivot of A, which is positive only if A is positive definite."""
    corner = gaps[n_states - 1] - shift
    least, border, ratio = corner, splat(strength), splat(0.0)
    for state in range(n_states - 1):
        pivot = gaps[state] - shift - strength * ratio
        least = minimum(pivot, least)
        if state == n_states - 2:
            border += strength
        inverse = 1.0 / pivot
        corner -= border * border * inverse
        ratio = strength * inverse
        border = -border * ratio
    return minimum(corner, least)


@pasted
def _sweep_forward(
    levels: Rows, n_states: int, index: int, unit: float, loop: float, trail: Rows
) -> None:
    """Find det for one pole, and leave in `trail` what the backward sweep needs."""
    centre, height = POLES[index].real * unit, splat(-POLES[index].imag * unit)
    zero, one, scaled_loop = splat(0.0), splat(1.0), splat(loop)
    p = ((levels[0] - centre, height), (one, zero))
    q = ((-one, zero), (zero, zero))
    for state in range(1, n_states):
        row = _TRAIL * state
        if state % _RESCALE_EVERY == 0:
            scale = trail[row + 4] = 1.0 / (absolute(p[0][0]) + absolute(p[0][1]))
            p, q, scaled_loop = _scaled(p, scale), _scaled(q, scale), scaled_loop * scale
        trail[row], trail[row + 1] = p[1]
        trail[row + 2], trail[row + 3] = q[1]
        alpha = (levels[state] - centre, height)
        p, q = _step(alpha, p), _step(alpha, q)
    det = (p[0][0] + q[1][0] + scaled_loop, p[0][1] + q[1][1])
    scale = 1.0 / (absolute(det[0]) + absolute(det[1]))
    residue = (RESIDUES[index].real * unit * scale, RESIDUES[index].imag * unit * scale)
    # The first state needs no trail, so its rows carry the results.
    trail[0], trail[1] = times(residue, reciprocal((det[0] * scale, det[1] * scale)))
    trail[2], trail[3], trail[4] = -q[1][0], -q[1][1], scaled_loop


@pasted
def _sweep_backward(
    levels: Rows, n_states: int, index: int, unit: float, trail: Rows, diagonal: Rows
) -> None:
    """Add one pole's term to `diagonal`."""
    centre, height = POLES[index].real * unit, splat(-POLES[index].imag * unit)
    # Starting from residue / det puts that factor on every D_k for free.
    factor, zero = (trail[0], trail[1]), (splat(0.0), splat(0.0))
    p, q = (factor, zero), (zero, (-factor[0], -factor[1]))
    loop = (factor[0] * trail[4], factor[1] * trail[4])
    above = closing = times((trail[2], trail[3]), factor)
    for state in range(n_states - 1, 0, -1):
        row = _TRAIL * state
        below = times((trail[row], trail[row + 1]), p[0])
        below = plus_product(below, (trail[row + 2], trail[row + 3]), q[0])
        alpha = (levels[state] - centre, height)
        diagonal[state] += _correction(below, above, loop, alpha)
        above, p, q = below, _step(alpha, p), _step(alpha, q)
        if state % _RESCALE_EVERY == 0:
            p, q = _scaled(p, trail[row + 4]), _scaled(q, trail[row + 4])
    diagonal[0] += _correction(closing, above, loop, (levels[0] - centre, height))


@formula
def _step(alpha: Complex, pair: _Pair) -> _Pair:
    """Advance (x_k, x_(k-1)) by one state."""
    x, before = pair
    real = (alpha[0] * x[0] - before[0]) - alpha[1] * x[1]
    imaginary = (alpha[0] * x[1] - before[1]) + alpha[1] * x[0]
    return (real, imaginary), x


@formula
def _scaled(pair: _Pair, scale: Lanes) -> _Pair:
    x, before = pair
    return (x[0] * scale, x[1] * scale), (before[0] * scale, before[1] * scale)


@formula
def _correction(below: Complex, above: Complex, loop: Complex, alpha: Complex) -> Lanes:
    """The real part of (below + above - loop) / α."""
    real, imaginary = below[0] + (above[0] - loop[0]), below[1] + (above[1] - loop[1])
    return (real * alpha[0] + imaginary * alpha[1]) / (alpha[0] * alpha[0] + alpha[1] * alpha[1])
