"""The E step at Γ = 0."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import kernel
from qdqaem.kernels.elementary import exp, log
from qdqaem.kernels.lanes import WIDTH, load, minimum, splat, store, total
from qdqaem.kernels.scratch import allocate, release, rows, rows_needed

# Sets of lanes that go through each stage together, so that none waits for its own last result.
_SPAN = 32


@kernel
def softmax(energies: Array, beta: float, weights: Array, log_partition: Array) -> bool:
    """Fill `weights` (K, N) and `log_partition` (N,) from `energies` (K, N).

    Returns False if some point has a NaN, a -inf or no finite energy.
    """
    n_states, n_points = energies.shape
    memory = allocate((n_states + 2) * _SPAN)
    lowest, partition, terms = rows(memory, 0), rows(memory, _SPAN), rows(memory, 2 * _SPAN)
    nan_if_bad = splat(0.0)
    for start in range(0, n_points, _SPAN * WIDTH):
        length = rows_needed(n_points - start, _SPAN)
        for index in range(length):
            first, own, least = start + index * WIDTH, index * n_states, splat(np.inf)
            for state in range(n_states):
                energy = terms[own + state] = load(energies, (state, first), n_points - first)
                least = minimum(energy, least)
            for row in range(own, own + n_states):
                terms[row] = (least - terms[row]) * beta
            lowest[index] = least
        for row in range(length * n_states):
            terms[row] = exp(terms[row])
        for index in range(length):
            first, own, terms_total = start + index * WIDTH, index * n_states, splat(0.0)
            for row in range(own, own + n_states):
                terms_total += terms[row]
            partition[index], scale = terms_total, 1.0 / terms_total
            for state in range(n_states):
                store(weights, (state, first), terms[own + state] * scale, n_points - first)
        for index in range(length):
            first = start + index * WIDTH
            logarithm = log(partition[index]) - lowest[index] * beta
            store(log_partition, first, logarithm, n_points - first)
            nan_if_bad += partition[index]
    release(memory)
    return not np.isnan(total(nan_if_bad))
