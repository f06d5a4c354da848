"""What the caller says about a file, and wants of it."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qdqaem.errors import InputError
from qdqaem.families.column_kinds import COLUMN_KINDS
from qdqaem.validation import check_integer

WHITESPACE = " "
CODED_KINDS = ("categorical", "binary")
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": WHITESPACE}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keyword arguments of `read_table`, which describes them, after checking."""

    columns: Sequence[str | int] | None = None
    exclude: Sequence[str | int] = ()
    sample_weight: str | int | None = None
    binary: bool = False
    categorical: bool = False
    mixed: bool = False
    kinds: Mapping[str | int, str] | None = None
    levels: Sequence[Sequence[str] | None] | None = None
    handle_unknown: str = "error"
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    na_values: Sequence[str] = ()
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        settings = vars(self)  # The way to normalise a frozen dataclass.
        for name in ("columns", "exclude", "na_values"):
            if isinstance(settings[name], str | int | float):
                settings[name] = [settings[name]]
        settings["na_values"] = tuple(str(word).strip() for word in self.na_values)
        partly_coded = any(each is None for each in self.levels or ())
        settings["mixed"] = self.mixed or partly_coded or bool(self.kinds)
        settings["categorical"] = not self.mixed and (self.categorical or self.levels is not None)
        for kind in (self.kinds or {}).values():
            if kind not in COLUMN_KINDS:
                raise InputError(f"--kinds has {kind!r}; give one of {', '.join(COLUMN_KINDS)}")
        if self.handle_unknown not in ("error", "missing"):
            raise InputError(f"--handle-unknown is {self.handle_unknown!r}; give error or missing")
        try:
            # Encoding something also refuses the codecs that are not for text.
            "".encode(codecs.lookup("utf-8" if self.encoding is None else self.encoding).name)
        except (LookupError, UnicodeError):
            raise InputError(
                f"--encoding {self.encoding!r} is not known; give one such as utf-8 or cp1252"
            ) from None
        if (given := self.delimiter) is not None:
            mark = settings["delimiter"] = _DELIMITERS.get(given, given.replace(r"\t", "\t"))
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
                raise InputError(
                    f"--delimiter is {given!r}; give one ASCII character or "
                    + ", ".join(_DELIMITERS)
                )
        for name in ("decimal", "thousands"):
            if settings[name] not in (None, ".", ","):
                raise InputError(
                    f"--{name} is {settings[name]!r}; give '.' or ',' "
                    "(spaces and apostrophes between digits need no flag)"
                )
        if self.thousands is not None:
            if self.thousands == self.decimal:
                raise InputError("--decimal and --thousands are the same mark; change one")
            settings["decimal"] = "." if self.thousands == "," else ","
        if self.skip_rows is not None:
            check_integer("--skip-rows", self.skip_rows, minimum=0)
