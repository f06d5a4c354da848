"""How kernels are compiled: cached on disk, and free of the GIL so that threads can share work."""

import gc
import logging
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

# Untyped, because Numba's stubs leave out some of its options.
_njit: Any = partial(
    numba.njit, nogil=True, error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True
)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls.

    Numba caches beside the source, or in the user's cache folder if that is read-only. The cache
    notices edits to the kernel's own file only: after editing a helper, delete `__pycache__`.
    """
    try:
        return _njit(function, cache=True)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return _njit(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that only kernels call, to be merged into its callers."""
    return _njit(function, forceinline=True, no_cpython_wrapper=True)


def pasted(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for a helper that a kernel calls just once. Pasting its code in compiles sooner."""
    return _njit(function, inline="always", no_cpython_wrapper=True)


class _CompilationWatcher(event.Listener):
    """Says once why the first fit is slow, and saves a tenth of that time by collecting no garbage.

    Numba compiles under a lock, so only one thread is ever in here.
    """

    def __init__(self) -> None:
        self._has_said = False
        self._paused_for: object = None

    def on_start(self, compilation: event.Event) -> None:
        dispatcher = compilation.data["dispatcher"]
        if not dispatcher.py_func.__module__.startswith("qdqaem."):
            return
        if not self._has_said:
            self._has_said = True
            logging.getLogger(__name__).warning(
                "compiling numerical kernels for this machine; later runs reuse them"
            )
        if gc.isenabled():
            self._paused_for = dispatcher
            gc.disable()

    def on_end(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _CompilationWatcher())

# A child that was forked while another thread compiled would wait for that thread for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )
