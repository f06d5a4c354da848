"""Fits without a search: one run from each of a few starts."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from qdqaem.annealing import Run, Step, anneal
from qdqaem.backends.exact import ExactBackend
from qdqaem.families.base import Family, Parameters
from qdqaem.problem import Problem
from qdqaem.search.saddles import escape_saddle
from qdqaem.search.small_gaussian import specialised
from qdqaem.search.starts import draw_start
from qdqaem.search.task import FitResult, Task

_CANDIDATE_STARTS = 10


def rank(family: Family, parameters: Parameters, objective: float) -> tuple[bool, float]:
    """Larger is better: any sound fit beats any flawed one."""
    return family.flaw(parameters) is None, objective


def as_result(family: Family, run: Run, search: Mapping[str, Any] | None = None) -> FitResult:
    return FitResult(**vars(run), flaw=family.flaw(run.parameters), search=search)


def good_start(task: Task, rng: np.random.Generator) -> Parameters:
    """The likeliest of several starts, for a backend that can afford only one run."""
    family = task.problem.family
    classical = Problem(task.sample, family, ExactBackend())
    starts = [
        draw_start(task.init_params, family, task.sample.whole, task.n_components, rng)
        for _ in range(_CANDIDATE_STARTS)
    ]
    return max(starts, key=lambda start: rank(family, start, classical.sweep(start).log_partition))


def best_of_runs(task: Task, starts: Iterable[Parameters]) -> FitResult:
    """Follow the task's schedule on all rows from each start, and keep the best."""
    family = task.problem.family
    problem, runs = specialised(task.problem, task.n_components), []
    for start in starts:
        run = anneal(
            problem,
            start,
            task.schedule,
            max_iter=task.max_iter,
            tol=task.tolerance,
            callback=_observer(task),
            escape=partial(escape_saddle, family, task.sample) if task.escape_saddles else None,
            accelerate=task.accelerate,
        )
        runs.append(run)
        if run.stop_reason in ("budget", "callback"):
            break
    return as_result(family, max(runs, key=lambda run: rank(family, run.parameters, run.objective)))


def _observer(task: Task) -> Callable[[Step], object] | None:
    if task.progress is None:
        return task.callback
    progress, annealed = task.progress, len(list(task.schedule))

    def observe(step: Step) -> None:
        done = step.iteration + 1
        progress(done, max(annealed + 1, done), step.free_energy)
        if task.callback is not None:
            task.callback(step)

    return observe
