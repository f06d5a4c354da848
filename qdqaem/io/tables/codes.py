"""Numbers that may be codes for a missing value, such as -999 among lengths."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from qdqaem.arrays import Array
from qdqaem.io.tables.kinds import FEWEST_ROWS
from qdqaem.messages import listed

# Such as 9, 98, 777, 999.9 and -999.25, the limits of integers, and huge fill values.
_CUSTOMARY = re.compile(
    r"-1|-?(9|9+[6-9]|99+[0-9]|7+|8+|6{3,}|9+\.9+|999\.25|255|3276[78]|65535|214748364[78]|.*e\+[2-9].+)"
)
_MOST_CODES = 4


def suspected_codes(columns: Mapping[str, Array]) -> dict[float, list[str]]:
    """Each value that stands apart from a column as codes do, and the columns that hold it so."""
    found: dict[float, list[str]] = {}
    ends = {}
    for name, column in columns.items():
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        ends[name] = {*values[:1], *values[-1:]}
        for step in (1, -1) if counts.sum() >= FEWEST_ROWS else ():
            with np.errstate(over="ignore", invalid="ignore"):
                for code in _leading_codes(values[::step], counts[::step]):
                    found.setdefault(float(code), []).append(name)
    # A code that shows in one column is likely to be one wherever else it is the extreme.
    return {
        code: [name for name in columns if name in names or (abs(code) > 9 and code in ends[name])]
        for code, names in found.items()
    }


def _leading_codes(values: Array, counts: np.ndarray) -> Array:
    """The codes among the first of a column's distinct values, which run inwards from one end."""
    for size in range(min(_MOST_CODES, len(values) - 2), 0, -1):
        codes, rest, repeats = values[:size], values[size:], counts[:size].sum()
        customary = all(_CUSTOMARY.fullmatch(_written(code)) for code in codes)
        if not customary and (size > 1 or codes[0] == 0):
            continue
        gap, spread = abs(rest[0] - codes[-1]), abs(rest[-1] - rest[0])
        spacing = np.median(abs(np.diff(rest[:FEWEST_ROWS])))
        only_negatives = codes.max() < 0 <= min(rest[0], rest[-1])
        if not customary:
            far = gap > 2 * spread and len(rest) > FEWEST_ROWS
            apart = repeats > 1 and (far or (only_negatives and gap > max(10 * spacing, 10)))
        elif only_negatives:
            # A few values of -1 just below a wide range of whole numbers may be its tail.
            tail = repeats < 4 and len(rest) > 7 and spacing < gap <= 3 * spacing
            odd = repeats > 1 and gap != spacing and not tail
            apart = codes[0] < -9 or (odd and codes[0] in (-1, -9))
        elif abs(codes[0]) <= 9:  # Only beyond a scale of answers, such as 1 to 5.
            scale = spread == len(rest) - 1 and abs(codes[0]) == 9 and gap > 1
            apart = scale and repeats > 1 and repeats * (gap - 1) > 3
        else:
            reach = spread / 4 if repeats > 2 else spread if abs(codes[0]) > 99 else 2 * spread
            apart = gap > max(reach, 5 * spacing)
        if apart:
            return codes
    return values[:0]


def code_warning(found: Iterable[Mapping[float, list[str]]]) -> list[str]:
    """One warning, or none, for what `suspected_codes` found in the parts of a table."""
    columns: dict[str, dict[str, None]] = {}
    for part in found:
        for code, names in part.items():
            columns.setdefault(_written(code), {}).update(dict.fromkeys(names))
    if not columns:
        return []
    places = " and ".join(f"{code} in {listed(list(names))}" for code, names in columns.items())
    what = "lies apart from the other values, and is fitted as a measurement; if it means"
    if len(columns) > 1:
        what = "lie apart from the other values, and are fitted as measurements; if they mean"
    return [f"{places} {what} missing, pass --na-values={','.join(columns)}"]


def _written(code: float) -> str:
    return repr(float(code)).removesuffix(".0")
