"""The search for the best optimum: rounds of candidates on a sample, then a polish on all rows."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from qdqaem.annealing import Run
from qdqaem.search.budget import Budget
from qdqaem.search.candidates import Candidate, Outcome, try_candidate, try_round
from qdqaem.search.diagnostics import collapsed_on_ties, rival_optimum
from qdqaem.search.moves import prune
from qdqaem.search.optima import Optima, Optimum
from qdqaem.search.outliers import Outliers
from qdqaem.search.polish import StepRecorder, judged_afresh, polish, unpolished
from qdqaem.search.rounds import first_candidate, further_starts, later_rounds, neighbours_starts
from qdqaem.search.single import as_result, rank
from qdqaem.search.starts import quick_draw
from qdqaem.search.subproblem import Subproblem
from qdqaem.search.task import FitResult, Task
from qdqaem.search.time_limit import Clock, affordable

_MOST_POLISHES = 3
_MOST_RIVALS = 12
# On a sample, a fit is judged after this many iterations on all rows, and may gain as much again
# as so many more at its last pace.
_TRIAL_ITERATIONS, _HORIZON = 3, 20


def search(task: Task, rng: np.random.Generator) -> FitResult:
    """The best sound fit that the task's effort finds, or the best flawed one if none is sound."""
    return Search(task, rng).result()


class Search:
    """One search. `result` does all of it; a choice among models first takes it step by step.

    Attributes:
        optima: What it has found.
        is_done: Whether it has no more rounds to try.
        unpolished_gain: How much the log-likelihood of `provisional` may still rise in the polish.
    """

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        asked, task = task, affordable(task)
        # The fit then depends on the clock, and must say so even if it ends in time.
        self._is_hurried = task is not asked
        self.task, self.rng, self.family = task, rng, task.problem.family
        self.outliers, sample = None, task.sample
        if task.is_sampled:
            kind = "random_from_data" if self._is_hurried else "k-means++"
            rough = self.family.start(
                partial(quick_draw, kind, rng), sample.whole, task.n_components
            )
            self.outliers = Outliers(task.problem, rough)
            sample = self.outliers.added_to(sample)
        self.subproblem = Subproblem.of(task, sample)
        self.optima = Optima(self.subproblem)
        self.is_done = False
        self.unpolished_gain = 0.5
        self.cut_short: str | None = None
        self.done = 0
        self._first = first_candidate(task, self.subproblem, rng)
        self._trail = StepRecorder(task, self._report, self._first.parents[0])
        budget = Budget(task, self.subproblem, self.optima)
        self._rounds = later_rounds(task, self.subproblem, self.optima, budget, self._first, rng)
        self._judged: tuple[Outcome, Run] | None = None
        self._clock = Clock(task.time_limit, task.began)

    def result(self) -> FitResult:
        try:
            if not self.optima.ranked:
                self.start()
            self.explore()
            with self._clock.running():
                found, run = self._with_further_starts(*self._finish())
            return self._described(run, found, **self._doubts(found))
        except KeyboardInterrupt:
            return self.interrupted()

    def start(self) -> None:
        """Make the first run."""
        with self._clock.running():
            first = replace(self._first, deadline=self._clock.exploring_ends)
            self._add(try_candidate(self.subproblem, first, self._trail), self._trail)

    def start_from(self, neighbours: Sequence["Search"]) -> None:
        """Try the partitions that other models have found for the same table."""
        if self.subproblem.n_components > 1:
            fits = [(other.family, other.optima.best.run.parameters) for other in neighbours]
            with self._clock.running():
                self._try(iter([neighbours_starts(self.optima, fits, self.rng)]))

    def explore(self, rounds: int | None = None) -> None:
        """Try so many more rounds of candidates, or all that the budget allows."""
        before = self.optima.candidates
        with self._clock.running():
            self._try(islice(self._rounds, rounds))
        self.is_done = self.optima.candidates == before

    def provisional(self) -> Run | None:
        """The best fit so far, judged on all rows, or None if it is unchanged since last asked."""
        best = self.optima.best
        if self._judged is not None and self._judged[0] is best:
            return None
        run = best.run
        if self.outliers is not None:
            task = replace(self.task, max_iter=len(run.history) + _TRIAL_ITERATIONS)
            with self._clock.running():
                run = polish(task, run, self._report, self._clock.deadline)
            if run.stop_reason == "interrupted":
                raise KeyboardInterrupt
            gain = run.log_likelihood - run.history[-1].free_energy
            self.unpolished_gain = 0.5 + _HORIZON * max(gain, 0.0)
        self._judged = best, run
        return run

    def screened(self) -> FitResult:
        """`provisional` as the result. It has converged if its run on the sample has."""
        assert self._judged is not None
        found, run = self._judged
        reason = "converged" if found.run.converged else self.cut_short or "max_iter"
        run = replace(run, converged=found.run.converged, stop_reason=reason)
        return self._described(run, self.optima.ranked[0])

    def interrupted(self) -> FitResult:
        if not self.optima.ranked:
            return self._described(self._trail.interrupted(), None)
        found = self.optima.ranked[0]
        return self._described(unpolished(self.task, found.outcome.run, "interrupted"), found)

    def _with_further_starts(self, found: Optimum, run: Run) -> tuple[Optimum, Run]:
        """They come after the fit that `n_init=1` would return, so they can only improve on it."""
        if self.task.n_init == 1 or self.cut_short:
            return found, run
        leader = self.optima.best
        self._try(further_starts(self.task, self.subproblem, self.optima, self.rng))
        if self.optima.best is not leader:
            found, run = max((found, run), self._finish(), key=self._rank)
        return found, replace(run, stop_reason=self.cut_short or run.stop_reason)

    def _doubts(self, found: Optimum) -> dict[str, Any]:
        if self.cut_short or not found.outcome.sound:
            return {}
        best = found.outcome.run
        others = (each.outcome.run for each in self.optima.leaders(_MOST_RIVALS) if each != found)
        return {
            "collapsed": collapsed_on_ties(self.subproblem, best, self.optima.rejected),
            "rival": rival_optimum(self.subproblem, best, others),
        }

    def _rank(self, polished: tuple[Optimum, Run]) -> tuple[bool, float]:
        return rank(self.family, polished[1].parameters, polished[1].objective)

    def _try(self, rounds: Iterator[list[Candidate]]) -> None:
        while not self._must_stop() and (planned := next(rounds, None)):
            candidates = [replace(each, deadline=self._clock.exploring_ends) for each in planned]
            outcomes = try_round(self.task, self.subproblem, candidates)
            for candidate, outcome in zip(candidates, outcomes, strict=True):
                if outcome is not None:
                    self._admit(candidate, outcome)
                if self.cut_short:
                    return

    def _must_stop(self) -> bool:
        if self.cut_short is None and time.time() > self._clock.exploring_ends:
            self.cut_short = "time_limit"
        return self.cut_short is not None

    def _admit(self, candidate: Candidate, outcome: Outcome) -> None:
        if self.task.callback is not None and self.optima.would_lead(outcome):
            # Run again here for the callback, which spares all others keeping every step whole.
            trail = StepRecorder(self.task, self._report, outcome.run.start)
            again = replace(candidate, deadline=math.inf, max_iter=len(outcome.run.history))
            replayed = try_candidate(self.subproblem, again, trail)
            self._add(replayed._replace(dropped=outcome.dropped), trail)
        else:
            self.optima.add(outcome)
        self._report(self.optima.best.run.log_likelihood, len(outcome.run.history))

    def _add(self, outcome: Outcome, trail: StepRecorder) -> None:
        self.optima.add(outcome)
        self.cut_short = trail.stop_reason

    def _finish(self) -> tuple[Optimum, Run]:
        """Polish the best optimum, or the next if that one collapses on the way."""
        task, finalists = self.task, self.optima.leaders(_MOST_POLISHES)
        if self.cut_short == "callback" or time.time() > self._clock.deadline:
            self.cut_short = self.cut_short or "time_limit"
            return finalists[0], unpolished(task, finalists[0].outcome.run, self.cut_short)
        if self.outliers is not None and self.cut_short is None:
            finalists = judged_afresh(task, self.subproblem, self.optima, self.outliers, self.rng)
        # If all of them collapse, a fit that was flawed from the outset may be much better.
        fallback = [optimum for optimum in self.optima.ranked if not optimum.outcome.sound][:1]
        polished: list[tuple[Optimum, Run]] = []
        queue = finalists[:_MOST_POLISHES] + fallback
        while queue and self.cut_short != "callback":
            found = queue.pop(0)
            run = polish(task, found.outcome.run, self._report, self._clock.deadline)
            polished.append((found, run))
            if run.stop_reason not in ("converged", "max_iter"):
                self.cut_short = run.stop_reason
                break
            if not found.outcome.sound or self.family.flaw(run.parameters) is None:
                break
            if self.outliers is not None and len(polished) == 1:
                # A sample's best optima tend to share the component that collapsed.
                queue = [self._pruned(found.outcome.run, run), *queue[:1]]
        found, run = max(polished, key=self._rank)
        return found, replace(run, stop_reason=self.cut_short or run.stop_reason)

    def _pruned(self, found: Run, polished: Run) -> Optimum:
        """One step only, since more would fit the sample's noise again."""
        parents, seed = (found.parameters, polished.parameters), int(self.rng.integers(2**63))
        candidate = Candidate("prune", parents, prune, seed, max_iter=1)
        trail = StepRecorder(self.task, self._report, polished.parameters)
        outcome = try_candidate(self.subproblem, candidate, trail)
        self.cut_short = trail.stop_reason or self.cut_short
        return Optimum(outcome)

    def _report(self, log_likelihood: float, iterations: int = 1) -> None:
        self.done += iterations
        if self.task.progress is not None:
            self.task.progress(self.done, None, log_likelihood)

    def _described(self, run: Run, found: Optimum | None, **doubts: Any) -> FitResult:
        report = {
            "candidates": self.optima.candidates,
            "distinct_optima": self.optima.distinct,
            "best_reached": found.reached if found else 0,
            "found_by": found.outcome.name if found else self._first.name,
            "collapsed": None,
            "rival": None,
        } | doubts
        ordered = replace(run, parameters=self.family.in_standard_order(run.parameters))
        if self._is_hurried and run.stop_reason == "converged":
            ordered = replace(ordered, stop_reason="time_limit")
        return as_result(self.family, ordered, report)
