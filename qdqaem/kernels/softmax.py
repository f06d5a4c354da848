"""The E step at Γ = 0."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import kernel
from qdqaem.kernels.elementary import exp, log
from qdqaem.kernels.lanes import WIDTH, load, minimum, splat, store, total
from qdqaem.kernels.scratch import allocate, release, rows

# Sets of lanes that go through each stage together, so that none waits for its own last result.
_SPAN = 16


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
        length = _SPAN if start + _SPAN * WIDTH <= n_points else (n_points - start - 1) // WIDTH + 1
        for index in range(length):
            first, least = start + index * WIDTH, splat(np.inf)
            for state in range(n_states):
                energy = terms[state * _SPAN + index] = load(
                    energies, (state, first), n_points - first
                )
                least = minimum(energy, least)
            lowest[index], partition[index] = least, splat(0.0)
        for state in range(n_states):
            for index in range(length):
                row = state * _SPAN + index
                terms[row] = exp((lowest[index] - terms[row]) * beta)
                partition[index] += terms[row]
        for index in range(length):
            first = start + index * WIDTH
            logarithm = log(partition[index]) - lowest[index] * beta
            store(log_partition, first, logarithm, n_points - first)
            nan_if_bad += partition[index]
        for index in range(length):
            first, scale = start + index * WIDTH, 1.0 / partition[index]
            for state in range(n_states):
                weight = terms[state * _SPAN + index] * scale
                store(weights, (state, first), weight, n_points - first)
    release(memory)
    return not np.isnan(total(nan_if_bad))
