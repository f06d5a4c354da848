"""The exact E step for a sparse mixer, such as the hypercube.

For each of the `poles`, A - z = L D Lᵀ, with the states in an order that keeps L sparse.
Takahashi's recurrence then gives the inverse Z on the pattern of L, from the last column back:

    Z_ik = -Σ_j Z_ij L_jk for i > k,        Z_kk = 1 / D_k - Σ_i L_ik Z_ik.

The first term of Z_kk is treated as in `dense`, and the errors are the same.
"""

from typing import NamedTuple

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels import poles
from qdqaem.kernels.compiler import inline, kernel
from qdqaem.kernels.elementary import exp
from qdqaem.kernels.lanes import WIDTH, Lanes, minimum, splat, total, where_less
from qdqaem.kernels.poles import (
    MAX_SLACK,
    POLES,
    RESIDUES,
    Complex,
    get,
    plus_product,
    put,
    reciprocal,
    times,
)
from qdqaem.kernels.scratch import Rows, allocate, release, rows


class Pattern(NamedTuple):
    """The entries of L, column by column. Each column begins with its diagonal entry.

    Attributes:
        starts: (K + 1,), the first entry of each column.
        states: The state of each entry's row.
        values: The mixer at each entry.
        places: (K, K), the entry that joins two states, if there is one.
    """

    starts: np.ndarray
    states: np.ndarray
    values: Array
    places: np.ndarray

    @property
    def products(self) -> int:
        """The multiplications in one factorisation."""
        return int(np.square(np.diff(self.starts), dtype=np.int64).sum()) // 2


def sparsity_pattern(mixer: Array) -> Pattern:
    """The pattern when the state with the fewest neighbours is always eliminated next."""
    size = len(mixer)
    linked, left = (mixer != 0) | np.eye(size, dtype=bool), np.ones(size, dtype=bool)
    degrees, order, columns = linked.sum(axis=1), [], []
    for remaining in range(size, 0, -1):
        order.append(state := np.where(left, degrees, size + 1).argmin())
        columns.append(near := np.flatnonzero(linked[state] & left))
        left[state] = False
        if degrees[state] < remaining:
            linked[np.ix_(near, near)] = True
            degrees[near] = (linked[near] & left).sum(axis=1)
        else:
            degrees -= 1
    turns, sizes = np.argsort(order), [len(column) for column in columns]
    states = np.concatenate([column[turns[column].argsort()] for column in columns])
    owners, places = np.repeat(order, sizes), np.zeros((size, size), np.uint32)
    places[owners, states] = places[states, owners] = np.arange(len(states))
    starts = np.cumsum([0, *sizes], dtype=np.uint32)
    return Pattern(starts, states.astype(np.uint32), mixer[owners, states], places)


@kernel
def sparse(
    starts: np.ndarray,
    states: np.ndarray,
    values: Array,
    places: np.ndarray,
    floor: float,
    energies: Array,
    beta: float,
    strength: float,
    weights: Array,
    log_partition: Array,
) -> bool:
    """Fill `weights` (K, N) and `log_partition` (N,) from `energies` (K, N).

    The first arguments are the `Pattern` of a mixer with entries of at most 1 in size, and its
    lowest eigenvalue. `strength` multiplies it and is above 0. Returns False if some point has a
    NaN, a -inf or no finite energy.
    """
    n_states, n_points = energies.shape
    memory = allocate(9 * n_states + 2 * len(states))
    gaps, diagonal, levels = rows(memory, 0), rows(memory, n_states), rows(memory, 2 * n_states)
    # Complex numbers, two rows each.
    own, column = rows(memory, 3 * n_states), rows(memory, 5 * n_states)
    sums, entries = rows(memory, 7 * n_states), rows(memory, 9 * n_states)
    top = floor
    for state in range(n_states):
        top = max(top, values[places[state, state]])
    start, stop = poles.choose_poles(n_states, strength * (top - floor))
    nan_if_bad = splat(0.0)
    for first in range(0, n_points, WIDTH):
        lowest = poles.load_gaps(energies, first, beta, strength, gaps)
        for state in range(n_states):
            levels[state] = gaps[state] + strength * values[places[state, state]]
        shift, width = splat(strength * floor), strength * (top - floor)
        while width > MAX_SLACK:
            width /= 2
            trial = (shift + width, splat(0.0))
            least = _factorise(
                starts, states, values, places, strength, levels, trial, entries, own, column
            )
            shift = where_less(0.0, least, shift + width, shift)
        for state in range(n_states):
            diagonal[state] = exp(shift - levels[state])
        for index in range(start, stop):
            pole, residue = (shift + POLES[index].real, splat(POLES[index].imag)), RESIDUES[index]
            _factorise(starts, states, values, places, strength, levels, pole, entries, own, column)
            _invert(starts, states, places, entries, own, column, sums)
            for state in range(n_states):
                term = get(own, state)
                diagonal[state] += residue.real * term[0] - residue.imag * term[1]
        trace = poles.clip_and_sum(diagonal, gaps, n_states, strength)
        poles.store_weights(diagonal, trace, shift + beta * lowest, first, weights, log_partition)
        nan_if_bad += trace
    release(memory)
    return not np.isnan(total(nan_if_bad))


@inline
def _factorise(
    starts: np.ndarray,
    states: np.ndarray,
    values: Array,
    places: np.ndarray,
    strength: float,
    levels: Rows,
    pole: Complex,
    entries: Rows,
    own: Rows,
    column: Rows,
) -> Lanes:
    """Fill `entries` with -L and each 1/D_k, and `own` with each s_k / (D_k (a_k - z)).

    Returns the least real part of a pivot.
    """
    zero, least = splat(0.0), splat(np.inf)
    for entry in range(len(values)):
        put(entries, entry, (splat(strength * values[entry]), zero))
    for turn in range(len(places)):
        put(entries, starts[turn], (zero, zero))
    for turn in range(len(places)):
        head, end = np.intp(starts[turn]), np.intp(starts[turn + 1])
        uncoupled, change = (levels[states[head]] - pole[0], -pole[1]), get(entries, head)
        least = minimum(uncoupled[0] + change[0], least)
        inverse = reciprocal((uncoupled[0] + change[0], uncoupled[1] + change[1]))
        negative = (-inverse[0], -inverse[1])
        put(entries, head, inverse)
        put(own, states[head], times(times(change, negative), reciprocal(uncoupled)))
        for a in range(head + 1, end):
            put(column, a - head, get(entries, a))
        for a in range(head + 1, end):
            factor, row = times(get(entries, a), negative), states[a]
            put(entries, a, factor)
            offset, aligned = _offset(states, places, a, end)
            for b in range(a, end):
                at = b + offset if aligned else places[row, states[b]]
                put(entries, at, plus_product(get(entries, at), factor, get(column, b - head)))
    return least


@inline
def _invert(
    starts: np.ndarray,
    states: np.ndarray,
    places: np.ndarray,
    entries: Rows,
    own: Rows,
    column: Rows,
    sums: Rows,
) -> None:
    """Turn `entries` into Z, and add each Z_kk - 1/D_k to `own`."""
    zero = splat(0.0)
    for turn in range(len(places) - 1, -1, -1):
        head, end = np.intp(starts[turn]), np.intp(starts[turn + 1])
        for a in range(head + 1, end):
            put(column, a - head, get(entries, a))
            put(sums, a - head, (zero, zero))
        extra = (zero, zero)
        for a in range(head + 1, end):
            factor, row = get(column, a - head), states[a]
            rr, ri = plus_product(get(sums, a - head), get(entries, places[row, row]), factor)
            # Four sums, so that none waits for another. Each Z_ab serves both its row and column.
            ii = ir = zero
            offset, aligned = _offset(states, places, a, end)
            for b in range(a + 1, end):
                z = get(entries, b + offset if aligned else places[row, states[b]])
                other = get(column, b - head)
                rr, ii = rr + z[0] * other[0], ii + z[1] * other[1]
                ri, ir = ri + z[0] * other[1], ir + z[1] * other[0]
                put(sums, b - head, plus_product(get(sums, b - head), z, factor))
            put(entries, a, (rr - ii, ri + ir))
            extra = plus_product(extra, factor, (rr - ii, ri + ir))
        _add(entries, head, extra)
        _add(own, states[head], extra)


@inline
def _offset(states: np.ndarray, places: np.ndarray, a: int, end: int) -> tuple[int, bool]:
    """From entry `a` to its row's own column, and whether that holds for all entries to `end`."""
    offset = places[states[a], states[a]] - a
    return offset, places[states[a], states[end - 1]] == end - 1 + offset


@inline
def _add(numbers: Rows, index: int, value: Complex) -> None:
    numbers[2 * index] += value[0]
    numbers[2 * index + 1] += value[1]
