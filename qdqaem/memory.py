"""How much memory this process may use."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


class MemoryLimit(NamedTuple):
    """A number of bytes, and what sets it."""

    size: int
    source: str

    def __str__(self) -> str:
        return f"{self.size / 1e6:,.0f} MB of memory that {self.source}"


def memory_limit() -> MemoryLimit:
    """The lowest of the machine's, the container's or batch job's, and the process's limits."""
    machine = MemoryLimit(psutil.virtual_memory().total, "this machine has")
    return min([machine, *_group_limits(), *_process_limits()])


def free_memory() -> int:
    """The bytes that the machine has free, if the process may use as many."""
    return min(psutil.virtual_memory().available, memory_limit().size)


def _group_limits() -> Iterator[MemoryLimit]:
    """The limits of the process's control group and of those above it, in cgroup v2 and v1."""
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):
                    size = int((_GROUPS / controllers / folder / name).read_text())
                    yield MemoryLimit(size, "the limit of this container or job allows")


def _process_limits() -> Iterator[MemoryLimit]:
    """What `ulimit` leaves. It counts the libraries that are loaded, which take a large part."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return
    process = psutil.Process()
    used = process.memory_info()
    for flag, kind, taken in (
        ("-v", psutil.RLIMIT_AS, used.vms),
        ("-d", psutil.RLIMIT_DATA, used.data),
    ):
        if (size := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            source = f"the limit of {size / 1e6:,.0f} MB (ulimit {flag}) leaves"
            yield MemoryLimit(max(size - taken, 0), source)
