"""ExactBackend beside batched numpy.linalg.eigh, on one thread, as a Markdown table.

Run it as `python benchmarks/e_step.py`. Each time is the least of several calls, in CPU time.
"""

from functools import partial

import numpy as np
from printing import print_header, print_row
from threadpoolctl import threadpool_limits
from timing import least_seconds

from qdqaem import ExactBackend
from qdqaem.arrays import Array
from qdqaem.mixers import mixer_matrix
from qdqaem.parallel import thread_limit

CASES = [
    *(("ring", n_states, 1.2) for n_states in (3, 7, 20, 50, 256)),
    *(("ring", n_states, 100.0) for n_states in (7, 50)),
    *(("complete", n_states, 1.2) for n_states in (7, 50, 256)),
    *(("hypercube", n_states, 1.2) for n_states in (8, 64, 256)),
    *(("dense", n_states, 1.2) for n_states in (8, 64, 100, 128, 256)),
]
ENTRIES_IN_BLOCK = 100_000  # What a fit hands to one call.
SECONDS_FOR_EACH = 0.3


def draw_energies(n_points: int, n_states: int) -> Array:
    """(N, K) energies of points from unit Gaussians in a plane, laid out as in a fit."""
    random = np.random.default_rng(0)
    centres = random.uniform(0, 4 * np.sqrt(n_states), size=(n_states, 2))
    points = random.choice(centres, n_points) + random.normal(size=(n_points, 2))
    return np.square(centres[:, None] - points).sum(axis=2).T / 2


def dense_mixer(n_states: int) -> Array:
    """A symmetric matrix of uniform random entries between -1 and 1, with a zero diagonal."""
    upper = np.triu(np.random.default_rng(1).uniform(-1, 1, (n_states, n_states)), 1)
    return upper + upper.T


def eigh_weights(energies: Array, coupling: Array) -> Array:
    """The E step at β = 1 by one eigendecomposition for each point."""
    values, vectors = np.linalg.eigh(energies[:, :, None] * np.eye(len(coupling)) + coupling)
    factors = np.exp(values[:, :1] - values)
    return np.einsum("nkj,nj->nk", vectors**2, factors / factors.sum(axis=1, keepdims=True))


def table_row(mixer: str, n_states: int, gamma: float) -> list[object]:
    """Time both ways on the same energies. The O(K³) ways get only the first points."""
    energies = draw_energies(ENTRIES_IN_BLOCK // n_states, n_states)
    few = energies[: max(8, 4 * ENTRIES_IN_BLOCK // n_states**2 // 8 * 8)]
    ours_on = np.asfortranarray(few) if mixer in ("hypercube", "dense") else energies
    matrix = dense_mixer(n_states) if mixer == "dense" else mixer_matrix(mixer, n_states)
    backend, coupling = ExactBackend(), gamma * matrix
    given = matrix if mixer == "dense" else mixer

    def ours() -> Array:
        return backend.weights(ours_on, beta=1.0, gamma=gamma, mixer=given).responsibilities

    difference = np.abs(ours()[: len(few)] - eigh_weights(few, coupling)).max()
    timed = partial(least_seconds, at_least=SECONDS_FOR_EACH)
    our_time = timed(ours) / len(ours_on)
    eigh_time = timed(lambda: eigh_weights(few, coupling)) / len(few)
    nanoseconds = (f"{seconds * 1e9:,.0f}" for seconds in (our_time, eigh_time))
    return [mixer, n_states, f"{gamma:g}", *nanoseconds, f"×{eigh_time / our_time:.1f}", difference]


def main() -> None:
    """Print the table."""
    print_header("mixer", "K", "βΓ", "ns a point", "eigh", "ratio", "largest difference")
    with threadpool_limits(1), thread_limit(1):
        for case in CASES:
            print_row(*table_row(*case))


if __name__ == "__main__":
    main()
