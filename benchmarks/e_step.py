"""ExactBackend beside batched numpy.linalg.eigh, on one thread, as a Markdown table.

Run it as `python benchmarks/e_step.py`. Each time is the least of several calls, in CPU time.
"""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from qdqaem import ExactBackend
from qdqaem.arrays import Array
from qdqaem.mixers import mixer_matrix
from qdqaem.parallel import thread_limit

CASES = [
    *(("ring", n_states, 1.2) for n_states in (3, 7, 20, 50, 256)),
    *(("ring", n_states, 100.0) for n_states in (7, 50)),
    *(("complete", n_states, 1.2) for n_states in (7, 50, 256)),
    *(("hypercube", n_states, 1.2) for n_states in (8, 64, 256)),
]
ENTRIES_IN_BLOCK = 100_000  # What a fit hands to one call.
SECONDS_FOR_EACH = 0.3


def draw_energies(n_points: int, n_states: int) -> Array:
    """(N, K) energies of points from unit Gaussians in a plane, laid out as in a fit."""
    random = np.random.default_rng(0)
    centres = random.uniform(0, 4 * np.sqrt(n_states), size=(n_states, 2))
    points = random.choice(centres, n_points) + random.normal(size=(n_points, 2))
    return np.square(centres[:, None] - points).sum(axis=2).T / 2


def eigh_weights(energies: Array, coupling: Array) -> Array:
    """The E step at β = 1 by one eigendecomposition for each point."""
    values, vectors = np.linalg.eigh(energies[:, :, None] * np.eye(len(coupling)) + coupling)
    factors = np.exp(values[:, :1] - values)
    return np.einsum("nkj,nj->nk", vectors**2, factors / factors.sum(axis=1, keepdims=True))


def least_seconds(call: Callable[[], object]) -> float:
    """The quickest of at least three calls."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < SECONDS_FOR_EACH:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def table_row(mixer: str, n_states: int, gamma: float) -> str:
    """Time both ways on the same energies. The O(K³) ways get only the first points."""
    energies = draw_energies(ENTRIES_IN_BLOCK // n_states, n_states)
    few = energies[: max(8, 4 * ENTRIES_IN_BLOCK // n_states**2 // 8 * 8)]
    ours_on = np.asfortranarray(few) if mixer == "hypercube" else energies
    backend, coupling = ExactBackend(), gamma * mixer_matrix(mixer, n_states)

    def ours() -> Array:
        return backend.weights(ours_on, beta=1.0, gamma=gamma, mixer=mixer).responsibilities

    difference = np.abs(ours()[: len(few)] - eigh_weights(few, coupling)).max()
    our_time = least_seconds(ours) / len(ours_on)
    eigh_time = least_seconds(lambda: eigh_weights(few, coupling)) / len(few)
    return (
        f"| {mixer} | {n_states} | {gamma:g} | {our_time * 1e9:,.0f} | {eigh_time * 1e9:,.0f} "
        f"| ×{eigh_time / our_time:.1f} | {difference:.0e} |"
    )


def main() -> None:
    """Print the table."""
    print("| mixer | K | βΓ | ours, ns a point | eigh, ns a point | ratio | largest difference |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with threadpool_limits(1), thread_limit(1):
        for case in CASES:
            print(table_row(*case), flush=True)


if __name__ == "__main__":
    main()
