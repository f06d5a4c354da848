"""Getting the bytes of a file or of standard input, unpacked and within the size limit."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from qdqaem.errors import InputError
from qdqaem.io.tables.limits import check_size

GZIP_MARK = b"\x1f\x8b"
_BLOCK = 1 << 25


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


def read_bytes(source: str | os.PathLike[str]) -> bytes:
    """The content of a path, or of standard input for "-", with gzip undone."""
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped to standard input; pipe a table in or name a file")
        content = b"".join(_blocks(sys.stdin.buffer))
    else:
        with opened(source) as stream:
            check_size(os.fstat(stream.fileno()).st_size)
            content = b"".join(_blocks(stream))
    return _gunzip(content) if content.startswith(GZIP_MARK) else content


def _blocks(stream: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    size = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        check_size(size)
        yield block


def _gunzip(content: bytes) -> bytes:
    packed, blocks = io.BytesIO(content), []
    try:
        for block in _blocks(gzip.GzipFile(fileobj=packed)):
            blocks.append(block)
            # The size in gzip's trailer wraps at 4 GB. The ratio so far, halved as it may fall
            # later on, tells early on that a file is far too large.
            check_size(sum(map(len, blocks)) * len(content) / packed.tell() / 2)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the gzip file is damaged ({error}); copy or pack it again") from error
    return b"".join(blocks)


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn a library's failure on a damaged file, which may be of any type, into a refusal."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"cannot read the file as {kind} ({cause}); save it again, or as CSV"
        ) from error
