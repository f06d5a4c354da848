"""The terms of Student's t for each row and component, where NumPy's logarithm is the bottleneck.

`distances` (K, N) are squared, `degrees` is (K,), and `n_cells` (N,) counts each row's cells.
"""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import kernel
from qdqaem.kernels.elementary import log
from qdqaem.kernels.lanes import WIDTH, Lanes, formula, load, splat, store, total, where_less


@formula
def _log1p(x: Lanes) -> Lanes:
    """ln(1 + x) for x ≥ 0. The second term restores what the sum has rounded away."""
    widened = x + 1.0
    return where_less(1e307, x, np.inf, log(widened) + (x - (widened - 1.0)) / widened)


@kernel
def tail_energies(distances: Array, degrees: Array, n_cells: Array, energies: Array) -> None:
    """Fill `energies` (K, N) with (ν + cells) / 2 · ln(1 + distance / ν)."""
    n_components, n_rows = distances.shape
    for k in range(n_components):
        nu, per_degree = degrees[k], 1 / degrees[k]
        for first in range(0, n_rows, WIDTH):
            left = n_rows - first
            logs = _log1p(load(distances, (k, first), left) * per_degree)
            store(energies, (k, first), (load(n_cells, first, left) + nu) * 0.5 * logs, left)


@kernel
def discount(
    distances: Array, degrees: Array, n_cells: Array, shares: Array, discounted: Array, sums: Array
) -> None:
    """Fill `discounted` (K, N) with `shares` times each row's expected relative precision.

    `sums` (2, K) gets, weighted by `shares`, the sum of `tail_energies`, and that of the logarithm
    in them plus the precision.
    """
    n_components, n_rows = distances.shape
    for k in range(n_components):
        nu, per_degree = degrees[k], 1 / degrees[k]
        energy, pull = splat(0.0), splat(0.0)
        for first in range(0, n_rows, WIDTH):
            left = n_rows - first
            distance, share = load(distances, (k, first), left), load(shares, (k, first), left)
            widths = load(n_cells, first, left) + nu
            logs, weight = share * _log1p(distance * per_degree), share * widths / (distance + nu)
            store(discounted, (k, first), weight, left)
            energy += widths * logs
            pull += logs + weight
        sums[0, k], sums[1, k] = total(energy) / 2, total(pull)
