"""The optima that the search has seen."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qdqaem.annealing import Run
from qdqaem.search.candidates import SAME, KnownOptimum, Outcome
from qdqaem.search.subproblem import Subproblem

# A smaller lead a row is rounding or unfinished convergence, and does not displace an older fit.
_LEAD = 1e-6
# A smaller one is not worth a longer search.
_CLEAR_LEAD = 1e-4
# An optimum has no rival if no other comes within so many nats: a constant, so many for
# each parameter of a component, and so many a row.
_ALONE, _ALONE_A_PARAMETER, _ALONE_A_ROW = 10, 2.5, 0.01
_KEPT = 100
_CONTENDERS = 6
_REJECTED_KEPT = 12


@dataclass(eq=False)
class Optimum:
    """The best outcome at one optimum, and how many candidates ended there."""

    outcome: Outcome
    reached: int = 1


class Optima:
    """The best distinct optima in order, any sound one before any flawed one.

    Attributes:
        ranked: The optima, best first.
        rejected: The first flawed runs that were likelier than every sound one at the time.
        candidates: How many outcomes were added.
        distinct: How many of them ran to the end and matched no optimum in `ranked`.
        work: Their total cost.
        work_at_last_gain: What `work` was when the best last became clearly better.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        self.ranked: list[Optimum] = []
        self.rejected: list[Run] = []
        self.candidates = self.distinct = 0
        self.work = self.work_at_last_gain = 0.0
        self._best_dropped = -math.inf
        self._least_flawed: Outcome | None = None
        self._former_bests: list[Optimum] = []
        self._family = subproblem.family
        self._chances = subproblem.chances
        self._total_weight = subproblem.family.summary.total_weight
        nats = _ALONE + _ALONE_A_PARAMETER * subproblem.component_size
        self._margin = (nats + _ALONE_A_ROW * len(self._chances)) * subproblem.row_weight
        self._accelerated = subproblem.accelerate

    @property
    def best(self) -> Outcome:
        return self.ranked[0].outcome

    @property
    def is_unrivalled(self) -> bool:
        """Whether every sound candidate has ended at the best optimum or far below it."""
        others = (optimum.outcome.run.objective for optimum in self.leaders(2)[1:])
        return self.best.run.objective - max([self._best_dropped, *others]) > self._margin

    @property
    def worth_repair(self) -> Outcome | None:
        """The latest of the least flawed fits, unless a sound one is better."""
        flawed = self._least_flawed
        return flawed if flawed is not None and self._above_all_sound(flawed) else None

    def leaders(self, count: int) -> list[Optimum]:
        """At most `count` of the best, with no flawed one among sound ones."""
        return self._as_sound_as_the_best(self.ranked[:count])

    def contenders(self) -> list[Optimum]:
        """A few leaders, and those that once were the best and so have chased less noise."""
        return self._as_sound_as_the_best(
            dict.fromkeys(self.ranked[:_CONTENDERS] + self._former_bests)
        )

    def bar(self, count: int) -> float:
        """The objective to beat for a place among `count` leaders; -inf until one is sound."""
        return self.leaders(count)[-1].outcome.run.objective if self.best.sound else -math.inf

    @property
    def slack(self) -> float:
        """How far below the bar a run is still finished, where momentum makes that cheap.

        A run that is dropped on its way to the best would pass for a rival, and prolong the search.
        """
        return self._margin if self._accelerated and self.is_unrivalled else 0.0

    def landmarks(self, count: int) -> tuple[KnownOptimum, ...]:
        """Of the leaders that ran to their end, so that no run can improve on them."""
        runs = (optimum.outcome.run for optimum in self.leaders(count))
        return tuple(
            KnownOptimum(run.objective, sorted(run.parameters["weights"].tolist()))
            for run in runs
            if run.converged
        )

    def would_lead(self, outcome: Outcome) -> bool:
        return not self.ranked or self._beats(outcome, self.best)

    def add(self, outcome: Outcome) -> None:
        self.candidates += 1
        self.work += outcome.work
        if outcome.log_density is None:
            run = outcome.run
            if run.objective > self._best_dropped and self._family.flaw(run.parameters) is None:
                self._best_dropped = run.objective
            return
        if not self.ranked or self._beats(outcome, self.best, _CLEAR_LEAD):
            self.work_at_last_gain = self.work
        if not outcome.sound and self._above_all_sound(outcome):
            if len(self.rejected) < _REJECTED_KEPT:
                self.rejected.append(outcome.run)
            rival = self.worth_repair
            if rival is None or outcome.flaws <= rival.flaws:
                self._least_flawed = outcome
        optimum = next((known for known in self.ranked if self._same(known.outcome, outcome)), None)
        if optimum is not None:
            optimum.reached += 1
            if not self._beats(outcome, optimum.outcome):
                return
            optimum.outcome = outcome
        elif outcome.dropped and not self.would_lead(outcome):
            if outcome.sound:
                self._best_dropped = max(self._best_dropped, outcome.run.objective)
            return
        else:
            optimum = Optimum(outcome)
            self.distinct += 1
        others = [known for known in self.ranked if known is not optimum]
        behind = (at for at, known in enumerate(others) if self._beats(outcome, known.outcome))
        others.insert(next(behind, len(others)), optimum)
        # Assigned whole, so that Ctrl-C cannot leave the list without its best.
        self.ranked = others[:_KEPT]
        if others[0] is optimum:
            self._former_bests.append(optimum)

    def _above_all_sound(self, outcome: Outcome) -> bool:
        return not self.ranked or outcome.run.objective > self.bar(1)

    def _as_sound_as_the_best(self, optima: Iterable[Optimum]) -> list[Optimum]:
        return [optimum for optimum in optima if optimum.outcome.sound == self.best.sound]

    def _beats(self, outcome: Outcome, other: Outcome, lead: float = _LEAD) -> bool:
        if outcome.sound != other.sound:
            return outcome.sound
        return outcome.run.objective > other.run.objective + lead * self._total_weight

    def _same(self, known: Outcome, outcome: Outcome) -> bool:
        gap = abs(known.run.objective - outcome.run.objective)
        if known.sound != outcome.sound or gap > SAME * self._total_weight:
            return False
        assert known.log_density is not None
        assert outcome.log_density is not None
        return bool(self._chances @ np.square(known.log_density - outcome.log_density) < SAME)
