"""The library's errors and warnings in the command line's terms."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qdqaem.errors import FitWarning
from qdqaem.messages import Argument, message_of

# Every other argument has a flag of its own name, or none.
_FLAG_NAMES = {
    "n_jobs": "threads",
    "iterations": "anneal_iterations",
    "random_state": "seed",
    "tolerance": "step_tolerance",
    "BayesianGaussianMixture": "bayesian",
}


def with_flags(problem: BaseException | str, arguments: argparse.Namespace) -> str:
    """The text of an error or a warning, with this command's flags in place of arguments."""

    def flag(argument: Argument) -> str:
        name = _FLAG_NAMES.get(argument.name, argument.name)
        if name == "n_components" and "k" in arguments:
            return "-k"
        if argument.value is False and f"no_{name}" in arguments:
            return f"--no-{name.replace('_', '-')}"
        if name not in arguments and f"backend_{argument.name}" not in arguments:
            return str(argument)
        value = "" if argument.value is None else f" {argument.value}"
        return f"--{name.replace('_', '-')}{value}"

    return message_of(problem).spelled(flag)


@contextmanager
def recorded_warnings(arguments: argparse.Namespace) -> Iterator[list[str]]:
    """Show each of a fit's warnings once, and yield the list of those shown."""
    from sklearn.exceptions import ConvergenceWarning

    shown: list[str] = []
    show = warnings.showwarning

    def record(message: Warning | str, *details: Any, **options: Any) -> None:
        if (text := with_flags(message, arguments)) not in shown:
            shown.append(text)
            show(text, *details, **options)

    with warnings.catch_warnings():
        # They are part of the result, so no filter in the environment may hide them.
        warnings.simplefilter("always", FitWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.showwarning = record
        yield shown
