"""Fitting and labelling files that are larger than memory, on a Dask cluster."""

#: Dask settings for workers on Linux, to pass to `dask.config.set` before they start. With Dask's
#: default, glibc returns each block's arrays to the system and faults them in again.
WORKER_CONFIG = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**25,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**22,
}

__all__ = ["WORKER_CONFIG"]
