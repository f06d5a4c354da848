"""Checks of parameters that did not come from an M step, and of shapes on their way to a kernel."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.errors import InputError

# As loose as what `weights_init` may be, since fixed weights stay as they were given.
_SUM_TOLERANCE = 2e-6


def require(condition: bool | np.bool, fault: str) -> None:
    """Raise `InputError` with the message `fault` unless the condition holds."""
    if not condition:
        raise InputError(fault)


def are_shares(values: Array) -> bool:
    """Whether the values lie between 0 and 1 and sum to 1 along the last axis."""
    in_range = ((values >= 0) & (values <= 1 + _SUM_TOLERANCE)).all()
    return bool(in_range and (abs(values.sum(axis=-1) - 1) <= _SUM_TOLERANCE).all())


def mismatch(**arrays: Array) -> InputError:
    """The error for arrays that must not meet in a kernel, since kernels check no index."""
    shapes = ", ".join(f"{name} {np.shape(values)}" for name, values in arrays.items())
    return InputError(
        f"these shapes disagree: {shapes}; a callback, backend or family must keep the shapes "
        "of the arrays that it is given"
    )
