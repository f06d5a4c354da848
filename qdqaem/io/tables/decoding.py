"""Finding a text's encoding, and recoding it as UTF-8 with one kind of line end."""

import codecs
import re
from itertools import islice

from qdqaem.errors import InputError

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp932", "gbk", "cp949", "cp950"]
_SAMPLE_BYTES = 4096
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def find_encoding(content: bytes, notices: list[str]) -> str:
    """The encoding that the text's mark declares, else UTF-8 if it fits, else a noted guess."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        guess = "utf-16-be" if even > odd else "utf-16-le"
    elif len(_CONTROL.findall(sample)) > len(sample) / 20 + 4:
        raise InputError(
            "the file is not text, nor in another format for tables; unpack it or save it as CSV"
        )
    elif content.isascii() or _fits(content, "utf-8"):
        return "utf-8"
    else:
        guess = _code_page(content)
    notices.append(f"the text is not UTF-8 and was read as {guess}; --encoding overrules this")
    return guess


def _fits(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    cells = islice(re.finditer(rb"[ A-Za-z]{0,20}[\x80-\xff][^,;\t\r\n]*", content), 500)
    sample = b" ".join(cell[0] for cell in cells)
    # A few accents among Latin letters are too little for statistics, and most likely Western.
    if re.search(rb"[\x80-\xff]{3}", sample) or not _fits(content, "cp1252"):
        for guess in from_bytes(sample, cp_isolation=_CODE_PAGES):
            if _fits(content, guess.encoding):
                return guess.encoding
    return "cp1252" if _fits(content, "cp1252") else "latin-1"


def to_utf8(content: bytes, encoding: str, first_line: int = 1) -> bytes:
    """Recode text as UTF-8 without a mark, with line feeds as its line ends."""
    if not (encoding == "utf-8" and content.isascii()):
        try:
            content = content.decode(encoding).removeprefix("\ufeff").encode()
        except UnicodeError as error:
            before = content[: getattr(error, "start", 0)].decode(encoding, "ignore")
            line = first_line + before.count("\n")
            raise InputError(
                f"line {line} is not {encoding} text; name the file's encoding with --encoding"
            ) from error
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content
