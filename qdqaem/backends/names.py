"""Backends from what users name them by: a string, or one of Qiskit's own objects."""

import inspect
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from qdqaem.errors import InputError

if TYPE_CHECKING:
    from qdqaem.backends.base import WeightBackend

# Each name is that of the backend's module, which is imported only when it is used.
_CLASSES = {
    "exact": "ExactBackend",
    "expm": "ExpmBackend",
    "trotter": "TrotterBackend",
    "aer": "AerCircuitBackend",
}
BACKEND_NAMES = (*_CLASSES, "fake:NAME", "ibm:NAME")


def names_a_device(name: str) -> bool:
    """Say whether `name` has the form fake:NAME or ibm:NAME."""
    return name.startswith(("fake:", "ibm:"))


def as_backend(given: Any, seed: int | None = None) -> "WeightBackend":
    """Return `given` if it is a backend, or else build the one that it stands for.

    It may be a name, a Qiskit `BackendV2`, a V2 sampler or an Aer `NoiseModel`.
    """
    if given is None or isinstance(given, str):
        return make_backend(given or "exact", seed=seed)
    if hasattr(given, "weights") and not isinstance(given, type):
        return given
    if _is_instance(given, "qiskit_aer", "AerSimulator"):
        return make_backend("aer", seed=seed, simulator=given)
    if _is_instance(given, "qiskit_aer.noise", "NoiseModel"):
        return make_backend("aer", seed=seed, noise_model=given)
    if _is_instance(given, "qiskit.providers", "BackendV2"):
        devices = import_module("qdqaem.devices.chips")
        if devices.is_real(given) or devices.is_fake(given):
            return import_module("qdqaem.backends.runtime").RuntimeBackend(given, seed=seed)
        given = import_module("qiskit.primitives").BackendSamplerV2(backend=given)
    if _is_instance(given, "qiskit.primitives", "BaseSamplerV2"):
        return import_module("qdqaem.backends.sampler").SamplerBackend(given)
    raise InputError(
        f"backend is {given!r}; give a name, an object with a weights method, a Qiskit BackendV2 "
        "or a V2 sampler"
    )


def _is_instance(value: Any, module: str, name: str) -> bool:
    # Nothing can be an instance of a class whose module has not been imported.
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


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
