"""Writing files so that a reader finds the old result or the new one, never a part or a mixture."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NoReturn

from qdqaem.errors import InputError

_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
# For each file of the open `all_or_nothing` block, the hidden file that is to replace it.
_staged: ContextVar[dict[Path, Path]] = ContextVar("staged")


@contextmanager
def all_or_nothing() -> Iterator[None]:
    """Let the files written by `atomic_path` inside the block take their places together.

    After an error, Ctrl-C, SIGTERM or SIGHUP every old file is as it was, and nothing new is left.
    Other files in the same folders are never touched. Nested blocks join the outermost one.
    """
    if _staged.get(None) is not None:
        yield
        return
    staged: dict[Path, Path] = {}
    # By default these end the process at once, which would leave the hidden files behind.
    fatal = [number for number in _STOP_SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    with _handling(fatal, _exit):
        token = _staged.set(staged)
        try:
            yield
            with _signals_postponed():
                _replace_all(staged)
        finally:
            with _signals_postponed():
                _staged.reset(token)
                _remove(staged.values())


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block ends without an error."""
    with all_or_nothing(), _writing(path):
        if _is_special(path):
            yield Path(path)
            return
        target = Path(os.path.realpath(path))
        temporary = _staged.get().setdefault(target, _hidden_beside(target))
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
        except Exception:
            # The caller may go on after the error, and the part must not be taken for the whole.
            _remove([_staged.get().pop(target)])
            raise
        with suppress(OSError):  # A private file stays private.
            shutil.copymode(target, temporary)


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write text (as UTF-8) or bytes to `path`."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def claim_outputs(paths: Iterable[Path], *, overwrite: bool) -> None:
    """Before any long work, create the outputs' folders and refuse what cannot be written."""
    for path in paths:
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder; choose another place for the output")
        if _is_special(path):
            continue
        if os.path.exists(path) and not overwrite:
            raise InputError(f"{path} exists; pass --overwrite or choose another place")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot create {path.parent}: {error.strerror}; choose a writable folder"
            ) from error
        # Permissions do not show a full disk, a quota or a read-only mount. A real write does.
        probe = _hidden_beside(Path(os.path.realpath(path)))
        with _writing(path), _signals_postponed(), ExitStack() as stack:
            stack.callback(_remove, [probe])
            probe.write_bytes(b"\n")
            with suppress(FileNotFoundError):
                path.stat()  # Fails on a name that is too long, or a loop of links.


def _replace_all(staged: dict[Path, Path]) -> None:
    """Rename the staged files to their targets, or else undo every rename."""
    # Old files leave first, so that not even a power cut can put them beside new ones.
    old = {
        target: _hidden_beside(target) for target in staged if len(staged) > 1 and target.is_file()
    }
    with ExitStack() as undo:
        for target, backup in old.items():
            with _writing(target):
                target.replace(backup)
            undo.callback(backup.replace, target)
        for target, temporary in staged.items():
            with _writing(target):
                temporary.replace(target)
            undo.callback(_remove, [target])
        undo.pop_all()
    _remove(old.values())


def _is_special(path: str | os.PathLike[str]) -> bool:
    """Whether the path is a pipe, a device or a folder, which a file must never replace."""
    return os.path.exists(path) and not os.path.isfile(path)


def _hidden_beside(target: Path) -> Path:
    # Some writers choose the format by the suffix.
    return target.with_name(f".qdqaem-{uuid.uuid4().hex}{target.suffix}")


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


@contextmanager
def _writing(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}; choose a writable folder with room"
        ) from error


def _exit(number: int, _frame: Any) -> NoReturn:
    raise SystemExit(128 + number)


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    with ExitStack() as stack:
        # Only the main thread may set handlers, and one set outside Python cannot be put back.
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if signal.getsignal(number) is not None:
                    stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


@contextmanager
def _signals_postponed() -> Iterator[None]:
    received: list[int] = []
    try:
        with _handling(_STOP_SIGNALS, lambda number, _frame: received.append(number)):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)
