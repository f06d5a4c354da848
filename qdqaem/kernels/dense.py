"""The exact E step for any symmetric mixer, in O(K³) a point. `poles` has the method's common part.

For each pole, A - z = L D Lᵀ. Write D_k = a_k - z - s_k, where s_k is what elimination takes off
the diagonal. Then

    (A - z)⁻¹_kk - 1 / (a_k - z) = s_k / (D_k (a_k - z)) + Σ_(i>k) (L⁻¹)_ik² / D_i.

The factorisation needs no pivoting: the field of values of A - z lies in a sector of about 110° at
most that excludes 0. With z = 0 the same code tests a shift, by the signs of the pivots.

Errors:
    As in `poles`. An eigendecomposition errs by 1e-16 of the largest gap; elimination does not,
    because a far state enters only through the reciprocal of its gap.
"""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels import poles
from qdqaem.kernels.compiler import inline, kernel
from qdqaem.kernels.elementary import exp
from qdqaem.kernels.lanes import WIDTH, Lanes, minimum, splat, total, where_less
from qdqaem.kernels.poles import MAX_SLACK, POLES, RESIDUES, Complex, get, put, reciprocal, times
from qdqaem.kernels.scratch import Rows, allocate, release, rows


@kernel
def dense(
    mixer: Array,
    floor: float,
    energies: Array,
    beta: float,
    strength: float,
    weights: Array,
    log_partition: Array,
) -> bool:
    """Fill `weights` (K, N) and `log_partition` (N,) from `energies` (K, N).

    `mixer` (K, K) has entries of at most 1 in size and the lowest eigenvalue `floor`. `strength`
    multiplies it and is above 0. Returns False if some point has a NaN, a -inf or no finite energy.
    """
    n_states, n_points = energies.shape
    memory = allocate(n_states * (n_states + 7))
    gaps, diagonal = rows(memory, 0), rows(memory, n_states)
    # Complex numbers, two rows each. `factor` has L row by row, with 1/D_k on its diagonal.
    taken, vector = rows(memory, 2 * n_states), rows(memory, 4 * n_states)
    factor = rows(memory, 6 * n_states)
    top = floor
    for state in range(n_states):
        top = max(top, mixer[state, state])
    start, stop = poles.choose_poles(n_states, strength * (top - floor))
    nan_if_bad = splat(0.0)
    for first in range(0, n_points, WIDTH):
        lowest = poles.load_gaps(energies, first, beta, strength, gaps)
        shift, width = splat(strength * floor), strength * (top - floor)
        while width > MAX_SLACK:
            width /= 2
            least = _factorise(mixer, strength, gaps, shift + width, 0j, factor, taken, vector)
            shift = where_less(0.0, least, shift + width, shift)
        for state in range(n_states):
            diagonal[state] = exp(shift - strength * mixer[state, state] - gaps[state])
        for index in range(start, stop):
            pole, residue = POLES[index], RESIDUES[index]
            _factorise(mixer, strength, gaps, shift, pole, factor, taken, vector)
            for state in range(n_states):
                uncoupled = _uncoupled(mixer, strength, gaps, shift, pole, state)
                own = times(get(taken, state), get(factor, _row(state) + state))
                own = times(own, reciprocal(uncoupled))
                term = _add_column(own, factor, state, n_states, vector)
                diagonal[state] += residue.real * term[0] - residue.imag * term[1]
        trace = poles.clip_and_sum(diagonal, gaps, n_states, strength)
        poles.store_weights(diagonal, trace, shift + beta * lowest, first, weights, log_partition)
        nan_if_bad += trace
    release(memory)
    return not np.isnan(total(nan_if_bad))


@inline
def _uncoupled(
    mixer: Array, strength: float, gaps: Rows, shift: Lanes, pole: complex, state: int
) -> Complex:
    """a_k - z."""
    return gaps[state] + (strength * mixer[state, state] - shift) - pole.real, splat(-pole.imag)


@inline
def _factorise(
    mixer: Array,
    strength: float,
    gaps: Rows,
    shift: Lanes,
    pole: complex,
    factor: Rows,
    taken: Rows,
    vector: Rows,
) -> Lanes:
    """Fill `factor`, and `taken` with each s_k. Returns the least real part of a pivot."""
    least = splat(np.inf)
    for state in range(len(mixer)):
        for other in range(state):
            dot = _dot(factor, other, vector, 0)
            entry = (strength * mixer[state, other] - dot[0], -dot[1])
            put(vector, other, entry)
            put(factor, _row(state) + other, times(entry, get(factor, _row(other) + other)))
        dot = _dot(factor, state, vector, 0)
        put(taken, state, dot)
        real, imaginary = _uncoupled(mixer, strength, gaps, shift, pole, state)
        put(factor, _row(state) + state, reciprocal((real - dot[0], imaginary - dot[1])))
        least = minimum(real - dot[0], least)
    return least


@inline
def _add_column(term: Complex, factor: Rows, state: int, n_states: int, vector: Rows) -> Complex:
    """Add Σ_(i>k) (L⁻¹)_ik² / D_i to `term`, solving for column k of L⁻¹ in `vector`."""
    put(vector, state, (splat(1.0), splat(0.0)))
    for other in range(state + 1, n_states):
        dot = _dot(factor, other, vector, state)
        put(vector, other, (-dot[0], -dot[1]))
        term = poles.plus_product(term, times(dot, dot), get(factor, _row(other) + other))
    return term


@inline
def _dot(factor: Rows, state: int, vector: Rows, start: int) -> Complex:
    """Σ L[state, m]·vector[m] for start ≤ m < state, in four sums that need not wait in turn."""
    rr = ii = ri = ir = splat(0.0)
    for other in range(start, state):
        a, b = get(factor, _row(state) + other), get(vector, other)
        rr, ii, ri, ir = rr + a[0] * b[0], ii + a[1] * b[1], ri + a[0] * b[1], ir + a[1] * b[0]
    return rr - ii, ri + ir


@inline
def _row(state: int) -> int:
    """Where a row of a packed lower triangle starts."""
    return state * (state + 1) >> 1
