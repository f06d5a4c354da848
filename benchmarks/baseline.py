"""Running Python in a new process, on this checkout or on the released commit."""

import io
import os
import resource
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import NamedTuple

RELEASE = "0572388"
CHECKOUT = Path(__file__).resolve().parents[1]
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


class Finished(NamedTuple):
    """A process's CPU seconds and standard output."""

    seconds: float
    output: str


def extract_release(folder: Path) -> Path:
    """Write the released package into `folder`, and return that."""
    command = ["git", "-C", str(CHECKOUT), "archive", RELEASE, "qdqaem"]
    archive = subprocess.run(command, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def run(*command: object, **variables: str) -> Finished:
    """Run a command on one thread, with further environment variables."""

    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1") | variables
    # An installed package has its bytecode.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    before = spent()
    done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Finished(spent() - before, done.stdout)


def python(source: Path, *arguments: object, **variables: str) -> Finished:
    """Run Python with the qdqaem that is in the folder `source`."""
    return run(sys.executable, "-P", *arguments, PYTHONPATH=str(source), **variables)
