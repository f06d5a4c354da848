"""Mixture models by deterministic quantum annealing EM."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qdqaem.backends.aer import AerCircuitBackend
    from qdqaem.backends.base import WeightBackend, Weights
    from qdqaem.backends.exact import ExactBackend
    from qdqaem.backends.expm import ExpmBackend
    from qdqaem.backends.runtime import RuntimeBackend
    from qdqaem.backends.sampler import SamplerBackend
    from qdqaem.backends.trotter import TrotterBackend
    from qdqaem.errors import FitWarning, InputError, QdqaemError

__version__ = "0.1.0"

# Each name is imported on first use, so that `import qdqaem` and `--help` stay quick.
_HOMES = {
    "AerCircuitBackend": "backends.aer",
    "ExactBackend": "backends.exact",
    "ExpmBackend": "backends.expm",
    "FitWarning": "errors",
    "InputError": "errors",
    "QdqaemError": "errors",
    "RuntimeBackend": "backends.runtime",
    "SamplerBackend": "backends.sampler",
    "TrotterBackend": "backends.trotter",
    "WeightBackend": "backends.base",
    "Weights": "backends.base",
}

__all__ = [
    "AerCircuitBackend",
    "ExactBackend",
    "ExpmBackend",
    "FitWarning",
    "InputError",
    "QdqaemError",
    "RuntimeBackend",
    "SamplerBackend",
    "TrotterBackend",
    "WeightBackend",
    "Weights",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qdqaem' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"qdqaem.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
