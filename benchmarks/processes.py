"""Timing whole processes, on one thread."""

import os
import resource
import subprocess
import sys
from typing import NamedTuple

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


class Finished(NamedTuple):
    """A process's CPU seconds and standard output."""

    seconds: float
    output: str


def run(*command: object, **variables: str) -> Finished:
    """Run a command with further environment variables."""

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


def python(*arguments: object, **variables: str) -> Finished:
    return run(sys.executable, *arguments, **variables)
