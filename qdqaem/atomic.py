"""Writing files so that a reader finds the old content or the new, never a part."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qdqaem.errors import InputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block ends without an error."""
    target = Path(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}; choose a writable folder with room"
        ) from error
    finally:
        if temporary.exists():
            temporary.unlink()


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write text (as UTF-8) or bytes to `path`."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def claim_outputs(paths: Iterable[Path], *, overwrite: bool) -> None:
    """Before any long work, refuse outputs that exist and create the folders of the others."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder; choose another place for the output")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; pass --overwrite or choose another place")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot create {path.parent}: {error.strerror}; choose a writable folder"
            ) from error
