"""Working memory that kernels index by whole lanes.

`Rows` is a bare pointer: `rows[i]` reads or writes WIDTH values, unchecked. Unlike an array it has
a constant stride, never straddles a cache line, and is not reference-counted at each call.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import types

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import pasted
from qdqaem.kernels.lanes import LANES, WIDTH, untyped_intrinsic

Rows: TypeAlias = Any

_ROW_BYTES = 8 * WIDTH


@pasted
def allocate(n_rows: int) -> Array:
    """Memory for `n_rows` rows. Pass it to `release` after the last use of any of them."""
    return np.empty((n_rows + 1) * WIDTH)


@pasted
def rows_needed(n_values: int, most: int) -> int:
    """How many rows so many values fill, up to `most`. Numba's `min` is slow to compile."""
    return most if n_values >= most * WIDTH else (n_values - 1) // WIDTH + 1


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    integer = values[1].type
    address = builder.add(builder.ptrtoint(data, integer), integer(_ROW_BYTES - 1))
    address = builder.and_(address, integer(-_ROW_BYTES))
    address = builder.add(address, builder.mul(values[1], integer(_ROW_BYTES)))
    return builder.inttoptr(address, context.get_value_type(signature.return_type))


@untyped_intrinsic
def rows(_: Any, memory: Any, first: Any) -> Any:
    """The rows of `memory` from number `first` on."""
    return types.CPointer(LANES)(memory, types.intp), _pointer


@untyped_intrinsic
def groups(_: Any, memory: Any, first: Any, example: Any) -> Any:
    """The same, read and written as tuples of lanes like `example`, which compiles sooner."""
    return types.CPointer(example)(memory, types.intp, example), _pointer


@untyped_intrinsic
def release(_: Any, memory: Any) -> Any:
    """Keep `memory` alive up to here: Numba frees an array after its last mention."""
    return types.void(memory), lambda context, *_: context.get_dummy_value()
