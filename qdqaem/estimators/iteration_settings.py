"""What an estimator's settings say about the iteration after annealing."""

from typing import Any

import numpy as np

from qdqaem.validation import refusal


class LeftOpen(int):
    """A default that is an ordinary number to its readers, but shows that no caller named it.

    The type survives `get_params`, `clone` and pickling, which a flag on the estimator would not.
    """

    def __call__(self) -> int:
        """The plain number. scikit-learn allows a default of another type only if callable."""
        return int(self)


DEFAULT_MAX_ITER: int = LeftOpen(10_000)


def escapes_saddles(model: Any) -> bool:
    if not isinstance(model.escape_saddles, bool | np.bool):
        raise refusal("escape_saddles", f"is {model.escape_saddles!r}; give True or False")
    return bool(model.escape_saddles)


def accelerates(model: Any) -> bool:
    """With "auto", a program that steps through a fit or counts its iterations gets plain ones."""
    if isinstance(model.accelerate, bool | np.bool):
        return bool(model.accelerate)
    if not isinstance(model.accelerate, str) or model.accelerate != "auto":
        raise refusal("accelerate", f"is {model.accelerate!r}; give 'auto', True or False")
    left_open = model.tol is None and isinstance(model.max_iter, LeftOpen)
    return left_open and model.callback is None and not model.warm_start
