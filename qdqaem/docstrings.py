"""Describing inherited arguments once, so that `help` still lists all of them for each class."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_TITLES = ("Args:", "Attributes:")
# A name and its description, which may go on in lines that are indented further.
_ENTRY = re.compile(r"(\n    \w+:)(.*(?:\n        .*)*)")


def inherits_entries(base: type) -> Callable[[Class], Class]:
    """Return a decorator that adds the "Args:" and "Attributes:" entries of `base` to a class.

    They follow the entries of the class's own section of that title, and replace none of them.
    """

    def decorate(subclass: Class) -> Class:
        # Python's -OO option drops docstrings.
        if subclass.__doc__ and base.__doc__:
            inherited = inspect.cleandoc(base.__doc__).split("\n\n")
            paragraphs = inspect.cleandoc(subclass.__doc__).split("\n\n")
            subclass.__doc__ = "\n\n".join(_extended(own, inherited) for own in paragraphs)
        return subclass

    return decorate


def _extended(own: str, inherited: list[str]) -> str:
    title = own.partition("\n")[0]
    if title not in _TITLES:
        return own
    section = next((paragraph for paragraph in inherited if paragraph.startswith(title)), "")
    return own + "".join(name + text for name, text in _ENTRY.findall(section) if name not in own)
