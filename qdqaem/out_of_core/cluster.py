"""Starting a local Dask cluster, or joining the user's."""

import logging
import signal
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from qdqaem import __version__
from qdqaem.errors import InputError, QdqaemError
from qdqaem.extras import import_extra
from qdqaem.messages import counted
from qdqaem.out_of_core import WORKER_CONFIG

logger = logging.getLogger(__name__)

# Imports take 500 MB, and Dask pauses a worker for good if they come near its share of memory.
_WORKER_BYTES = 1_500_000_000


@contextmanager
def current_cluster(address: str | None, threads: int | None = None) -> Iterator[None]:
    """Make the cluster at `address`, or else a new local one, Dask's current scheduler."""
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        # Dask leaves a traceback in this log for each computation that Ctrl-C cancels.
        loop_log = logging.getLogger("asyncio")
        stack.callback(loop_log.setLevel, loop_log.level)
        loop_log.setLevel(logging.CRITICAL)
        if address is None:
            _start(distributed, threads, stack)
        else:
            _check_workers(_connect(distributed, address, stack))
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
    logger.info("starting a local Dask cluster of %s", counted(count, "worker"))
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
