"""Backends by their command-line names."""

import inspect
from importlib import import_module
from typing import TYPE_CHECKING, Any

from qdqaem.errors import InputError

if TYPE_CHECKING:
    from qdqaem.backends.base import WeightBackend

BACKEND_NAMES = ("exact", "expm", "trotter", "aer", "fake:NAME", "ibm:NAME")

_CLASSES = {
    "exact": "ExactBackend",
    "expm": "ExpmBackend",
    "trotter": "TrotterBackend",
    "aer": "AerCircuitBackend",
}


def names_a_device(name: str) -> bool:
    """Say whether `name` has the form fake:NAME or ibm:NAME."""
    return name.startswith(("fake:", "ibm:"))


def make_backend(
    name: str,
    *,
    steps: int | str | None = None,
    shots: int | None = None,
    seed: int | None = None,
    **options: Any,
) -> "WeightBackend":
    """Build the backend called exact, expm, trotter, aer, fake:NAME or ibm:NAME.

    An option that is None keeps the backend's default. One that the backend has no use for is
    refused, except `seed`.
    """
    if not isinstance(name, str) or not (name in _CLASSES or names_a_device(name)):
        raise InputError(f"the backend is {name!r}; choose one of {', '.join(BACKEND_NAMES)}")
    if names_a_device(name):
        backend_class, arguments = import_module("qdqaem.backends.runtime").RuntimeBackend, [name]
    else:
        module = import_module(f"qdqaem.backends.{name}")
        backend_class, arguments = getattr(module, _CLASSES[name]), []
    accepted = inspect.signature(backend_class).parameters
    given = {"steps": steps, "shots": shots, "seed": seed if "seed" in accepted else None} | options
    given = {option: value for option, value in given.items() if value is not None}
    if useless := [option for option in given if option not in accepted]:
        raise InputError(
            f"the {name} backend has no use for {' or '.join(useless)}; "
            "leave that out or choose another backend"
        )
    return backend_class(*arguments, **given)
