"""The flags for files larger than memory, and the Dask cluster that reads them."""

import argparse
import glob
import logging
import os
import signal
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from qdqaem import __version__
from qdqaem.errors import InputError, QdqaemError, import_extra

logger = logging.getLogger(__name__)

# Imports take 500 MB, and Dask pauses a worker for good if they come near its share of memory.
_WORKER_BYTES = 1_500_000_000
#: With Dask's default, glibc returns each block's arrays to the system and faults them in again.
WORKER_CONFIG = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**25,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**22,
}


def add_cluster_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--out-of-core` and `--scheduler`."""
    group = parser.add_argument_group("files larger than memory (needs the dask extra)")
    text = (
        "read FILE in pieces, on a local Dask cluster: plain text or Parquet, "
        "a folder of them, or a glob in quotes (which implies this flag)"
    )
    group.add_argument("--out-of-core", action="store_true", help=text)
    text = "the same on your own cluster, whose workers must see FILE under the same path"
    group.add_argument("--scheduler", metavar="ADDRESS", help=text)


def is_out_of_core(arguments: argparse.Namespace) -> bool:
    """Whether FILE is to be read in pieces."""
    if arguments.out_of_core or arguments.scheduler is not None:
        return True
    path = os.path.expanduser(arguments.file)
    return not os.path.exists(path) and any(glob.iglob(path, recursive=True))


@contextmanager
def cluster(arguments: argparse.Namespace, threads: int | None = None) -> Iterator[None]:
    """If FILE is read in pieces, make the user's cluster, or a new local one, Dask's current."""
    if not is_out_of_core(arguments):
        yield
        return
    distributed = import_extra("distributed", "dask")
    from qdqaem.io.tables.large import matching_files

    matching_files(arguments.file)  # A mistyped name should not wait for a cluster.
    with ExitStack() as stack:
        # Dask leaves a traceback in this log for each computation that Ctrl-C cancels.
        loop_log = logging.getLogger("asyncio")
        stack.callback(loop_log.setLevel, loop_log.level)
        loop_log.setLevel(logging.CRITICAL)
        if arguments.scheduler is None:
            _start(distributed, threads, stack)
        else:
            _check_workers(_connect(distributed, arguments.scheduler, stack))
        try:
            yield
        except distributed.KilledWorker:
            raise QdqaemError(
                "Dask workers kept dying, most likely for lack of memory; use fewer workers with "
                "more memory each, or save Parquet files with smaller row groups"
            ) from None
        except (CancelledError, distributed.comm.CommClosedError):
            raise QdqaemError("the Dask cluster went away; start it and run this again") from None


def _start(distributed: Any, threads: int | None, stack: ExitStack) -> None:
    import dask

    from qdqaem.parallel import requested_threads

    count = requested_threads("--threads", threads)
    count = max(min(count, distributed.system.MEMORY_LIMIT // _WORKER_BYTES), 1)
    logger.info("starting a local Dask cluster of %d worker%s", count, "s" * (count > 1))
    stack.enter_context(dask.config.set(WORKER_CONFIG))
    local = distributed.LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even without a dashboard, the scheduler would claim port 8787 and warn if it is taken.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        # A worker would print a traceback for every refusal, which reaches the user anyway.
        silence_logs=logging.CRITICAL,
    )
    client = stack.enter_context(distributed.Client(stack.enter_context(local)))
    client.run(_ignore_ctrl_c)


def _ignore_ctrl_c() -> None:
    """It reaches the workers too, and they are needed to finish with the best fit so far."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connect(distributed: Any, address: str, stack: ExitStack) -> Any:
    remedy = "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
    if not address.strip():
        raise InputError(f"--scheduler is empty; {remedy}")
    try:
        return stack.enter_context(distributed.Client(address))
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot reach a scheduler at {address!r} ({error}); {remedy}") from None


def _check_workers(client: Any) -> None:
    # Nested, so that it is sent whole and runs where the package is missing.
    def installed_version() -> str | None:
        try:
            return __import__("qdqaem").__version__
        except ImportError:
            return None

    if not client.nthreads():
        logger.info("waiting for the cluster's first worker")
        client.wait_for_workers(1)
    for worker, version in client.run(installed_version).items():
        if version != __version__:
            found = "no qdqaem" if version is None else f"qdqaem {version}"
            raise InputError(f"the worker {worker} has {found}; install {__version__} on them all")
