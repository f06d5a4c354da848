"""The search for the best optimum: rounds of candidates on a sample, then a polish on all rows."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qdqaem.annealing import Run, Step
from qdqaem.search.budget import Budget
from qdqaem.search.candidates import Candidate, Outcome, try_candidate, try_round
from qdqaem.search.optima import Optima
from qdqaem.search.polish import finalists, polish, unpolished
from qdqaem.search.rounds import MOVES, STARTS, candidate_name, draw_candidate, fresh_start
from qdqaem.search.single import as_result
from qdqaem.search.task import FitResult, Task
from qdqaem.search.terrain import Terrain

_FINALISTS = 4
# The rest of a time limit is kept for the polish.
_EXPLORING_SHARE = 0.8


def search(task: Task, rng: np.random.Generator) -> FitResult:
    """The best sound fit that the task's effort finds, or the best flawed one if none is sound."""
    return _Search(task, rng).result()


class _Search:
    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        began, limit = time.time(), task.time_limit or math.inf
        self.last_candidate, self.deadline = began + _EXPLORING_SHARE * limit, began + limit
        self.task, self.rng = task, rng
        self.terrain = Terrain.of(task)
        self.optima = Optima(self.terrain)
        self.budget = Budget(self.terrain, self.optima, task.effort)
        self.cut_short: str | None = None

    def result(self) -> FitResult:
        try:
            self._explore()
            found, run = self._finish()
        except KeyboardInterrupt:
            if not self.optima.ranked:
                raise
            found = self.optima.best
            run = unpolished(self.task, found.run, "interrupted")
        family, optima = self.terrain.family, self.optima
        report = {
            "candidates": optima.candidates,
            "distinct_optima": optima.distinct,
            "best_reached": next(each.reached for each in optima.ranked if each.outcome is found),
            "found_by": found.name,
        }
        run = replace(run, parameters=family.in_standard_order(run.parameters))
        return as_result(family, run, report)

    def _explore(self) -> None:
        for candidates in self._rounds():
            # The first run is the only one that must end with a fit, so it may use all the time.
            deadline = self.last_candidate if self.optima.ranked else self.deadline
            candidates = [replace(candidate, deadline=deadline) for candidate in candidates]
            outcomes = try_round(self.task, self.terrain, candidates)
            for candidate, outcome in zip(candidates, outcomes, strict=True):
                self._admit(candidate, outcome)
                if self.cut_short:
                    return
            self._report(self.optima.best.run.log_likelihood)
            if time.time() > self.last_candidate:
                self.cut_short = "time_limit"
                return

    def _rounds(self) -> Iterator[list[Candidate]]:
        terrain, optima, budget, rng = self.terrain, self.optima, self.budget, self.rng
        name, schedule = self.task.init_params, terrain.schedule
        first = (fresh_start(terrain, name, rng),)
        opening = [
            Candidate(candidate_name(name, annealed=bool(schedule)), first, schedule=schedule)
        ]
        if schedule:
            opening.append(Candidate(name, first))
        yield opening
        if terrain.n_components == 1:
            return
        starts_left = max(self.task.n_init - 1, budget.round_size * (not budget.is_spent()))
        while starts_left:
            count = min(starts_left, budget.round_size)
            starts_left -= count
            yield [draw_candidate(terrain, optima, STARTS, rng) for _ in range(count)]
        while not budget.is_spent():
            recipes = STARTS + MOVES
            yield [draw_candidate(terrain, optima, recipes, rng) for _ in range(budget.round_size)]

    def _admit(self, candidate: Candidate, outcome: Outcome) -> None:
        if self.task.callback is not None and self.optima.would_lead(outcome):
            # Run again here, which spares every candidate keeping each step's parameters.
            outcome = try_candidate(self.terrain, candidate, self._tell_callback)
        self.optima.add(outcome)

    def _tell_callback(self, step: Step) -> None:
        assert self.task.callback is not None
        try:
            self.task.callback(step)
        except StopIteration:
            self.cut_short = "callback"
            raise

    def _finish(self) -> tuple[Outcome, Run]:
        """Polish the best optimum, or the next if that one collapses on the way."""
        task, leaders = self.task, self.optima.leaders(_FINALISTS)
        if self.cut_short == "callback":
            return leaders[0], unpolished(task, leaders[0].run, "callback")
        if time.time() < self.deadline:
            leaders = finalists(task, self.terrain, leaders)
        polished = []
        for found in leaders:
            run = polish(task, found.run, self.deadline, self._report)
            if run.stop_reason not in ("converged", "max_iter"):
                return found, run
            polished.append((found, replace(run, stop_reason=self.cut_short or run.stop_reason)))
            if not found.sound or self.terrain.family.flaw(run.parameters) is None:
                return polished[-1]
        return polished[0]

    def _report(self, log_likelihood: float) -> None:
        if self.task.progress is not None:
            self.task.progress(self.optima.candidates, None, log_likelihood)
