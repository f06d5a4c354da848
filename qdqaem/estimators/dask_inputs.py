"""Turning Dask arrays and frames into rows, and predicting on them lazily."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from qdqaem.data.dask_rows import DaskRows
from qdqaem.data.partitions import dense
from qdqaem.errors import InputError
from qdqaem.estimators.coding import FOR_TEXT
from qdqaem.parallel import thread_limit

# Joining a wide array's columns would make chunks larger than this, so its rows are split too.
_CELLS_IN_A_CHUNK = 2**24


def as_dask_array(X: Any) -> tuple[da.Array, Any]:
    """X as an array (N, D) in chunks of whole rows, and an empty table with its columns."""
    values = _numbers("X", X)
    if values.ndim != 2:
        raise InputError("X is not 2D; give a frame, or X.reshape(-1, 1) if it is one column")
    if math.isnan(values.shape[1]):
        values = _measured(values)
    if not values.shape[1]:
        raise InputError("X has no columns; give at least one")
    if values.numblocks[1] > 1:
        too_large = max(values.chunks[0]) * values.shape[1] > _CELLS_IN_A_CHUNK
        values = values.rechunk(("auto", -1) if too_large else {1: -1})
    if isinstance(X, dd.DataFrame):
        return values, pd.DataFrame(columns=X.columns)
    return values, np.empty((0, values.shape[1]))


def as_dask_frame(X: da.Array) -> dd.DataFrame:
    """An array as a frame whose columns are numbered."""
    values, _ = as_dask_array(X)
    return dd.from_dask_array(values.map_blocks(dense, meta=np.empty((0, 0), values.dtype)))


def dask_rows(values: da.Array, weight: Any, *, keep: bool) -> DaskRows:
    """The rows of an array from `as_dask_array`. `weight` may be chunked in any way, or not."""
    values = _measured(values)
    if not len(values):
        raise InputError("X has no rows; check the files and filters that it is made from")
    if weight is None:
        return DaskRows(values, keep=keep)
    if np.isscalar(weight):
        weight = da.full(len(values), weight, chunks=values.chunks[:1])
    elif not hasattr(weight, "dask"):
        weight = da.from_array(np.asarray(weight))
    weight = _measured(_numbers("sample_weight", weight))
    if weight.shape != values.shape[:1]:
        raise InputError(
            f"sample_weight has shape {weight.shape}; give numbers of shape {values.shape[:1]}"
        )
    return DaskRows(values, weight.rechunk(values.chunks[:1]), keep=keep)


def map_chunks(
    values: da.Array, function: Callable[[NDArray[Any]], NDArray[Any]], empty: NDArray[Any]
) -> da.Array:
    """Lazily apply `function` to each chunk of rows. `empty` is its result for no rows."""
    return values.map_blocks(
        partial(_apply, function, empty),
        chunks=(values.chunks[0], *((width,) for width in empty.shape[1:])),
        drop_axis=[] if empty.ndim == 2 else [1],
        meta=empty,
    )


def _apply(
    function: Callable[[NDArray[Any]], NDArray[Any]], empty: NDArray[Any], chunk: Any
) -> NDArray[Any]:
    values = dense(chunk)
    with thread_limit(1):
        return function(values) if len(values) else empty


def _numbers(name: str, collection: Any) -> da.Array:
    if isinstance(collection, dd.DataFrame):
        kinds = {f"column {label}": kind for label, kind in collection.dtypes.items()}
    elif isinstance(collection, dd.Series | da.Array):
        kinds = {name: collection.dtype}
    else:
        raise InputError(f"{name} is a Dask {type(collection).__name__}; give an array or a frame")
    for holder, kind in kinds.items():
        if not is_numeric_dtype(kind) or is_complex_dtype(kind):
            is_text = holder.startswith("column") and kind.kind in "OU"
            remedy = FOR_TEXT if is_text else "pass only numeric columns, with NaN if missing"
            raise InputError(f"{holder} holds {kind} values; {remedy}")
    if isinstance(collection, da.Array):
        return collection
    return collection.astype(np.float64).to_dask_array()


def _measured(array: da.Array) -> da.Array:
    """The array with known chunk sizes. The user's own object is left as it is."""
    return array.copy().compute_chunk_sizes() if math.isnan(array.size) else array
