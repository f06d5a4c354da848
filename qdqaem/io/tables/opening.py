"""Getting the bytes of a file or of standard input, unpacked and within the size limit."""

import bz2
import gzip
import io
import lzma
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from qdqaem.errors import InputError, QdqaemError
from qdqaem.io.tables.limits import check_size

#: How each kind of compressed file begins, and what opens it.
PACKINGS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_BLOCK = 1 << 22


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a file, turning the system's errors into refusals."""
    try:
        with open(os.path.expanduser(path), "rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(
            f"cannot read {os.fspath(path)!r}: {error.strerror or error}; "
            "give the path of a readable file"
        ) from error


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn a library's failure on a damaged file, which may be of any type, into a refusal."""
    try:
        yield
    except (QdqaemError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"cannot read the file as {kind} ({cause}); it may be damaged, so save it again"
        ) from error


def read_bytes(source: str | os.PathLike[str]) -> bytes:
    """The content of a path, or of standard input for "-", with any compression undone."""
    if source != "-":
        with opened(source) as stream:
            check_size(os.fstat(stream.fileno()).st_size)
            content = _read_to_end(stream.read)
    elif sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input; pipe a table in or name a file")
    else:
        content = _read_to_end(sys.stdin.buffer.read)
    unpack = next((each for mark, each in PACKINGS.items() if content.startswith(mark)), None)
    if unpack is None:
        return content
    with parsing(unpack.__module__), io.BytesIO(content) as packed:
        return _read_to_end(unpack(packed).read, lambda: packed.tell() / len(content))


def _read_to_end(
    read: Callable[[int], bytes], progress: Callable[[], float] = lambda: 1.0
) -> bytes:
    whole = io.BytesIO()
    while whole.write(read(_BLOCK)):
        check_size(whole.tell(), progress())
    return whole.getvalue()
