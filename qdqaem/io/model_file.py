"""The envelope of a saved model: strict, versioned JSON whose numbers come back exactly."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from qdqaem import __version__
from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.io.tables.opening import opened

FORMAT, VERSION = "qdqaem-model", 3

_NOT_FINITE = {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}
_KINDS = {dict: "an object", list: "a list", str: "text", bool: "true or false"}


class DamageError(Exception):
    """What is wrong with a model's content. The catcher names the file and the remedy."""


def document_text(content: Mapping[str, Any], version: int) -> str:
    """`content`, which may hold arrays, under the format's name and version."""
    envelope = {"format": FORMAT, "version": version, "written_by": f"qdqaem {__version__}"}
    return _laid_out(_plain(envelope | dict(content))) + "\n"


def read_document(path: str | os.PathLike[str], content: bytes | None = None) -> dict[str, Any]:
    """What a model file holds, or the `content` of one, if this package can read its version."""
    name = repr(os.fspath(path))
    foreign = InputError(
        f"{name} is not a qdqaem model; give the model.json that fit --out or save() wrote"
    )
    if content is None:
        with opened(path) as stream:
            # A table given in the model's place may be huge, so the start decides.
            start = stream.read(64)
            if start and not start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
                raise foreign
            content = start + stream.read()
    try:
        document = json.loads(content, object_hook=_restored)
    except (ValueError, RecursionError) as error:
        raise DamageError(f"its JSON is cut short or garbled ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise foreign
    version = field(document, "version", int)
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, newer than the {VERSION} that qdqaem "
            f"{__version__} reads; upgrade qdqaem"
        )
    if version < 1:
        raise DamageError(f"there is no format version {version}")
    return document


def field(section: Mapping[str, Any], key: str, kind: type, *, optional: bool = False) -> Any:
    """The value at `key`, which must be of this JSON type. If `optional`, it may be None."""
    value = section.get(key)
    if value is None and not optional:
        raise DamageError(f"{key!r} is missing")
    return None if value is None else typed(value, kind, key)


def typed(value: Any, kind: type, name: str) -> Any:
    """`value`, if it is of this JSON type. A whole number will do for a float."""
    if kind is float and type(value) is int and abs(value) < 1e308:
        return float(value)
    if type(value) is not kind:
        number = "a whole number" if kind is int else "a number"
        raise DamageError(f"{name!r} is not {_KINDS.get(kind, number)}")
    return value


def arrays(section: Mapping[str, Any], key: str) -> dict[str, Array]:
    """The object of nested lists at `key`, as float64 arrays."""
    found = {}
    for name, nested in field(section, key, dict).items():
        try:
            found[name] = np.array(nested).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError):
            raise DamageError(f"{name!r} in {key!r} is not an array of numbers") from None
    return found


def checksum(parameters: Mapping[str, Array]) -> str:
    """SHA-256 of the values, so that it survives a tool that respells or re-indents them."""
    digest = hashlib.sha256()
    for name in sorted(parameters):
        # Adding 0 turns -0.0, which some tools write as 0, into 0.0.
        digest.update((np.asarray(parameters[name], np.float64) + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"a {type(value).__name__} cannot be saved; use numbers, text and arrays")


def _restored(members: dict[str, Any]) -> Any:
    return _NOT_FINITE.get(str(members.get("$float")), members)


def _laid_out(value: Any, indent: str = "") -> str:
    """JSON with a line for each member of an object, and each list on one line."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    lines = (f"{inner}{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
