"""Learning a table's categories and kinds of column, and finding the coding for a later table."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from qdqaem.data.column_rows import column_rows
from qdqaem.data.rows import Rows
from qdqaem.data.summary import summarise
from qdqaem.errors import FitWarning, InputError
from qdqaem.estimators.coding import Coding, is_named, is_truth, names_of, number, numbers_of, truth
from qdqaem.families.column_kinds import COLUMN_KINDS
from qdqaem.families.skewed import skewed_columns
from qdqaem.io.tables.conversion import in_order
from qdqaem.io.tables.numerals import MISSING_CATEGORY, MISSING_NUMBER
from qdqaem.messages import counted, listed, quoted
from qdqaem.validation import check_choice, refusal

_MOST_CATEGORIES = 10_000
# So many distinct values show whether a column of numbers holds only 0 and 1.
_MORE_THAN_FLAGS = 3

Categories = list[list[str] | None]


def learn_columns(
    model: Any,
    frame: Any,
    known: Categories | None = None,
    settled: Mapping[str, str] | None = None,
) -> None:
    """Set `categories_`, and for the mixed family `kinds_`, from a pandas or Dask frame.

    `known` are the categories of a frame that is coded already, and `settled` some of its kinds.
    A column that may be numeric or skewed has the kind None until `settle_kinds` is called.
    """
    columns, takes = model._column_names(), model._takes()
    categories = known
    if takes == "mixed":
        given = _given_kinds(model.kinds, columns) | dict(settled or {})
        categories, model.kinds_ = _mixed_columns(frame, columns, given, known)
    elif known is None:
        cells = _distinct(frame, [_MOST_CATEGORIES + 1] * len(columns))
        learn = _yes_no_categories if takes == "bernoulli" else _categories_unless_codes
        categories = learn(cells, columns)
    if categories is not None and (takes == "mixed" or any(categories)):
        model.categories_ = categories


def settle_kinds(model: Any, rows: Rows) -> None:
    """Finish `kinds_`. This part needs the rows' weights, which `learn_columns` does not have."""
    for index, (name, kind) in enumerate(model.kinds_.items()):
        if kind == "skewed" and (least := summarise(rows).minimum[index]) < 0:
            problem = f"makes {quoted(name)} skewed, but it holds {least:g}, which has no logarithm"
            raise refusal("kinds", f"{problem}; make it numeric")
    undecided = {d: name for d, (name, kind) in enumerate(model.kinds_.items()) if kind is None}
    if undecided:
        skewed = skewed_columns(column_rows(rows, np.array(list(undecided))))
        for name, is_skewed in zip(undecided.values(), skewed, strict=True):
            model.kinds_[name] = "skewed" if is_skewed else "numeric"


def coding_for(model: Any, frame: Any, *, training: bool = False) -> Coding:
    """How the model reads a pandas or Dask frame."""
    columns, takes = model._column_names(), model._takes()
    policy = getattr(model, "handle_unknown", "error")
    lenient = check_choice("handle_unknown", policy, ("error", "missing")) == "missing"
    numbers = Coding(columns, [None] * frame.shape[1], takes == "bernoulli", lenient)
    if (categories := getattr(model, "categories_", None)) is not None:
        names = Coding(columns, categories, numbers.truths, lenient)
        may_be_codes = takes != "mixed" and not training
        return numbers if may_be_codes and _holds_codes(names, frame) else names
    if takes == "categorical" and not training and (lenient or has_names(frame)):
        seen = model._parameters()["probabilities"].any(axis=0)
        codes = [[str(code) if used else "" for code, used in enumerate(row)] for row in seen]
        return Coding(columns, codes, lenient=lenient)
    return numbers


def has_names(frame: Any) -> bool:
    """Whether a pandas or Dask frame has a column of text or categories."""
    others = [index for index, dtype in enumerate(frame.dtypes) if dtype.kind in "OU"]
    in_memory = isinstance(frame, pd.DataFrame)
    return any(not in_memory or is_named(frame.iloc[:, index]) for index in others)


def _holds_codes(coding: Coding, frame: Any) -> bool:
    """Whether numbers are the categories' codes, which programs may pass, or the answers."""
    if has_names(frame):
        return False
    if not any(map(_could_be_numbers, coding.categories)):
        return True
    limits = [len(known or ()) + 1 for known in coding.categories]
    as_codes, as_answers, differing = True, True, []
    for index, cells in enumerate(_distinct(frame, limits)):
        if (known := coding.categories[index]) is None or cells.empty:
            continue
        if not _could_be_numbers(known):
            as_answers = False
            continue
        found, values = coding.lookup(index, names_of(cells)), cells.tolist()
        as_codes &= set(values) <= set(range(len(known)))
        as_answers &= coding.lenient or None not in found
        differing += [known] * (found != values)
    if not (as_codes and as_answers and differing):
        return as_codes
    # What has names is someone's table. A bare array is what programs make of one.
    is_bare = not isinstance(frame.columns[0], str)
    warnings.warn(
        f"X could hold the answers themselves, such as {listed(differing[0][:3])}, or their codes "
        f"0, 1, ..., and was taken to hold the {'codes' if is_bare else 'answers'}; give answers "
        "as X.astype(str), or set categories_ to None to give codes",
        FitWarning,
        stacklevel=6,
    )
    return is_bare


def _could_be_numbers(names: Sequence[str] | None) -> bool:
    if not names:
        return False
    return any(number(n) is not None for n in names) or all(truth(n) is not None for n in names)


def _categories_unless_codes(cells: list[pd.Series], columns: list[str]) -> Categories | None:
    categories = [_categories(each, column) for each, column in zip(cells, columns, strict=True)]
    numeric = [not is_named(each) and not is_truth(each) for each in cells]
    is_coded = (
        not is_named(each) or all(_is_code(name) for name in names)
        for each, names in zip(cells, categories, strict=True)
    )
    if all(is_coded):
        return None
    for column, names, is_numeric in zip(columns, categories, numeric, strict=True):
        if is_numeric and _has_fractions(names):
            raise InputError(
                f"column {quoted(column)} holds measurements, not categories; use "
                "family='mixed', or give the column the type 'category'"
            )
    return list(categories)


def _yes_no_categories(cells: list[pd.Series], columns: list[str]) -> Categories:
    """Names are needed only for a column whose two values do not say which of them is 1."""
    categories: Categories = []
    for each, column in zip(cells, columns, strict=True):
        names = _categories(each, column) if is_named(each) else []
        are_truths = all(truth(name) is not None for name in names)
        if not are_truths and len(names) != 2:
            raise InputError(
                f"column {quoted(column)} holds {listed(names[:5])}, but the Bernoulli family "
                "takes two values; use family='categorical'"
            )
        categories.append(None if are_truths else names)
    return categories


def _mixed_columns(
    frame: Any, columns: list[str], given: dict[str, str], known: Categories | None
) -> tuple[Categories, dict[str, str | None]]:
    limits = [
        _MOST_CATEGORIES + 1
        if given.get(column) in ("categorical", "binary") or dtype.kind in "OU"
        else _MORE_THAN_FLAGS
        for column, dtype in zip(columns, frame.dtypes, strict=True)
    ]
    categories: Categories = []
    kinds: dict[str, str | None] = {}
    for index, (column, cells) in enumerate(zip(columns, _distinct(frame, limits), strict=True)):
        kind, names = given.get(column), known[index] if known else None
        if names is None and kind in (None, "categorical", "binary"):
            if kind is not None or is_truth(cells) or _is_categorical(cells):
                names = _categories(cells, column)
            elif set(names_of(cells)).difference(MISSING_NUMBER) == {"0", "1"}:
                names = ["0", "1"]
        if names is None:
            kinds[column] = kind
        elif kind == "binary" and len(names) > 2:
            problem = f"makes {quoted(column)} binary, but it holds {listed(names[:5])}"
            raise refusal("kinds", f"{problem}; make it categorical")
        else:
            kinds[column] = "binary" if len(names) == 2 and kind != "categorical" else "categorical"
        categories.append(names)
    return categories, kinds


def _is_categorical(cells: pd.Series) -> bool:
    """Text is, unless it is measurements that a spelling of "missing" has turned into text."""
    if not is_named(cells) or isinstance(cells.dtype, pd.CategoricalDtype):
        return is_named(cells)
    names = names_of(cells)
    present = [name for name in names if name not in MISSING_NUMBER]
    if any(number(name) is None for name in present):
        return True
    return not _has_fractions(present) and len(present) == len(names)


def _given_kinds(kinds: Any, columns: list[str]) -> dict[str, str]:
    """The `kinds` argument by the columns' names."""
    if kinds is None:
        return {}
    if isinstance(kinds, Sequence | np.ndarray) and not isinstance(kinds, str):
        if len(kinds) != len(columns):
            sizes = f"lists {len(kinds)} for {counted(len(columns), 'column')}"
            raise refusal("kinds", f"{sizes}; give one for each, or a dict for some")
        kinds = dict(zip(columns, kinds, strict=True))
    if not isinstance(kinds, Mapping):
        raise refusal("kinds", f"is {kinds!r}; give a dict such as {{'visits': 'count'}}")
    # A model file holds a position as text.
    by_key = {str(index): column for index, column in enumerate(columns)}
    by_key |= {column: column for column in columns}
    given = {}
    for key, kind in kinds.items():
        is_position = isinstance(key, Integral) and 0 <= int(key) < len(columns)
        if not is_position and key not in by_key:
            raise refusal("kinds", f"names {key!r}, which is no column; X has {listed(columns)}")
        column = columns[key] if is_position else by_key[key]
        given[column] = check_choice(f"the kind of {quoted(column)}", kind, COLUMN_KINDS)
    return given


def _categories(cells: pd.Series, column: str) -> list[str]:
    if len(cells) > _MOST_CATEGORIES:
        raise InputError(
            f"column {quoted(column)} has more than {_MOST_CATEGORIES:,} categories; merge its "
            "rare ones or leave it out"
        )
    if not is_named(cells):
        numbers_of(cells, column)
    names = set(names_of(cells))
    if spellings := sorted(names.intersection(MISSING_CATEGORY) - {"", "nan"}):
        message = (
            f"in column {quoted(column)}, {listed(spellings)} counts as missing, as it does in a "
            "file; rename it if it is a category"
        )
        warnings.warn(message, FitWarning, stacklevel=2)
    return in_order(names.difference(MISSING_CATEGORY))


def _is_code(name: str) -> bool:
    return name.isdecimal() and name == str(int(name)) and int(name) < _MOST_CATEGORIES


def _has_fractions(names: list[str]) -> bool:
    return any((number(name) or 0) % 1 for name in names)


def _distinct(frame: Any, limits: list[int]) -> list[pd.Series]:
    """Each column's distinct cells that are not null, up to its limit. Dask makes one pass."""
    if isinstance(frame, pd.DataFrame):
        return [
            _first(cells, limit) for (_, cells), limit in zip(frame.items(), limits, strict=True)
        ]
    import dask

    parts = dask.compute(*(dask.delayed(_distinct)(part, limits) for part in frame.to_delayed()))
    return [_first(pd.concat(cells), limit) for *cells, limit in zip(*parts, limits, strict=True)]


def _first(column: pd.Series, limit: int) -> pd.Series:
    return column.dropna().drop_duplicates().iloc[:limit]
