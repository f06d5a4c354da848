"""How large a table may be."""

from qdqaem.errors import InputError
from qdqaem.memory import memory_limit

MAX_COLUMNS = 10_000
# Sizes are counted in bytes of text. A cell of one digit takes 2, and about 25 while converted.
_MEMORY_PER_BYTE = 16


def max_bytes() -> int:
    """The largest unpacked file that this process has the memory for."""
    return memory_limit().size // _MEMORY_PER_BYTE


def too_large(cause: str) -> InputError:
    """The refusal of a table that memory cannot hold."""
    return InputError(
        f"{cause} the {memory_limit()}; fit it with --out-of-core, from plain text or Parquet"
    )


def check_size(size: float, share: float = 1.0) -> None:
    """Refuse a table if memory cannot hold it, when `share` of it is worth `size` bytes of text."""
    # The rest is taken to be at least half as dense, so that a large file is refused early.
    size += size * (1 / share - 1) / 2
    if size > max_bytes():
        raise too_large(f"the table may need {size * _MEMORY_PER_BYTE / 1e6:,.0f} MB, more than")


def check_width(width: int) -> None:
    """Refuse more columns than the limit."""
    if width > MAX_COLUMNS:
        raise InputError(
            f"the table has {width:,} columns, over the limit of {MAX_COLUMNS:,}; "
            "save fewer columns, with one row for each observation"
        )
