"""The exact E step for the complete mixer, in O(K) a point. `poles` has the method's common part.

A is a diagonal matrix of levels a_k = d_k - g - σ, plus g in every entry. With
u_k = 1 / (a_k - z), the Sherman-Morrison formula gives

    (A - z)⁻¹_kk - u_k = -g u_k² / (1 + g Σ_m u_m).

For g > 0 the lowest level, and no other, can lie below the spectrum, where the poles do not follow
the exponential. That state takes its uncoupled term from the poles too.

Errors:
    As in `poles`. ‖gM‖ is |g|(K - 1), so rounding is largest for many states and a large g < 0.
"""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels import poles
from qdqaem.kernels.compiler import kernel, pasted
from qdqaem.kernels.elementary import exp
from qdqaem.kernels.lanes import WIDTH, Lanes, splat, total, where_less
from qdqaem.kernels.poles import MAX_SLACK, POLES, RESIDUES, reciprocal, times
from qdqaem.kernels.scratch import Rows, allocate, release, rows


@kernel
def complete(
    energies: Array, beta: float, strength: float, weights: Array, log_partition: Array
) -> bool:
    """Fill `weights` (K, N) and `log_partition` (N,) from `energies` (K, N).

    `strength` is βΓ times the mixer's multiple of the complete one, of either sign but not 0.
    Returns False if some point has a NaN, a -inf or no finite energy.
    """
    n_states, n_points = energies.shape
    memory = allocate(4 * n_states)
    gaps, diagonal, squares = rows(memory, 0), rows(memory, n_states), rows(memory, 2 * n_states)
    width = max(strength, -strength * (n_states - 1))
    start, stop = poles.choose_poles(n_states, width)
    nan_if_bad = splat(0.0)
    for first in range(0, n_points, WIDTH):
        lowest = poles.load_gaps(energies, first, beta, strength, gaps)
        shift = _shift(gaps, n_states, strength, width)
        bottom = -strength - shift
        bottom_term = splat(0.0)
        for index in range(start, stop):
            u = reciprocal((bottom - POLES[index].real, splat(-POLES[index].imag)))
            bottom_term += RESIDUES[index].real * u[0] - RESIDUES[index].imag * u[1]
        for state in range(n_states):
            level = gaps[state] + bottom
            diagonal[state] = where_less(level, 0.0, bottom_term, exp(-level))
        for index in range(start, stop):
            _add_pole(gaps, n_states, strength, bottom, index, squares, diagonal)
        trace = poles.clip_and_sum(diagonal, gaps, n_states, strength)
        poles.store_weights(diagonal, trace, shift + beta * lowest, first, weights, log_partition)
        nan_if_bad += trace
    release(memory)
    return not np.isnan(total(nan_if_bad))


@pasted
def _shift(gaps: Rows, n_states: int, strength: float, width: float) -> Lanes:
    """Bisect from below for the lowest eigenvalue, which lies in [-width, 0]."""
    shift = splat(-width)
    while width > MAX_SLACK:
        width /= 2
        trial = shift + width
        # The eigenvalues below the trial are as many as the levels below it, but for one that the
        # coupling carries across if the secular function is negative.
        n_below, secular = splat(0.0), splat(1.0)
        for state in range(n_states):
            level = gaps[state] - (strength + trial)
            n_below += where_less(level, 0.0, 1.0, 0.0)
            secular += strength / level
        n_below -= where_less(secular, 0.0, np.sign(strength), 0.0)
        shift = where_less(n_below, 0.5, trial, shift)
    return shift


@pasted
def _add_pole(
    gaps: Rows,
    n_states: int,
    strength: float,
    bottom: Lanes,
    index: int,
    squares: Rows,
    diagonal: Rows,
) -> None:
    """Add one pole's term to `diagonal`. `bottom` is the level of a state with no gap."""
    height = splat(-POLES[index].imag)
    real, imaginary = splat(0.0), splat(0.0)
    for state in range(n_states):
        u = reciprocal((gaps[state] + bottom - POLES[index].real, height))
        real, imaginary = real + u[0], imaginary + u[1]
        squares[2 * state], squares[2 * state + 1] = times(u, u)
    numerator = (-strength * RESIDUES[index].real, -strength * RESIDUES[index].imag)
    factor = times(numerator, reciprocal((1.0 + strength * real, strength * imaginary)))
    for state in range(n_states):
        diagonal[state] += factor[0] * squares[2 * state] - factor[1] * squares[2 * state + 1]
