"""Fitting and labelling files that are larger than memory, on a Dask cluster."""

WORKER_CONFIG = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**25,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**22,
}
"""Dask settings for workers on Linux, to pass to `dask.config.set` before they start.

With Dask's default, the C library returns memory to the system after every block of rows, and
the next block has to ask for it again.
"""

__all__ = ["WORKER_CONFIG"]
