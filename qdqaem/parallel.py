"""Threads for work that releases the GIL, with results in a fixed order."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from qdqaem.validation import check_integer

Item = TypeVar("Item")
Result = TypeVar("Result")

_local = threading.local()


def thread_count() -> int:
    """How many threads the calling thread may spread its work over."""
    return getattr(_local, "limit", None) or _default_count()


def requested_threads(name: str, value: int | None) -> int:
    """Read an option as joblib reads `n_jobs`: None and -1 are all threads, -2 all but one."""
    if value is None:
        return thread_count()
    if isinstance(value, Integral) and value < 0:
        return max(thread_count() + 1 + int(value), 1)
    return check_integer(name, value)


def _default_count() -> int:
    # joblib and Dask set these in their workers to keep nested pools from oversubscribing.
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(variable, "")
        if value.isdecimal() and int(value) > 0:
            return int(value)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_limit(limit: int | None) -> Iterator[None]:
    """Use at most `limit` threads inside the block; None changes nothing."""
    previous = getattr(_local, "limit", None)
    _local.limit = limit or previous
    try:
        yield
    finally:
        _local.limit = previous


class _NativeLimit:
    """Holds BLAS and OpenMP to one thread for as long as any fit runs.

    Some libraries have one setting for the process, which the last fit to end must restore. Others
    have one for each thread. They show that by not being at 1 when a second thread's fit begins.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: set[int] = set()
        self.original: dict[Any, int] = {}
        self.per_thread: set[Any] = set()

    @contextmanager
    def held(self) -> Iterator[None]:
        if threading.get_ident() in self.holders:
            yield
            return
        with self.lock:
            own = {library: library.num_threads for library in _native_pools().lib_controllers}
            if self.holders:
                self.per_thread |= {library for library, count in own.items() if count != 1}
            else:
                self.original, self.per_thread = own, set()
            self.holders.add(threading.get_ident())
            _set_native_threads(dict.fromkeys(own, 1))
        try:
            yield
        finally:
            with self.lock:
                self.holders.discard(threading.get_ident())
                shared = {} if self.holders else self.original
                _set_native_threads(shared | {key: own[key] for key in self.per_thread})

    def after_fork(self) -> None:
        """The other threads' fits do not go on in a child, so they must not hold its limit."""
        others = self.holders - {threading.get_ident()}
        self.holders -= others
        if others and not self.holders:
            _set_native_threads(self.original)
        self.lock.release()


_native_limit = _NativeLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_native_limit.lock.acquire,
        after_in_parent=_native_limit.lock.release,
        after_in_child=_native_limit.after_fork,
    )


def single_threaded_blas() -> AbstractContextManager[None]:
    """BLAS's own threads would compete with ours, and make sums depend on their number."""
    return _native_limit.held()


def _set_native_threads(counts: dict[Any, int]) -> None:
    # Newer threadpoolctl reserves OpenBLAS for the thread that set it until a `limit` block ends.
    with _native_pools().select(filepath=[]).limit():
        for library, count in counts.items():
            if library.num_threads != count:
                library.set_num_threads(count)


@cache
def _native_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _forbid_nesting() -> None:
    _local.limit = 1


@cache
def _pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits a pool without its threads.
    return ThreadPoolExecutor(threads, "qdqaem", initializer=_forbid_nesting)


def ordered_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, on all allowed threads. Calls made from inside `function` run serially."""
    items = list(items)
    threads = thread_count() if len(items) > 1 else 1
    if threads == 1:
        return map(function, items)
    return _pool(threads, os.getpid()).map(function, items)
