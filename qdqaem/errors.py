"""The package's exceptions and warnings. Every message is one line: the cause, then the remedy."""

from importlib import import_module
from numbers import Integral, Real
from types import ModuleType
from typing import Any


class QdqaemError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(QdqaemError, ValueError):
    """Data, a file or a setting that cannot be used."""


class MissingExtraError(QdqaemError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class BudgetExhaustedError(QdqaemError):
    """A backend cannot afford this E step. The loop then finishes without the quantum term."""


class FitWarning(UserWarning):
    """The fit went through, but something about the data or the result needs attention."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this feature needs {module}, which is not installed; "
            f"run pip install '.[{extra}]' in the qdqaem source folder"
        ) from error


def check_integer(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an int, refusing other types and anything below `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {minimum}")
    return int(value)


def check_number(name: str, value: Any, *, positive: bool = False) -> float:
    """Return `value` as a finite float that is not negative, nor zero if `positive`."""
    usable = isinstance(value, Real) and not isinstance(value, bool)
    if not usable or not 0 <= float(value) < float("inf") or (positive and value == 0):
        bound = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} is {value!r}; give a finite number {bound}")
    return float(value)


def check_choice(name: str, value: Any, choices: Any) -> str:
    """Return `value` if it is one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}")
    return value
