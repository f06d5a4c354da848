"""Reading the files of SPSS, Stata, SAS and R, with their value labels and missing values."""

import io
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from importlib.util import find_spec
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from qdqaem.errors import InputError, MissingExtraError
from qdqaem.extras import import_extra
from qdqaem.io.tables.cells import Arrow, Cells, find_name
from qdqaem.io.tables.limits import check_size, check_width
from qdqaem.io.tables.opening import parsing
from qdqaem.io.tables.options import ReadOptions
from qdqaem.messages import counted, listed


class Variable(NamedTuple):
    """A column as stored, its value labels, and the closed ranges that are declared missing."""

    name: str
    values: pd.Series
    labels: Mapping[Any, str] = {}
    missing: Iterable[tuple[Any, Any]] = ()


def read_statistical(kind: str, content: bytes, options: ReadOptions, notices: list[str]) -> Cells:
    """The cells of a file of one of the `READERS`.

    A column in which every value has a label holds categories, and its cells are the labels.
    """
    # The libraries warn of attributes that they do not know, and that do not matter here.
    with parsing(f"a table of {kind}"), warnings.catch_warnings(action="ignore"):
        variables = READERS[kind](content, options)
        check_width(len(variables))
        check_size(2 * sum(len(variable.values) for variable in variables))
        columns, codes, nominal, declared, partly = [], {}, set(), Counter[str](), []
        for position, (name, values, labels, missing) in enumerate(variables):
            for low, high in missing:
                declared[name] += int((hidden := values.between(low, high)).sum())
                values = values.mask(hidden)
            labelled = values.dropna().isin(list(labels))
            if labelled.any() and labelled.all():
                values = values.mask(values.isin(pd.to_numeric(options.na_values, "coerce")))
                if pd.api.types.is_numeric_dtype(values):
                    codes[position] = _as_arrow(values)
                values = values.map(_distinct(labels), "ignore").astype("category")
            elif labelled.any():
                partly.append(name)
            if isinstance(values.dtype, pd.CategoricalDtype):
                nominal.add(position)
            columns.append(_as_arrow(values))
    if declared := +declared:
        cells = counted(declared.total(), "cell")
        notices.append(f"the file declares {cells} in {listed(list(declared))} to be missing")
    if partly:
        notices.append(
            f"read {listed(partly)} without value labels, since only some values have one; "
            "pass any code that means missing to --na-values"
        )
    return Cells(
        [each.name for each in variables], columns, nominal=frozenset(nominal), codes=codes
    )


def _distinct(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Codes that share a label stay separate categories."""
    uses = Counter(labels.values())
    return {
        code: label if uses[label] == 1 and label else f"{label} ({code})".replace(".0)", ")")
        for code, label in labels.items()
    }


def _as_arrow(values: pd.Series) -> Arrow:
    if values.dtype == np.float32:  # By way of text, so that 12.1 does not become 12.1000004.
        values = values.astype(str).astype(float)
    try:
        column = pa.array(values, from_pandas=True)
    except pa.ArrowException:  # Such as R's lists and complex numbers, which are no data here.
        return pa.array([[]] * len(values))
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    return column.cast(pa.string()) if pa.types.is_null(column.type) else column


def _library(module: str, file: str, export: str) -> ModuleType:
    try:
        return import_extra(module, "formats")
    except MissingExtraError as error:
        install = str(error).replace("this feature", file)
        raise MissingExtraError(f"{install}, or {export}") from error


def _spss(content: bytes, options: ReadOptions) -> list[Variable]:
    library = _library("pyreadstat", "an SPSS file", "choose File > Export > CSV Data in SPSS")
    if content.startswith(b"$FL"):
        frame, meta = library.read_sav(
            io.BytesIO(content),
            user_missing=True,
            dates_as_pandas_datetime=True,
            encoding=options.encoding,
        )
    else:
        frame, meta = library.read_por(io.BytesIO(content), dates_as_pandas_datetime=True)
    return [
        Variable(
            name,
            frame[name],
            meta.variable_value_labels.get(name, {}),
            [(each["lo"], each["hi"]) for each in meta.missing_ranges.get(name, [])],
        )
        for name in frame
    ]


def _stata(content: bytes, options: ReadOptions) -> list[Variable]:
    def labelled(names: list[str]) -> dict[str, pd.Series]:
        try:
            return dict(pd.read_stata(io.BytesIO(content), columns=names).items())
        except ValueError:  # pandas refuses a column in which two codes share a label.
            if len(names) == 1:
                return {names[0]: frame[names[0]].map("{:g}".format, "ignore").astype("category")}
            return labelled(names[: len(names) // 2]) | labelled(names[len(names) // 2 :])

    # pandas does not say which set of labels a column has, so a second reading shows them.
    frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    variables = []
    for name, shown in labelled(list(frame)).items():
        pairs = zip(frame[name], shown, strict=True) if shown.dtype == "category" else ()
        labels = {code: label for code, label in pairs if isinstance(label, str)}
        variables.append(Variable(name, frame[name], labels))
    return sorted(variables, key=lambda variable: frame.columns.get_loc(variable.name))


def _sas(content: bytes, options: ReadOptions) -> list[Variable]:
    # pandas guesses a narrow transport file's length from its blanks, so it is the second choice.
    if content.startswith(b"HEADER") and (b"LIBV8" in content[:30] or find_spec("pyreadstat")):
        library = _library("pyreadstat", "a SAS transport file of version 8", "run PROC EXPORT")
        frame, _ = library.read_xport(io.BytesIO(content), encoding=options.encoding)
    elif content.startswith(b"HEADER"):
        frame = pd.read_sas(
            io.BytesIO(content), format="xport", encoding=options.encoding or "latin-1"
        )
        frame = frame.replace(16.0**-65, 0.0)  # What pandas makes of this format's zero.
    else:
        frame = pd.read_sas(
            io.BytesIO(content), format="sas7bdat", encoding=options.encoding or "infer"
        )
    return [Variable(str(name), values) for name, values in frame.items()]


def _r(content: bytes, options: ReadOptions) -> list[Variable]:
    library = _library("rdata", "an R file", 'run write.csv(table, "table.csv") in R')
    parsed = library.parser.parse_data(
        content, extension=".rda" if content[:2] == b"RD" else ".rds"
    )
    classes = {**library.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES}
    found = library.conversion.convert(
        parsed, classes, default_encoding=options.encoding or "utf-8"
    )
    objects = found if content.startswith(b"RD") else {"": found}
    tables = {str(name): _r_table(each) for name, each in objects.items()}
    names = [name for name, table in tables.items() if table and len(table[0].values) > 1]
    if not names:
        raise InputError("the R file holds no data frame or matrix; save the table by itself")
    if options.sheet is None and len(names) > 1:
        raise InputError(f"the R file has the tables {listed(names)}; choose one with --sheet")
    return tables[names[find_name(options.sheet or 1, names, "table", "--sheet")]]


class _Frame(list[Variable]):
    """A data frame, as opposed to any other list of R."""


def _r_table(found: Any) -> list[Variable]:
    if isinstance(found, _Frame):
        return found
    if getattr(found, "ndim", None) not in (1, 2):
        return []
    if hasattr(found, "to_pandas"):  # A matrix with names comes as an xarray.
        named = found.ndim == 2 and found.dims[1] in found.coords
        names, found = found[found.dims[1]].to_numpy() if named else None, found.data
    else:
        names = None
    columns = [found] if found.ndim == 1 else list(found.T)
    names = [f"V{i + 1}" for i in range(len(columns))] if names is None else names
    return [Variable(str(n), _r_vector(each)) for n, each in zip(names, columns, strict=True)]


def _r_vector(values: Any) -> pd.Series:
    if isinstance(values, np.ma.MaskedArray):  # Integers and truth values with NA.
        return pd.Series(values.data).convert_dtypes().mask(np.ma.getmaskarray(values))
    return pd.Series(values.data if hasattr(values, "to_pandas") else values)


def _r_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> _Frame:
    frame, row_names = _Frame(), attributes["row.names"]
    if len(columns) < len(attributes["names"]):
        raise InputError("columns of the R file share a name; apply make.unique() to the names")
    if np.asarray(row_names).dtype.kind == "U":
        frame.append(Variable("", pd.Series(row_names)))
    for name, column in columns.items():
        if isinstance(column, Variable):
            frame.append(column._replace(name=str(name)))
        elif isinstance(column, _Frame) or getattr(column, "ndim", 1) > 1:  # As scale() makes.
            parts = _r_table(column)
            frame += [
                v._replace(name=f"{name}.{v.name}" if parts[1:] else str(name)) for v in parts
            ]
        else:
            frame.append(Variable(str(name), _r_vector(column)))
    return frame


def _r_labelled(values: Any, attributes: Mapping[str, Any]) -> Variable:
    """A column that the package haven brought from SPSS or Stata."""
    labels, named = {}, attributes.get("labels")
    if named is not None and hasattr(named, "dims"):  # rdata keeps the names of numbers only.
        labels = dict(zip(named.data, map(str, named[named.dims[0]].data), strict=True))
    missing = [(code, code) for code in attributes.get("na_values", ())]
    missing += [tuple(attributes["na_range"])] if "na_range" in attributes else []
    return Variable("", _r_vector(values), labels, missing)


def _r_long_integers(values: Any, _: Mapping[str, Any]) -> pd.Series:
    """The package bit64 keeps them in the bits of floats."""
    whole = pd.Series(np.asarray(values).view(np.int64), dtype="Int64")
    return whole.mask(whole == np.iinfo(np.int64).min)


_R_CLASSES: dict[str, Callable[[Any, Mapping[str, Any]], Any]] = {
    "data.frame": _r_frame,
    "haven_labelled": _r_labelled,
    "integer64": _r_long_integers,
    "Date": lambda days, _: pd.to_datetime(_r_vector(days).astype(float), unit="D"),
    "POSIXct": lambda seconds, _: pd.to_datetime(_r_vector(seconds).astype(float), unit="s"),
}

READERS: dict[str, Callable[[bytes, ReadOptions], list[Variable]]] = {
    "SPSS": _spss,
    "Stata": _stata,
    "SAS": _sas,
    "R": _r,
}
