"""The wording of errors and warnings: quoting users' text, and marking the names of arguments."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

_MOST_LISTED = 30
_LONGEST_QUOTED = 60


class Argument(NamedTuple):
    """An argument that a message names, with the value that it recommends, if any."""

    name: str
    value: object = None

    def __str__(self) -> str:
        return self.name if self.value is None else f"{self.name}={self.value!r}"


class Message(str):
    """The parts joined as one string, in which the command line can put flags for arguments."""

    parts: tuple[str | Argument, ...]

    def __new__(cls, *parts: str | Argument) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(each for part in parts for each in getattr(part, "parts", [part]))
        return message

    @property
    def arguments(self) -> list[Argument]:
        """The arguments that are named, in order."""
        return [part for part in self.parts if isinstance(part, Argument)]

    def spelled(self, spell: Callable[[Argument], str]) -> str:
        """The text, with each argument as `spell` writes it."""
        return "".join(spell(p) if isinstance(p, Argument) else p for p in self.parts)


def message_of(problem: BaseException | str) -> Message:
    """The text of an error or a warning, with whatever arguments it names."""
    if isinstance(problem, BaseException) and problem.args and isinstance(problem.args[0], Message):
        return problem.args[0]
    return Message(problem if isinstance(problem, str) else str(problem))


def quoted(text: str) -> str:
    """A user's text for a message: short, on one line, with control characters escaped."""
    return repr(text if len(text) <= _LONGEST_QUOTED else text[:_LONGEST_QUOTED] + "...")


def listed(texts: Sequence[str]) -> str:
    """Users' texts for a message."""
    shown = ", ".join(map(quoted, texts[:_MOST_LISTED]))
    return shown if len(texts) <= _MOST_LISTED else f"{shown} and {len(texts) - _MOST_LISTED} more"


def counted(count: float, noun: str, form: str = "") -> str:
    """Such as "1 row" or "2 rows". `form` is the number's format."""
    return f"{count:{form}} {noun}{'' if count == 1 else 's'}"
