"""Keeping Qiskit usable in a forked process."""

import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Qiskit sets this for its own forked workers. Its compiled passes then stay on one thread.
_SERIAL = "QISKIT_IN_PARALLEL"

_forked = False
_lock = threading.Lock()
_users = 0
_before: str | None = None


def _note_fork() -> None:
    global _forked, _lock
    _forked, _lock = True, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@contextmanager
def fork_safe_qiskit() -> Iterator[None]:
    """In a child process, keep Qiskit off its thread pool inside the block.

    A fork copies the pool without its threads, so work handed to it would never be done.
    """
    global _users, _before
    # A worker that imported this module only after its fork has not been told of the fork.
    if not _forked and multiprocessing.parent_process() is None:
        yield
        return
    with _lock:
        if not _users:
            _before, os.environ[_SERIAL] = os.environ.get(_SERIAL), "TRUE"
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users and _before is None:
                os.environ.pop(_SERIAL, None)
            elif not _users and _before is not None:
                os.environ[_SERIAL] = _before
