"""Working memory that kernels index by whole lanes.

`Rows` is a bare pointer: `rows[i]` reads or writes WIDTH values, unchecked. Unlike an array it has
a constant stride, never straddles a cache line, and is not reference-counted at each call.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import types

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import inline
from qdqaem.kernels.lanes import WIDTH, splat, untyped_intrinsic

Rows: TypeAlias = Any

_ROW_BYTES = 8 * WIDTH


@untyped_intrinsic
def _pointer(_: Any, address: Any, example: Any) -> Any:
    """The address as a pointer to values of the example's type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return types.CPointer(example)(types.intp, example), generate


@inline
def allocate(n_rows: int) -> Array:
    """Memory for `n_rows` rows. Pass it to `release` after the last use of any of them."""
    return np.empty((n_rows + 1) * WIDTH)


@inline
def rows(memory: Array, first: int) -> Rows:
    """The rows of `memory` from number `first` on."""
    address = np.intp(memory.ctypes.data)
    return _pointer(address + -address % _ROW_BYTES + first * _ROW_BYTES, splat(0.0))


@inline
def release(memory: Array) -> None:
    """Keep `memory` alive up to here: Numba frees an array after its last mention."""
