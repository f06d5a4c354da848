"""Checks of single arguments."""

from numbers import Integral, Real
from typing import Any

from qdqaem.errors import InputError
from qdqaem.messages import Argument, Message


def refusal(name: str, problem: str) -> InputError:
    """The error for an argument, as in `refusal("tol", "is -1; give a number above 0")`."""
    return InputError(Message(Argument(name), " ", problem))


def check_integer(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an int, refusing other types and anything below `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise refusal(name, f"is {value!r}; give a whole number of at least {minimum}")
    return int(value)


def check_number(name: str, value: Any, *, positive: bool = False) -> float:
    """Return `value` as a finite float that is not negative, nor zero if `positive`."""
    usable = isinstance(value, Real) and not isinstance(value, bool)
    if not usable or not 0 <= float(value) < float("inf") or (positive and value == 0):
        bound = "above 0" if positive else "of at least 0"
        raise refusal(name, f"is {value!r}; give a finite number {bound}")
    return float(value)


def check_choice(name: str, value: Any, choices: Any) -> str:
    """Return `value` if it is one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise refusal(name, f"is {value!r}; choose one of {', '.join(choices)}")
    return value
