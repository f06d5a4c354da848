"""A journal's file."""

import base64
import hashlib
import json
import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qdqaem.atomic import claim_outputs, write_atomically
from qdqaem.circuits.formula import ProductFormula
from qdqaem.circuits.resources import Resources
from qdqaem.errors import InputError
from qdqaem.estep.question import Question
from qdqaem.estep.weights import Weights
from qdqaem.measured.cost import Cost, Placement
from qdqaem.measured.counts import Counts, Tally
from qdqaem.measured.grouping import Groups
from qdqaem.measured.journal import JobRecord, Journal, StepRecord
from qdqaem.measured.plan import Plan

_logger = logging.getLogger(__name__)

_FORMAT, VERSION = "qdqaem-checkpoint", 3
_KINDS = (StepRecord, Plan, Placement, ProductFormula, Resources, Groups)
_RECORDS = {kind.__name__: kind for kind in (*_KINDS, JobRecord, Cost, Counts, Tally, Weights)}


class Checkpoint(Journal):
    """A journal that is kept in a file, and starts from what that holds.

    Args:
        settings: Those that the results depend on. The file must have been written with them.
    """

    path: Path

    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        super().__init__()
        self.path, self._settings = path.absolute(), settings
        self._signature = self._on_disk()
        claim_outputs([path], overwrite=True)
        if self._signature is None:
            _logger.info("recording jobs in %s; the same command resumes from it", path)
            return
        with refusing_damage(path, "checkpoint", "name another checkpoint file"):
            document = read_document(path)
            for name in (*settings, *document["settings"]):
                if (recorded := document["settings"].get(name)) != (value := settings.get(name)):
                    raise self.refusal(f"is from a run with {name} {recorded}, not {value}")
            self.steps = self._steps_of(document)
        finished = sum(step.finished for step in self.steps)
        _logger.info("resuming from %s, which holds %d finished E steps", path, finished)

    def save(self) -> None:
        if self._on_disk() not in (self._signature, None):
            raise InputError(
                f"another run is writing the checkpoint {self.path}; let it finish, "
                "or name another checkpoint file"
            )
        write_document(self.path, {"settings": self._settings, "steps": self.steps})
        self._signature = self._on_disk()

    def _steps_of(self, document: dict[str, Any]) -> list[StepRecord]:
        return steps_of(document)

    def _on_disk(self) -> tuple[int, ...] | None:
        if not self.path.is_file():
            return None
        status = self.path.stat()
        return status.st_ino, status.st_mtime_ns, status.st_size


def default_path(settings: dict[str, Any], first: Question) -> Path:
    """Return a name in the working folder that only the same data and settings arrive at."""
    finite = first.energies[np.isfinite(first.energies)]
    figures = (np.abs(finite).mean(), first.beta, first.gamma, first.mixer.sum())
    identity = json.dumps([settings, first.energies.shape, [f"{x:.5g}" for x in figures]])
    return Path(f"qdqaem-{hashlib.sha256(identity.encode()).hexdigest()[:10]}.checkpoint.json")


@contextmanager
def refusing_damage(path: Path, kind: str, remedy: str) -> Iterator[None]:
    """Turn whatever a wrong file causes inside the block into one clear error."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; {remedy}") from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, zlib.error):
        raise InputError(f"{path} is not a qdqaem {kind}, or is damaged; {remedy}") from None


def write_document(path: Path, content: dict[str, Any]) -> None:
    document = {"format": _FORMAT, "version": VERSION} | content
    text = json.dumps(document, default=_encode)
    write_atomically(path, text[:-1] + _seal(text[:-1].encode()).decode())


def read_document(path: Path) -> dict[str, Any]:
    """The file's JSON, with its records and arrays still encoded."""
    document = json.loads(text := path.read_bytes().rstrip())
    if document["format"] != _FORMAT:
        raise ValueError
    if document["version"] not in range(1, VERSION + 1):
        raise InputError(
            f"{path} has version {document['version']!r}, and this qdqaem reads versions up to "
            f"{VERSION}; use the qdqaem that wrote it"
        )
    if "checksum" in document and not text.endswith(_seal(text[: -len(_seal(b""))])):
        raise ValueError
    return document


def steps_of(document: dict[str, Any]) -> list[StepRecord]:
    steps = decoded(document["steps"])
    if not all(isinstance(step, StepRecord) for step in steps):
        raise ValueError
    return steps


def decoded(value: Any) -> Any:
    """The records and arrays that a part of a document stands for."""
    if isinstance(value, list):
        return list(map(decoded, value))
    if not isinstance(value, dict):
        return value
    if isinstance(value.get("array"), str):
        data = base64.b64decode(value["zlib" if "zlib" in value else "base64"], validate=True)
        data = zlib.decompress(data) if "zlib" in value else data
        return np.frombuffer(bytearray(data), value["array"]).reshape(value["shape"])
    parts = {name: decoded(part) for name, part in value.items()}
    return _RECORDS[parts.pop("record")](**parts) if "record" in parts else parts


def _seal(text: bytes) -> bytes:
    """The end of a document that has this text before it."""
    return b', "checksum": "%08x"}' % zlib.crc32(text)


def _encode(value: Any) -> Any:
    if is_dataclass(value):
        parts = {part.name: getattr(value, part.name) for part in fields(value)}
        return {"record": type(value).__name__} | parts
    if isinstance(value, np.generic):
        return value.item()
    value = np.asarray(value)
    # Bytes keep every digit and infinities, and are far quicker to write than decimals.
    kind = {"f": "<f8", "u": "|u1", "b": "|b1"}.get(value.dtype.kind, "<i8")
    name, data = "base64", value.astype(kind).tobytes()
    if kind != "<f8":
        name, data = "zlib", zlib.compress(data, 1)
    return {"array": kind, "shape": value.shape, name: base64.b64encode(data).decode()}
