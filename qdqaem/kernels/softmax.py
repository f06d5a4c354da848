"""The E step at Γ = 0."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import kernel
from qdqaem.kernels.elementary import exp, log
from qdqaem.kernels.lanes import WIDTH, load, load_some, minimum, splat, store, store_some, total


@kernel
def softmax(energies: Array, beta: float, weights: Array, log_partition: Array) -> bool:
    """Fill `weights` (K, N) and `log_partition` (N,) from `energies` (K, N).

    Returns False if some point has a NaN, a -inf or no finite energy.
    """
    n_states, n_points = energies.shape
    terms = np.empty((n_states, WIDTH))
    nan_if_bad = splat(0.0)
    for first in range(0, n_points, WIDTH):
        count = n_points - first
        lowest = splat(np.inf)
        for state in range(n_states):
            lowest = minimum(load_some(energies, (state, first), count), lowest)
        partition = splat(0.0)
        for state in range(n_states):
            term = exp((lowest - load_some(energies, (state, first), count)) * beta)
            store(terms, (state, 0), term)
            partition += term
        scale = 1.0 / partition
        for state in range(n_states):
            store_some(weights, (state, first), load(terms, (state, 0)) * scale, count)
        store_some(log_partition, first, log(partition) - lowest * beta, count)
        nan_if_bad += partition
    return not np.isnan(total(nan_if_bad))
