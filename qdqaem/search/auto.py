"""The search for the best optimum: rounds of candidates on a sample, then a polish on all rows."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qdqaem.annealing import Run
from qdqaem.search.budget import Budget
from qdqaem.search.candidates import Candidate, Outcome, try_candidate, try_round
from qdqaem.search.diagnostics import collapsed_on_ties, rival_optimum
from qdqaem.search.moves import prune
from qdqaem.search.optima import Optima, Optimum
from qdqaem.search.polish import Trail, judged_afresh, polish, unpolished
from qdqaem.search.rounds import first_candidate, further_starts, later_rounds
from qdqaem.search.single import as_result, rank
from qdqaem.search.starts import draw_start
from qdqaem.search.tails import Tail
from qdqaem.search.task import FitResult, Task
from qdqaem.search.terrain import Terrain

_MOST_POLISHES = 3
_MOST_RIVALS = 12
# The rest of a time limit is kept for the polish.
_EXPLORING_SHARE = 0.8


def search(task: Task, rng: np.random.Generator) -> FitResult:
    """The best sound fit that the task's effort finds, or the best flawed one if none is sound."""
    return _Search(task, rng).result()


class _Search:
    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        began, limit = time.time(), task.time_limit or math.inf
        self.exploring_ends, self.deadline = began + _EXPLORING_SHARE * limit, began + limit
        self.task, self.rng, self.family = task, rng, task.problem.family
        self.tail, sample = None, task.sample
        if task.is_sampled:
            rough = draw_start("k-means++", self.family, sample.whole, task.n_components, rng)
            self.tail = Tail(task.problem, rough)
            sample = self.tail.added_to(sample)
        self.terrain = Terrain.of(task, sample)
        self.optima = Optima(self.terrain)
        self.cut_short: str | None = None
        self.done = 0

    def result(self) -> FitResult:
        first = replace(
            first_candidate(self.task, self.terrain, self.rng), deadline=self.exploring_ends
        )
        trail = Trail(self.task, self._report, first.parents[0])
        try:
            self._add(try_candidate(self.terrain, first, trail), trail)
            budget = Budget(self.task, self.terrain, self.optima)
            self._explore(
                later_rounds(self.task, self.terrain, self.optima, budget, first, self.rng)
            )
            found, run = self._with_further_starts(*self._finish())
            return self._described(run, found.outcome.name, found.reached, **self._doubts(found))
        except KeyboardInterrupt:
            if not self.optima.ranked:
                return self._described(trail.interrupted(), first.name, 0)
            found = self.optima.ranked[0]
            run = unpolished(self.task, found.outcome.run, "interrupted")
        return self._described(run, found.outcome.name, found.reached)

    def _with_further_starts(self, found: Optimum, run: Run) -> tuple[Optimum, Run]:
        """They come after the fit that `n_init=1` would return, so they can only improve on it."""
        if self.task.n_init == 1 or self.cut_short:
            return found, run
        leader = self.optima.best
        self._explore(further_starts(self.task, self.terrain, self.optima, self.rng))
        if self.optima.best is not leader:
            found, run = max((found, run), self._finish(), key=self._rank)
        return found, replace(run, stop_reason=self.cut_short or run.stop_reason)

    def _doubts(self, found: Optimum) -> dict[str, Any]:
        if self.cut_short or not found.outcome.sound:
            return {}
        best = found.outcome.run
        others = (each.outcome.run for each in self.optima.leaders(_MOST_RIVALS) if each != found)
        return {
            "collapsed": collapsed_on_ties(self.terrain, best, self.optima.rejected),
            "rival": rival_optimum(self.terrain, best, others),
        }

    def _rank(self, polished: tuple[Optimum, Run]) -> tuple[bool, float]:
        return rank(self.family, polished[1].parameters, polished[1].objective)

    def _explore(self, rounds: Iterator[list[Candidate]]) -> None:
        while not self._must_stop() and (planned := next(rounds, None)):
            candidates = [replace(each, deadline=self.exploring_ends) for each in planned]
            outcomes = try_round(self.task, self.terrain, candidates)
            for candidate, outcome in zip(candidates, outcomes, strict=True):
                self._admit(candidate, outcome)
                if self.cut_short:
                    return

    def _must_stop(self) -> bool:
        if self.cut_short is None and time.time() > self.exploring_ends:
            self.cut_short = "time_limit"
        return self.cut_short is not None

    def _admit(self, candidate: Candidate, outcome: Outcome) -> None:
        if self.task.callback is not None and self.optima.would_lead(outcome):
            # Run again here for the callback, which spares all others keeping every step whole.
            trail = Trail(self.task, self._report, outcome.run.start)
            again = replace(candidate, deadline=math.inf, max_iter=len(outcome.run.history))
            replayed = try_candidate(self.terrain, again, trail)
            self._add(replayed._replace(dropped=outcome.dropped), trail)
        else:
            self.optima.add(outcome)
        self._report(self.optima.best.run.log_likelihood, len(outcome.run.history))

    def _add(self, outcome: Outcome, trail: Trail) -> None:
        self.optima.add(outcome)
        self.cut_short = trail.stop_reason

    def _finish(self) -> tuple[Optimum, Run]:
        """Polish the best optimum, or the next if that one collapses on the way."""
        task, finalists = self.task, self.optima.leaders(_MOST_POLISHES)
        if self.cut_short == "callback":
            return finalists[0], unpolished(task, finalists[0].outcome.run, "callback")
        if self.tail is not None and time.time() < self.deadline:
            finalists = judged_afresh(task, self.terrain, self.optima, self.tail, self.rng)
        # If all of them collapse, a fit that was flawed from the outset may be much better.
        fallback = [optimum for optimum in self.optima.ranked if not optimum.outcome.sound][:1]
        polished: list[tuple[Optimum, Run]] = []
        queue = finalists[:_MOST_POLISHES] + fallback
        while queue and self.cut_short != "callback":
            found = queue.pop(0)
            run = polish(task, found.outcome.run, self._report, self.deadline)
            polished.append((found, run))
            if run.stop_reason not in ("converged", "max_iter"):
                self.cut_short = run.stop_reason
                break
            if not found.outcome.sound or self.family.flaw(run.parameters) is None:
                break
            if self.tail is not None and len(polished) == 1:
                # A sample's best optima tend to share the component that collapsed.
                queue = [self._pruned(found.outcome.run, run), *queue[:1]]
        found, run = max(polished, key=self._rank)
        return found, replace(run, stop_reason=self.cut_short or run.stop_reason)

    def _pruned(self, found: Run, polished: Run) -> Optimum:
        """One step only, since more would fit the sample's noise again."""
        parents, seed = (found.parameters, polished.parameters), int(self.rng.integers(2**63))
        candidate = Candidate("prune", parents, prune, seed, max_iter=1)
        trail = Trail(self.task, self._report, polished.parameters)
        outcome = try_candidate(self.terrain, candidate, trail)
        self.cut_short = trail.stop_reason or self.cut_short
        return Optimum(outcome)

    def _report(self, log_likelihood: float, iterations: int = 1) -> None:
        self.done += iterations
        if self.task.progress is not None:
            self.task.progress(self.done, None, log_likelihood)

    def _described(self, run: Run, found_by: str, reached: int, **doubts: Any) -> FitResult:
        report = {
            "candidates": self.optima.candidates,
            "distinct_optima": self.optima.distinct,
            "best_reached": reached,
            "found_by": found_by,
            "collapsed": None,
            "rival": None,
        } | doubts
        ordered = replace(run, parameters=self.family.in_standard_order(run.parameters))
        return as_result(self.family, ordered, report)
