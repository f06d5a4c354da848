"""Fewer passes to convergence: EM with Nesterov's momentum, which is dropped when it overshoots.

The momentum acts on the responsibilities, which move on in the direction that their energies have
been taking. An ordinary M step follows. Its parameters are therefore valid in every family, and
neither the units of the columns nor the family's own statistics play a part.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from qdqaem.families.base import Parameters
from qdqaem.problem import Momentum, Problem
from qdqaem.schedules import CLASSICAL

# Momentum sets in once an iteration gains this share of the one before. Until then EM is quick.
_SLOW = 0.5
# After n iterations with momentum, its strength is n / (n + _DAMPING). An overshoot halves n.
_DAMPING = 1.5
# After n of them in a row, one gains as much as about 0.4 n plain ones. This is a cautious figure.
_SPEED_UP = 0.1


class _Pass(NamedTuple):
    """An iteration from `parameters` to `updated`, with momentum of this `strength`."""

    parameters: Parameters
    log_partition: float
    objective: float
    diagnostics: Mapping[str, float]
    updated: Parameters
    strength: float


class Accelerator:
    """Takes the place of a `Problem` in one run's iterations at β = 1, Γ = 0.

    It is one pass ahead of the loop while it has momentum, so that it returns only parameters
    whose objective it has seen not to fall. That pass is the next iteration's, and is not lost.

    Args:
        least_gain: Once a plain iteration would gain less, one is made, to show convergence.
    """

    def __init__(self, problem: Problem, least_gain: float) -> None:
        self._momentum, self._least_gain = Momentum(), least_gain
        self._problem = replace(problem, momentum=self._momentum)
        self._latest: _Pass | None = None
        self._earlier_gain = self._gain = math.inf
        self._experience, self._in_a_row = 0.0, 0

    def iterate(self, parameters: Parameters) -> tuple[float, Mapping[str, float], Parameters]:
        """As `Problem.iterate`. The diagnostics also show momentum, or the passes that it lost."""
        taken = self._taken_from(parameters) or self._pass(parameters)
        diagnostics = taken.diagnostics
        if taken.strength and self._pass(taken.updated).objective >= taken.objective:
            diagnostics = {**diagnostics, "momentum": taken.strength}
        elif taken.strength:
            self._experience /= 2
            taken = self._pass(parameters)
            diagnostics = {**taken.diagnostics, "discarded_passes": 2}
        return taken.log_partition, diagnostics, taken.updated

    def log_likelihood(self, parameters: Parameters) -> float:
        taken = self._taken_from(parameters)
        return taken.log_partition if taken else self._problem.log_likelihood(parameters)

    def _taken_from(self, parameters: Parameters) -> _Pass | None:
        return self._latest if self._latest and self._latest.parameters is parameters else None

    def _pass(self, parameters: Parameters) -> _Pass:
        """Only a pass that goes on from where the latest one ended can have momentum."""
        before = self._latest if self._latest and self._latest.updated is parameters else None
        strength = 0.0
        # A backend that runs circuits even now must not pay for passes that may be discarded.
        if before and self._is_crawling() and not before.diagnostics.get("circuits"):
            self._experience += 1
            strength = self._experience / (self._experience + _DAMPING)
            self._momentum.earlier = before.parameters
        self._momentum.strength, self._in_a_row = strength, self._in_a_row + 1 if strength else 0
        total, diagnostics, updated = self._problem.iterate(parameters, *CLASSICAL)
        objective = total + self._problem.family.log_prior(parameters)
        if before and objective >= before.objective:
            self._earlier_gain, self._gain = self._gain, objective - before.objective
        self._latest = _Pass(parameters, total, objective, diagnostics, updated, strength)
        return self._latest

    def _is_crawling(self) -> bool:
        slow = self._experience > 0 or self._gain > _SLOW * self._earlier_gain
        return slow and self._gain > self._least_gain * (1 + _SPEED_UP * self._in_a_row)
