"""What one iteration on a Dask cluster costs: bytes on the wire, and CPU time beside memory's.

Bytes are those that the loopback interface counts, so they include Dask's own messages, heartbeats
and TCP headers. Run it with nothing else using that interface.
"""

import os
import statistics
import time
from collections.abc import Callable

import dask
import dask.array as da
import numpy as np
import psutil
from distributed import Client

import qdqaem
from qdqaem.estimators.base import task_and_start
from qdqaem.out_of_core import WORKER_CONFIG

N_COLUMNS, N_COMPONENTS, REPEATS = 4, 10, 5
LAYOUTS = ((16, 10_000), (16, 250_000), (64, 10_000))


def loopback_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return next(count.bytes_sent for name, count in counters.items() if name in ("lo", "lo0"))


def iteration(X: object) -> Callable[[], object]:
    """One DQAEM iteration (ring, Γ = 1) with full covariances, already run once."""
    model = qdqaem.GaussianMixture(N_COMPONENTS, search=None, random_state=0)
    task, start = task_and_start(model, X)  # type: ignore[arg-type]

    def run() -> object:
        return task.problem.family.update(task.problem.sweep(start, 1.0, 1.0).statistics, start)

    run()
    return run


def median_costs(run: Callable[[], object], workers: list[psutil.Process]) -> list[float]:
    """Bytes, the CPU seconds of this process (client and scheduler), and those of the workers."""

    def meters() -> np.ndarray:
        busy = sum(sum(worker.cpu_times()[:2]) for worker in workers)
        return np.array([loopback_bytes(), time.process_time(), busy])

    costs = []
    for _ in range(REPEATS):
        before = meters()
        run()
        costs.append(meters() - before)
    return [statistics.median(column) for column in zip(*costs, strict=True)]


def main() -> None:
    print("partitions  rows each  table MB  traffic kB  client ms  workers ms  in memory ms")
    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    # Stealing moves whole partitions to idle workers, which is balancing and not the iteration.
    dask.config.set(WORKER_CONFIG | {"distributed.scheduler.work-stealing": False})
    with Client(**cluster, dashboard_address=None) as client:
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        for n_partitions, length in LAYOUTS:
            shape = (n_partitions * length, N_COLUMNS)
            X = da.random.default_rng(0).normal(size=shape, chunks=(length, -1)).persist()
            traffic, own, busy = median_costs(iteration(X), workers)
            in_memory = median_costs(iteration(X.compute()), [])[1]
            print(
                f"{n_partitions:10} {length:10,} {X.nbytes / 1e6:9.0f} {traffic / 1e3:11.0f} "
                f"{own * 1e3:10.0f} {busy * 1e3:11.0f} {in_memory * 1e3:13.0f}"
            )


if __name__ == "__main__":
    main()
