"""Text for errors and warnings that knows which of its words are the names of arguments."""

from collections.abc import Callable
from typing import NamedTuple, Self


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
