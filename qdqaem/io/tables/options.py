"""The settings that overrule what is worked out from a file."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass

from qdqaem.errors import InputError, check_integer

WHITESPACE = " "
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "space": WHITESPACE}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How a file is written. Whatever is None is worked out from the file.

    Attributes:
        encoding: The text's encoding, such as "cp1252".
        delimiter: One character, or "comma", "semicolon", "tab" or "space" (any run of blanks).
        decimal: The decimal mark, "." or ",".
        thousands: The mark between groups of digits, "," or ".". The other is the decimal mark.
        header: Whether the table starts with a row of column names.
        skip_rows: The number of lines above the table.
        na_values: Further spellings of a missing value.
        sheet: A workbook's sheet or an .npz file's array, by name or 1-based position.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    na_values: Sequence[str] = ()
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _delimiter_character(self.delimiter))
        for flag, mark in (("--decimal", self.decimal), ("--thousands", self.thousands)):
            if mark not in (None, ".", ","):
                raise InputError(
                    f"{flag} is {mark!r}; give '.' or ',' "
                    "(spaces and apostrophes between digits need no flag)"
                )
        if self.thousands is not None:
            if self.thousands == self.decimal:
                raise InputError("--decimal and --thousands are the same mark; change one")
            object.__setattr__(self, "decimal", "." if self.thousands == "," else ",")
        if self.skip_rows is not None:
            check_integer("--skip-rows", self.skip_rows, minimum=0)
        spellings = [self.na_values] if isinstance(self.na_values, str) else self.na_values
        object.__setattr__(self, "na_values", tuple(str(word).strip() for word in spellings))


def _check_encoding(name: str) -> None:
    try:
        "".encode(codecs.lookup(name).name)  # Also refuses codecs that are not for text.
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"--encoding {name!r} is not known; give one such as utf-8, utf-16 or cp1252"
        ) from error


def _delimiter_character(given: str) -> str:
    character = "\t" if given == r"\t" else DELIMITER_NAMES.get(given, given)
    if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
        raise InputError(
            f"--delimiter is {given!r}; give one ASCII character or {', '.join(DELIMITER_NAMES)}"
        )
    return character
