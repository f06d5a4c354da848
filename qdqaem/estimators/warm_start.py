"""Noticing that the last fit was a poor start for the new rows."""

import warnings
from dataclasses import replace

import numpy as np

from qdqaem.annealing import anneal
from qdqaem.backends.exact import ExactBackend
from qdqaem.errors import FitWarning
from qdqaem.families.base import Parameters
from qdqaem.messages import Argument, Message
from qdqaem.search.auto import search
from qdqaem.search.single import good_start
from qdqaem.search.task import FitResult, Task

# A fresh start must gain this much a row to be worth giving up the components' order for.
_CLEAR_GAIN = 0.05
_TRIAL_ITERATIONS = 30


def reconsidered(
    task: Task, start: Parameters, result: FitResult, rng: np.random.Generator, *, searches: bool
) -> FitResult:
    """The result of a warm start, unless it went astray and a search does clearly better.

    Without a search the result always stands, but the user is told.
    """
    if not result.converged or not (result.flaw or _went_astray(task, start, result)):
        return result
    bar = result.objective + _CLEAR_GAIN * task.problem.family.summary.total_weight
    if searches:
        fresh = search(task, rng)
        # An unfinished one would send a loop that waits for `converged_` round for ever.
        is_better = fresh.stop_reason != "max_iter" and (result.flaw or fresh.objective > bar)
        return fresh if is_better else result
    classical = replace(task.problem, backend=ExactBackend())
    trial = anneal(classical, good_start(task, rng), max_iter=_TRIAL_ITERATIONS, tol=1e-4)
    if trial.objective > bar:
        cause = "the warm start does not suit these rows, and a fresh start fits them better; set "
        warnings.warn(Message(cause, Argument("warm_start", False)), FitWarning, stacklevel=4)
    return result


def _went_astray(task: Task, start: Parameters, result: FitResult) -> bool:
    """Whether the rows changed hands wholesale, or the start was worse than none at all."""
    before, after = start["weights"], result.parameters["weights"]
    if (after < before / 10 - 1e-3).any() or (after > before + 0.1).any():
        return True
    family = task.problem.family
    sample = replace(task.problem, rows=task.sample, backend=ExactBackend())
    return sample.log_likelihood(start) < sample.log_likelihood(family.initial(task.n_components))
