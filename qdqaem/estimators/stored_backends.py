"""A built-in backend's settings as data, and back, without contacting any device."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from qdqaem.backends.base import member
from qdqaem.backends.names import BACKEND_NAMES, make_backend, names_a_device
from qdqaem.errors import InputError

# Consent is not passed on, and a file must not say where another is written.
_NEVER_STORED = ("device", "confirmed", "checkpoint", "client")
_LOST = "lost"


def backend_as_data(backend: Any) -> tuple[str, dict[str, Any]]:
    """The backend's name and the settings that were changed. One that has no name is "exact"."""
    name = str(member(backend, "name"))
    if name not in BACKEND_NAMES and not names_a_device(name):
        return "exact", {}
    if not type(backend).__module__.startswith("qdqaem."):
        return name, {}
    defaults = inspect.signature(type(backend)).parameters
    changed = {
        key: value
        for key, value in backend.get_params().items()
        if key not in _NEVER_STORED and value is not None and value != defaults[key].default
    }
    plain = {key: value for key, value in changed.items() if isinstance(value, int | float | str)}
    lost = sorted({*changed, *getattr(backend, "_lost", ())} - plain.keys() - {"seed"})
    return name, plain | ({_LOST: lost} if lost else {})


def backend_from_data(name: str, stored: Mapping[str, Any]) -> Any:
    """The reverse. A backend that had an object, such as a noise model, warns when it is used."""
    settings = {key: value for key, value in stored.items() if key != _LOST}
    if any(
        key in _NEVER_STORED or not isinstance(settings[key], int | float | str) for key in settings
    ):
        raise InputError("the backend has settings that are never stored")
    if names_a_device(name):
        backend = import_module("qdqaem.backends.runtime").unconnected(name, settings)
    else:
        backend = make_backend(name, **settings)
    backend._lost = tuple(map(str, stored.get(_LOST, ())))
    return backend
