"""The time of one iteration beside scikit-learn and the peers in benchmarks/peers.txt.

Run it as `OMP_NUM_THREADS=2 python benchmarks/iteration.py`; that variable sets the threads of
every library. An iteration's time is the difference between a long and a short public `fit`,
divided by the extra iterations, so that set-up counts for nobody. The libraries take turns for
five rounds, and each fit's quickest time counts.
"""

import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from contenders import installed_peers, our_dqaem, our_em, scikit_learn
from numba import njit
from printing import print_header, print_row
from timing import least_seconds

from qdqaem.arrays import Array
from qdqaem.kernels.lanes import WIDTH, splat, total
from qdqaem.kernels.quads import filled, plus_scaled
from qdqaem.parallel import ordered_map, thread_count

SHAPES = [(700, 2, 7), (200_000, 2, 7), (200_000, 10, 20), (50_000, 64, 10)]
# On one thread, CPU time is the same thing, and other work on the machine disturbs it less.
CLOCK = time.process_time if thread_count() == 1 else time.perf_counter
SHORT_RUN = 2
EXTRA_SECONDS = 0.7
ROUNDS = 5
TURN_SECONDS = 0.2
# Operations for each point and component in the E step proper, counted in the kernels.
SOFTMAX_OPERATIONS = 36
RING_OPERATIONS = 410


def draw_problem(n_rows: int, n_columns: int, n_components: int) -> tuple[Array, Array]:
    """Overlapping unit Gaussians, on which no library converges early, and starting means."""
    random = np.random.default_rng(0)
    centres = random.normal(size=(n_components, n_columns)) * 3 / np.sqrt(n_columns)
    rows = random.choice(centres, n_rows) + random.normal(size=(n_rows, n_columns))
    return rows, centres + random.normal(size=centres.shape) / np.sqrt(n_columns)


def fit_seconds(fit: Callable[[int], object], iterations: int) -> float:
    return least_seconds(partial(fit, iterations), CLOCK, repeats=1, at_least=TURN_SECONDS)


def extra_iterations(timer: Callable[[int], float]) -> int:
    """Enough of them to stand out from the set-up."""
    short, extra = min(timer(SHORT_RUN), timer(SHORT_RUN)), 2  # The first fit may compile.
    while extra < 256 and timer(SHORT_RUN + extra) - short < EXTRA_SECONDS:
        extra *= 2
    return extra


def iteration_seconds(fits: Iterable[Callable[[int], object]]) -> Array:
    """The fits take turns, so that a slow spell of the machine does not fall on one alone."""
    timers = [partial(fit_seconds, fit) for fit in fits]
    extras = [extra_iterations(timer) for timer in timers]
    rounds = [
        [
            (timer(SHORT_RUN), timer(SHORT_RUN + extra))
            for timer, extra in zip(timers, extras, strict=True)
        ]
        for _ in range(ROUNDS)
    ]
    short, long = np.min(rounds, axis=0).T
    return (long - short) / extras


@njit(nogil=True)
def multiply_and_add(rounds: int, factor: float) -> float:
    """Twelve independent chains of fused multiply-adds, enough to fill the pipelines."""
    a = (splat(1.0), splat(2.0), splat(3.0), splat(4.0))
    b, c = plus_scaled(filled(4.0), a, 1.0), plus_scaled(filled(8.0), a, 1.0)
    for _ in range(rounds):
        a, b, c = plus_scaled(a, a, factor), plus_scaled(b, b, factor), plus_scaled(c, c, factor)
    sums = plus_scaled(plus_scaled(a, b, 1.0), c, 1.0)
    return total(sums[0] + sums[1] + sums[2] + sums[3])


def peak_flops() -> float:
    rounds = 30_000_000

    def on_all_threads() -> list[float]:
        return list(ordered_map(partial(multiply_and_add, rounds), [1e-12] * thread_count()))

    seconds = least_seconds(on_all_threads, CLOCK, repeats=4)
    return thread_count() * rounds * 12 * WIDTH * 2 / seconds


def main() -> None:
    warnings.simplefilter("ignore")
    peak, peers = peak_flops(), installed_peers()
    print(f"{thread_count()} threads; arithmetic limit {peak / 1e9:.0f} GFLOP/s\n")
    print_header("N, D, K", "scikit-learn, ms", "our EM", "our DQAEM", *peers, "of the limit")
    for n_rows, n_columns, n_components in SHAPES:
        rows, means = draw_problem(n_rows, n_columns, n_components)
        np.testing.assert_allclose(our_em(rows, means, 3), scikit_learn(rows, means, 3))
        contenders = [scikit_learn, our_em, our_dqaem, *peers.values()]
        reference, *times = iteration_seconds(partial(fit, rows, means) for fit in contenders)
        # Energies and moments each take a triangle of multiply-adds and 3 D more operations.
        shared = 2 * n_columns * (n_columns + 4)
        shares = [
            f"{n_rows * n_components * (shared + operations) / seconds / peak:.0%}"
            for operations, seconds in ((SOFTMAX_OPERATIONS, times[0]), (RING_OPERATIONS, times[1]))
        ]
        print_row(
            f"{n_rows:,}, {n_columns}, {n_components}",
            f"{reference * 1e3:,.2f}",
            *(f"×{reference / seconds:.1f}" for seconds in times),
            ", ".join(shares),
        )


if __name__ == "__main__":
    main()
