"""The estimator's errors and warnings in the command line's terms."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from qdqaem.errors import FitWarning, InputError

_FLAGS = {
    "n_jobs": "--threads",
    "iterations": "--anneal-iterations",
    **{
        name: "--" + name.replace("_", "-")
        for name in (
            *("max_iter", "tol", "effort", "time_limit", "prior", "reg_covar"),
            *("gamma", "beta", "time_constant", "sample_weight"),
        )
    },
}
# Only where a message is known to name a setting, so that a column's name is never touched.
_SETTING = re.compile(rf"^(?:{'|'.join(_FLAGS)})(?= is )|(?<=; raise )max_iter$")


def _with_flags(message: object) -> str:
    text = _SETTING.sub(lambda found: _FLAGS[found[0]], str(message))
    return text.replace("a prior (prior=1)", "a prior (--prior 1)")


@contextmanager
def worded_with_flags() -> Iterator[list[str]]:
    """Name flags in place of arguments. Yields the list of the warnings shown, each once."""
    shown: list[str] = []
    show = warnings.showwarning

    def record(message: Warning | str, *details: Any, **options: Any) -> None:
        if (text := _with_flags(message)) not in shown:
            shown.append(text)
            show(text, *details, **options)

    with warnings.catch_warnings():
        # They are part of the result, so no filter in the environment may hide them.
        warnings.simplefilter("always", FitWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.showwarning = record
        try:
            yield shown
        except InputError as error:
            raise InputError(_with_flags(error)) from None
