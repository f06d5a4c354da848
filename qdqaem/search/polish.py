"""From the best optima of the sample to the finished fit on all rows."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from qdqaem.annealing import Run, Step, anneal
from qdqaem.search.candidates import Outcome
from qdqaem.search.single import rank
from qdqaem.search.task import Task
from qdqaem.search.terrain import Terrain

_TRIAL_ITERATIONS = 2


def finalists(task: Task, terrain: Terrain, leaders: Sequence[Outcome]) -> list[Outcome]:
    """The leaders in the order in which to polish them.

    On a sample, a lead of a few nats a parameter may be noise, so all rows decide such cases.
    """
    family, best = terrain.family, leaders[0].run
    noise = 2 * family.n_parameters(best.parameters) * terrain.row_weight
    close = [leader for leader in leaders if leader.run.objective > best.objective - noise]
    if not task.is_sampled or len(close) == 1:
        return list(leaders)

    def on_all_rows(leader: Outcome) -> tuple[bool, float]:
        run = anneal(task.problem, leader.run.parameters, max_iter=_TRIAL_ITERATIONS, tol=0.0)
        return rank(family, run.parameters, round((run.objective - best.objective) / noise, 6))

    return sorted(close, key=on_all_rows, reverse=True) + list(leaders[len(close) :])


def polish(task: Task, found: Run, deadline: float, report: Callable[[float], None]) -> Run:
    """Go on from `found` on all rows, until the task's tolerance, the deadline or Ctrl-C."""
    history, parameters, late = list(found.history), found.parameters, False

    def observe(step: Step) -> None:
        nonlocal parameters, late
        assert step.parameters is not None
        step = step._replace(iteration=len(history))
        parameters = step.parameters or parameters
        history.append(step._replace(parameters=None))
        report(step.free_energy)
        if task.callback is not None:
            task.callback(step)
        if late := time.time() > deadline:
            raise StopIteration

    left = task.max_iter - len(history)
    try:
        run = anneal(task.problem, parameters, max_iter=left, tol=task.tolerance, callback=observe)
    except KeyboardInterrupt:
        reached = replace(found, parameters=parameters, history=history)
        return unpolished(task, reached, "interrupted")
    reason = "time_limit" if late else run.stop_reason
    return replace(run, history=history, start=found.start, stop_reason=reason)


def unpolished(task: Task, found: Run, stop_reason: str) -> Run:
    """`found` as it is, but with its log-likelihood on all rows."""
    run = anneal(task.problem, found.parameters, max_iter=0, tol=0.0)
    return replace(run, history=found.history, start=found.start, stop_reason=stop_reason)
