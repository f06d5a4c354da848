"""From the best optima of the sample to the finished fit on all rows."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qdqaem.annealing import Run, Step, anneal
from qdqaem.families.base import Parameters
from qdqaem.search.optima import Optima, Optimum
from qdqaem.search.outliers import Outliers
from qdqaem.search.single import rank
from qdqaem.search.small_gaussian import specialised
from qdqaem.search.subproblem import Subproblem
from qdqaem.search.task import SAMPLE_ROWS, Task

_JURY_ROWS = 10 * SAMPLE_ROWS
_JURY_ITERATIONS = 3
# On a sample, a lead of this many nats a parameter may be luck.
_LUCK = 2


class StepRecorder:
    """A callback for `anneal` that passes steps on and keeps them, so that Ctrl-C loses nothing.

    Attributes:
        history: The steps it was made with, then those it has seen, numbered consecutively.
        parameters: The latest.
        stop_reason: "callback" or "time_limit" once it has stopped the run.
    """

    def __init__(
        self,
        task: Task,
        report: Callable[[float], None],
        start: Parameters,
        history: Sequence[Step] = (),
        deadline: float = math.inf,
    ) -> None:
        self._task, self._report, self._deadline = task, report, deadline
        self._start = self.parameters = start
        self.history = list(history)
        self.stop_reason: str | None = None

    def __call__(self, step: Step) -> None:
        assert step.parameters is not None
        self.parameters = step.parameters
        step = step._replace(iteration=len(self.history))
        self.history.append(step._replace(parameters=None))
        self._report(step.free_energy)
        if self._task.callback is not None:
            try:
                self._task.callback(step)
            except StopIteration:
                self.stop_reason = "callback"
        if self.stop_reason is None and time.time() > self._deadline:
            self.stop_reason = "time_limit"
        if self.stop_reason:
            raise StopIteration

    def interrupted(self) -> Run:
        """The run as far as it got, with its log-likelihood on all rows."""
        run = anneal(self._task.problem, self.parameters, max_iter=0, tol=0.0)
        return replace(run, history=self.history, start=self._start, stop_reason="interrupted")


def polish(task: Task, found: Run, report: Callable[[float], None], deadline: float) -> Run:
    """Go on from `found` on all rows, until the task's tolerance, the deadline or Ctrl-C."""
    trail = StepRecorder(task, report, found.parameters, found.history, deadline)
    left = task.max_iter - len(found.history)
    try:
        run = anneal(
            specialised(task.problem, task.n_components),
            found.parameters,
            max_iter=left,
            tol=task.polish_tolerance,
            callback=trail,
            accelerate=task.accelerate,
        )
    except KeyboardInterrupt:
        run = trail.interrupted()
    reason = trail.stop_reason or run.stop_reason
    return replace(run, history=trail.history, start=found.start, stop_reason=reason)


def unpolished(task: Task, found: Run, stop_reason: str) -> Run:
    """`found` as it is, but with its log-likelihood on all rows."""
    run = anneal(task.problem, found.parameters, max_iter=0, tol=0.0) if task.is_sampled else found
    return replace(
        run, history=found.history, start=found.start, converged=False, stop_reason=stop_reason
    )


def judged_afresh(
    task: Task, subproblem: Subproblem, optima: Optima, outliers: Outliers, rng: np.random.Generator
) -> list[Optimum]:
    """The contenders, best first on a larger sample, since the leaders may fit only noise."""
    family, best = subproblem.family, optima.best.run
    luck = _LUCK * family.n_parameters(best.parameters) * subproblem.row_weight
    close = [
        optimum
        for optimum in optima.contenders()
        if optimum.outcome.run.objective >= best.objective - luck
    ]
    if len(close) == 1:
        return close
    rows = outliers.added_to(task.problem.rows.sample(_JURY_ROWS, rng))
    jury = replace(task.problem, rows=rows, family=task.problem.family.for_sample(_JURY_ROWS))

    def verdict(optimum: Optimum) -> tuple[bool, float]:
        start = optimum.outcome.run.parameters
        run = anneal(jury, start, max_iter=_JURY_ITERATIONS, tol=0.0)
        lead = (run.objective - best.objective) / family.summary.total_weight
        return rank(family, run.parameters, round(lead, 7))

    return sorted(close, key=verdict, reverse=True)
