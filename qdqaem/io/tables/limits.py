"""How large a table may be."""

from contextlib import suppress
from pathlib import Path

import psutil

from qdqaem.errors import InputError

MAX_COLUMNS = 10_000
# A cell of one digit takes 2 bytes in the file and about 25 while it is being converted.
_MEMORY_PER_BYTE = 16
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def max_bytes() -> int:
    """The largest unpacked file that this machine, or this container, has the memory for."""
    memory = psutil.virtual_memory().total
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(path).read_text()))
    return memory // _MEMORY_PER_BYTE


def check_size(size: float) -> None:
    """Refuse a table of `size` bytes, once unpacked, if memory cannot hold it."""
    if size > (limit := max_bytes()):
        raise InputError(
            f"the table takes {size / 1e6:,.0f} MB or more, over the limit of {limit / 1e6:,.0f} "
            "MB that this machine's memory sets; fit it with --out-of-core, "
            "from plain text or Parquet"
        )


def check_width(width: int) -> None:
    """Refuse more columns than the limit."""
    if width > MAX_COLUMNS:
        raise InputError(
            f"the table has {width:,} columns, over the limit of {MAX_COLUMNS:,}; "
            "save fewer columns, with one row for each observation"
        )
