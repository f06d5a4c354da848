"""Running functions on the partitions of Dask arrays, and what happens to one on its worker."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from operator import add
from typing import Any

import cloudpickle
import dask
import numpy as np
from dask.delayed import Delayed
from distributed import get_client
from numpy.typing import NDArray

from qdqaem.errors import InputError
from qdqaem.memory import free_memory
from qdqaem.parallel import thread_count, thread_limit

# How many totals one task adds. Fixed, so that the order of additions ignores the cluster.
_FAN_IN = 16


def packed(function: Callable[..., Any]) -> bytes:
    """A function as bytes, which Dask neither searches for collections nor pickles again."""
    try:
        return cloudpickle.dumps(function)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"the family or backend cannot be sent to Dask workers ({error}); make it picklable"
        ) from None


def task(function: bytes | Delayed, *arguments: Any) -> Delayed:
    """A call of a `packed` function that has yet to run."""
    return dask.delayed(_visit, pure=False)(function, *arguments)


def _visit(function: bytes, *arguments: Any) -> Any:
    # Dask already runs a task on every core.
    with thread_limit(1):
        return pickle.loads(function)(*arguments)


def results(tasks: Iterable[Delayed]) -> list[Any]:
    """Run tasks on the current Dask scheduler."""
    options = {} if _client() else {"num_workers": thread_count()}
    return list(dask.compute(*tasks, optimize_graph=False, **options))


def streamed(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Like `map`, on the current cluster. Few results exist at once, so they may be large."""
    client, call, running = get_client(), packed(function), deque[Any]()
    window = 2 * max(sum(client.nthreads().values()), 1)
    for item in items:
        running.append(client.submit(_visit, call, item, pure=False))
        if len(running) >= window:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def total(tasks: Sequence[Delayed]) -> Any:
    """The sum of the tasks' results, added on the workers in a fixed tree."""
    while len(tasks) > 1:
        groups = (tasks[at : at + _FAN_IN] for at in range(0, len(tasks), _FAN_IN))
        tasks = [dask.delayed(_add, pure=False)(*group) for group in groups]
    return results(tasks)[0]


def _add(*totals: Any) -> Any:
    return reduce(add, totals)


def memory_of_workers() -> int:
    """The bytes that the workers may use together; without a cluster, those free here."""
    if not (client := _client()):
        return free_memory()
    workers = client.scheduler_info(n_workers=-1)["workers"]
    limited = sum(worker["memory_limit"] or 0 for worker in workers.values())
    # Workers without a limit share what their machine has free.
    unlimited = {w["host"]: address for address, w in workers.items() if not w["memory_limit"]}
    free = (
        client.run(free_memory, workers=list(unlimited.values()), on_error="ignore")
        if unlimited
        else {}
    )
    return limited + sum(free.values())


def _client() -> Any:
    try:
        return get_client()
    except ValueError:
        return None


def dense(chunk: Any) -> NDArray[Any]:
    """A chunk of a Dask array as a plain array. A masked cell is a missing one."""
    if isinstance(chunk, np.ma.MaskedArray):
        return np.ma.filled(chunk.astype(np.float64), np.nan)
    if not isinstance(chunk, np.ndarray):
        raise InputError(
            f"the Dask array's chunks are of type {type(chunk).__name__}; "
            "turn them into NumPy arrays with map_blocks"
        )
    return np.asarray(chunk)
