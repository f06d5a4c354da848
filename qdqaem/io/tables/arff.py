"""Reading Weka's ARFF: declared attributes above comma-separated rows.

SciPy's reader refuses string attributes and non-ASCII categories, and names no line in its errors.
"""

import re
from collections.abc import Iterator
from itertools import islice

from qdqaem.errors import InputError
from qdqaem.io.tables.cells import Cells
from qdqaem.io.tables.delimited import regular_rows, to_columns
from qdqaem.io.tables.limits import check_width
from qdqaem.io.tables.options import WHITESPACE
from qdqaem.io.tables.records import Record, records

_START = re.compile(rb"(?:\s|%[^\n]*+)*+@relation\s", re.IGNORECASE)
_DATA = re.compile(rb"^[ \t]*@data\b[^\n]*\n?", re.IGNORECASE | re.MULTILINE)
_ATTRIBUTE = re.compile(
    r"""^[ \t]*@attribute\s+(?:'((?:\\.|[^'\\])*)'|"([^"]*)"|([^\s{]+))\s*(\{|\w*)""",
    re.IGNORECASE | re.MULTILINE,
)
_NUMERIC = ("numeric", "real", "integer")


def is_arff(text: bytes) -> bool:
    """Whether the text starts as an ARFF file does."""
    return _START.match(text) is not None


def read_arff(text: bytes, notices: list[str]) -> Cells:
    """The cells of UTF-8 text in ARFF."""
    data = _DATA.search(text)
    attributes = _ATTRIBUTE.findall(text[: data.start()].decode()) if data else []
    if data is None or not attributes:
        raise InputError("the ARFF file lacks @attribute or @data; check that it is complete")
    check_width(len(attributes))
    body = re.sub(rb"(?m)^[ \t]*%.*", b"", text[data.end() :])
    if re.search(rb"(?m)^[ \t]*\{", body):
        raise InputError("the ARFF file is sparse; save it as dense ARFF or as CSV")
    first_line = text.count(b"\n", 0, data.end()) + 1
    first_quote = re.search(rb"['\"]", body)
    quote = first_quote[0].decode() if first_quote else "'"
    delimiter = "," if b"," in body else WHITESPACE

    def rows(notices: list[str]) -> Iterator[Record]:
        return regular_rows(records(body, delimiter, first_line, quote), len(attributes), notices)

    return Cells(
        header=["".join(name).replace("\\'", "'") for *name, _ in attributes],
        columns=to_columns(rows(notices), len(attributes)),
        locate=lambda row: f"line {next(islice(rows([]), row, None)).line}",
        nominal=frozenset(
            index for index, (*_, kind) in enumerate(attributes) if kind.lower() not in _NUMERIC
        ),
    )
