"""The flags for files larger than memory."""

import argparse
import glob
import os
from contextlib import AbstractContextManager, nullcontext

# Programs import it from here too.
from qdqaem.out_of_core import WORKER_CONFIG as WORKER_CONFIG


def add_cluster_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--out-of-core` and `--scheduler`."""
    group = parser.add_argument_group("files larger than memory (needs the dask extra)")
    text = (
        "read FILE in pieces, on a local Dask cluster; FILE may be plain text or Parquet, "
        "a folder of such files, or a pattern in quotes (which implies this flag)"
    )
    group.add_argument("--out-of-core", action="store_true", help=text)
    text = "use your own Dask cluster, whose workers must see FILE under the same path"
    group.add_argument("--scheduler", metavar="ADDRESS", help=text)


def is_out_of_core(arguments: argparse.Namespace) -> bool:
    """Whether FILE is to be read in pieces."""
    if arguments.out_of_core or arguments.scheduler is not None:
        return True
    path = os.path.expanduser(arguments.file)
    return not os.path.exists(path) and any(glob.iglob(path, recursive=True))


def cluster(arguments: argparse.Namespace, threads: int | None = None) -> AbstractContextManager:
    """If FILE is read in pieces, make the user's cluster, or a new local one, Dask's current."""
    if not is_out_of_core(arguments):
        return nullcontext()
    from qdqaem.io.tables.large import check_first_file
    from qdqaem.out_of_core.cluster import current_cluster

    check_first_file(arguments.file, arguments.encoding)  # No refusal should wait for a cluster.
    return current_cluster(arguments.scheduler, threads)
