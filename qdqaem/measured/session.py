"""One fit on circuits, and the way of each of its E steps: plan, run, decode, judge."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from qdqaem.arrays import Array
from qdqaem.errors import BudgetExhaustedError
from qdqaem.estep.accuracy import gap_weighted_distance, total_variation
from qdqaem.estep.product import product_formula
from qdqaem.estep.question import Question
from qdqaem.estep.weights import Weights
from qdqaem.measured.cost import Allowance, Cost, Placement, steps_on_circuits
from qdqaem.measured.decode import decode
from qdqaem.measured.depth import Depth, choose_depth, choose_power
from qdqaem.measured.forecast import RepeatedRun, likely_weights
from qdqaem.measured.journal import Journal, StepRecord
from qdqaem.measured.judge import Judge
from qdqaem.measured.outcome import abandoned_weights, weights_of
from qdqaem.measured.plan import Plan, best_short_circuit, plan_step, topped_up, with_own_circuits
from qdqaem.measured.recipe import Recipe
from qdqaem.measured.spending import warn_of_early_end

_logger = logging.getLogger(__name__)

# An E step outside a fit gets the share of a budget that one of the default schedule's would.
_USUAL_STEPS = 11
_ROWS_CHECKED = 512


class Executor(Protocol):
    """What runs circuits: the only part that knows Aer, a sampler or IBM."""

    def place(self, recipe: Recipe, mixer: Array, depth: Depth) -> Placement:
        """Compile the circuit and find it qubits. With no formula, the error rates choose one."""

    def run(self, recipe: Recipe, plan: Plan, journal: Journal) -> None:
        """Add to the journal's current step the jobs and counts that it lacks of the plan."""

    def account(self) -> dict[str, Any]:
        """Who is charged and what they have left, as fields of a `CostEstimate`."""
        return {}

    def close(self) -> None:
        """Release the device. A later job takes it again."""
        return


class Session:
    """One fit, or the calls that a backend gets outside one.

    Attributes:
        shortfall: Why the budget ended the annealing and what would help, if it did.
        abandoned: What showed that the device adds nothing, once something has.
    """

    def __init__(self, name: str, recipe: Recipe, *, in_fit: bool = False) -> None:
        self.name, self.recipe, self.in_fit = name, recipe, in_fit
        self.journal, self.judge = Journal(), Judge()
        self.shortfall: str | None = None
        self.abandoned: str | None = None
        # For each E step with Γ > 0 that is still to come, whether a budget is spent on it.
        self._planned: list[bool] = []
        self._last_noise: float | None = None
        self._handed_over_at: float | None = None
        self._follows_schedule = False

    @property
    def totals(self) -> dict[str, float]:
        """What the fit has paid for, in every start and in a step that was cut short."""
        steps = self.journal.steps[: self.journal.reached]
        paid = sum((job.cost for step in steps for job in step.jobs), Cost()).figures()
        return {name: total for name, total in paid.items() if name != "circuits"}

    def follow(self, schedule: Iterable[tuple[float, float]], runs: int = 1) -> None:
        """Learn that the fit will follow `schedule` `runs` times."""
        self.judge = Judge(schedule := list(schedule))
        if self.recipe.shots is None:
            self._planned = steps_on_circuits(schedule, hand_over=self.recipe.hand_over) * runs
            self._follows_schedule = bool(self._planned)

    def steps_left(self, asked: Question, executor: Executor) -> int:
        """How many E steps, from this one on, share the budget. 0 hands this one over."""
        if self._planned:
            left = sum(self._planned)
            return left if self._planned.pop(0) else 0
        if self.recipe.renews_budget:
            self.journal.counted_from = self.journal.reached
        elif self.recipe.hand_over and self.in_fit and self._below_the_noise(asked, executor):
            return 0
        return max(_USUAL_STEPS - self.journal.reached + self.journal.counted_from, 1)

    def plan(
        self,
        asked: Question,
        executor: Executor,
        spent: Cost,
        steps_left: int,
        *,
        whole: bool = False,
    ) -> Plan:
        """Plan an E step with its share of what is left of the budget, and judge the circuit."""
        overrun = max(self.journal.overrun, 1.0)
        allowance = Allowance.of(self.recipe).for_step(spent, steps_left, overrun)
        power, placement = self._place(asked, executor, whole=whole)
        plan = plan_step(self.recipe, asked, power, placement, allowance)
        if plan.shots is not None:
            some = asked.thinned(_ROWS_CHECKED)
            noiseless = product_formula(some, plan.formula, power)
            self.judge.formula(self.recipe, some, plan.formula, noiseless)
        self.judge.circuit(plan, asked)
        return plan

    def measure(
        self, asked: Question, executor: Executor, *, whole: bool = False
    ) -> Weights | None:
        """Return the E step's weights, `whole` as `States`, or None if it is handed over.

        Raises:
            BudgetExhaustedError: If the budget cannot cover the step. Nothing is then submitted.
        """
        if self.abandoned:
            return self._without_quantum_term(asked, {})
        if not (steps_left := self.steps_left(asked, executor)):
            return None
        before = self.journal.spent
        step = self.journal.begin(self.name, asked)
        if step.backend != self.name:
            self.judge.warn(
                "device",
                f"the checkpoint's jobs ran on {step.backend}, and new ones go to {self.name}; "
                "name a device to keep a fit on one",
            )
        decoded = None
        if not (resumed := step.finished):
            plan = self._first_round(step, asked, executor, steps_left, whole)
            decoded = self._run(step, plan, asked, executor)
        self._avoid(step.bad_qubits)
        weights, noiseless = weights_of(step, asked, decoded=decoded)
        report = {**weights.diagnostics, **self.judge.free_energy(asked, weights)}
        if step.plan is None or step.plan.placement.resources is not None:
            found = weights.responsibilities
            noiseless = self._noiseless(asked, executor) if noiseless is None else noiseless
            self._last_noise = gap_weighted_distance(found, noiseless, asked.energies, asked.beta)
            report["device_error"] = float(total_variation(found, noiseless).mean())
            # Usage that was reported late is added to the step in which it became known.
            report["device_seconds"] = self.journal.spent.device_seconds - before.device_seconds
            if (units := self.journal.spent.resource_units) or "resource_units" in report:
                report["resource_units"] = units - before.resource_units
            report["resumed"] = int(resumed)
            if step.plan is not None and not resumed:
                step.useless = self.judge.useless(step.plan, step.jobs, asked, found, noiseless)
        elif step.plan.shots is None and self.recipe.max_circuits is None:
            self.judge.formula(self.recipe, asked, step.plan.formula, weights)
        weights, self.abandoned = replace(weights, diagnostics=report), step.useless
        if self.abandoned:
            weights = self._without_quantum_term(asked, report)
        if weights.stderr is not None or self.recipe.max_circuits is not None:
            self.judge.result(self.recipe, asked, weights)
        step.diagnostics, step.finished = dict(weights.diagnostics), True
        if not resumed:
            self.journal.save()
        if not self.in_fit and self.journal.path is None:
            step.forget_results()
        return weights

    def repeated(
        self, steps: Iterable[tuple[float, float] | None], seed: int
    ) -> RepeatedRun | None:
        """A backend that takes these E steps again with simulated shots, if they were noisy.

        Args:
            steps: The (β, Γ) of each iteration, or None where no circuit ran.
        """
        known = {(step.beta, step.gamma): step.plan for step in self.journal.steps}
        plans = [step and known.get(step) for step in steps]
        noisy = any(plan and plan.placement.resources for plan in plans)
        return RepeatedRun(self.recipe, plans, seed) if noisy else None

    def _place(
        self, asked: Question, executor: Executor, *, whole: bool = False
    ) -> tuple[float, Placement]:
        formula, turned = choose_depth(self.recipe, asked)
        placement = executor.place(self.recipe, asked.mixer, Depth(formula, turned or whole))
        if placement.formula.linear:
            placement = best_short_circuit(placement, asked, partial(executor.place, self.recipe))
        return choose_power(self.recipe, asked, placement.formula.steps), placement

    def _placed_again(self, plan: Plan, executor: Executor) -> Plan:
        depth = Depth(plan.formula, plan.placement.turned)
        return replace(plan, placement=executor.place(self.recipe, plan.mixer, depth))

    def _noiseless(self, asked: Question, executor: Executor) -> Array:
        power, placement = self._place(asked, executor)
        return product_formula(asked, placement.formula, power).responsibilities

    def _avoid(self, qubits: frozenset[int]) -> None:
        self.recipe = replace(self.recipe, avoided=self.recipe.avoided | qubits)

    def _without_quantum_term(self, asked: Question, report: dict[str, float]) -> Weights:
        assert self.abandoned is not None
        self.judge.abandon(self.name, self.abandoned, in_fit=self.in_fit)
        return abandoned_weights(asked, report)

    def _first_round(
        self, step: StepRecord, asked: Question, executor: Executor, steps_left: int, whole: bool
    ) -> Plan:
        if step.jobs:
            self._avoid(step.bad_qubits)
            return self._placed_again(step.plan_for(asked.energies), executor)
        step.variational = self.recipe.variational
        plan = self.plan(asked, executor, self.journal.spent, steps_left, whole=whole)
        if self._follows_schedule and plan.placement.shot_seconds:
            warn_of_early_end(self.judge, self.recipe, self.journal, steps_left)
        if self.journal.reached == 1 and plan.placement.resources is not None:
            # The largest Γ is judged now, while nothing is paid for.
            if (peak := self.judge.peak) is not None:
                asked = replace(asked, beta=peak[0], gamma=peak[1])
            judged = plan if peak is None else self.plan(asked, executor, Cost(), steps_left)
            likely = likely_weights(judged, asked.energies)
            self.judge.forecast(self.recipe, self.name, asked, likely)
        return plan

    def _run(
        self, step: StepRecord, plan: Plan, asked: Question, executor: Executor
    ) -> Weights | None:
        """Run both rounds. If it took decoding to see that one is enough, return the weights."""
        step.keep(plan)
        try:
            executor.run(self.recipe, replace(plan, extra=None), self.journal)
        except BudgetExhaustedError as error:
            self.shortfall = str(error)
            raise
        self.judge.patches(plan, step.jobs)
        if plan.repeats and (seen := [c for job in step.jobs for c in job.contrast or ()]):
            contrast = float(np.clip(np.median(seen), 0.01, 1.0))
            plan = replace(plan, strays=1 / contrast - 1)
        if plan.groups.rows is not None:
            # The exact weights only pick out the rows that need a circuit of their own.
            found, exact = decode(plan, step.tally(), asked.energies), asked.exact
            errors = total_variation(found.responsibilities, exact.responsibilities)
            if not len(poor := np.flatnonzero(~(errors <= self.recipe.tolerance / 2))):
                return found
            step.keep(plan := with_own_circuits(plan, poor, asked.energies))
        elif plan.extra is None:
            step.keep(plan := self._second_round(step, plan, asked, executor))
        try:
            if plan.extra is not None and plan.extra.any():
                executor.run(self.recipe, plan, self.journal)
                self.judge.patches(plan, [job for job in step.jobs if job.round])
        except BudgetExhaustedError as error:
            _logger.info("points that kept few shots get no more: %s", error)
        return None

    def _second_round(
        self, step: StepRecord, plan: Plan, asked: Question, executor: Executor
    ) -> Plan:
        if not (step.bad_qubits or self.recipe.min_kept):
            return plan
        tally = step.tally(0)
        if step.bad_qubits:
            self._avoid(step.bad_qubits)
            moved = self._placed_again(plan, executor)
            # If many patches have all failed, others would too.
            hopeless = plan.placement.patches > 2 and not tally.shots.any()
            if hopeless or step.bad_qubits & set(moved.placement.qubits.flat):
                return plan
            plan = moved
        extra = plan.runs * (tally.shots[: len(plan.runs)] == 0)
        more = topped_up(plan, tally.counts, asked.energies, self.recipe.min_kept)
        return replace(plan, extra=np.where(extra, extra, more))

    def _below_the_noise(self, asked: Question, executor: Executor) -> bool:
        """Whether the quantum correction has sunk into the noise that the last step had."""
        if self._handed_over_at is not None and asked.gamma <= self._handed_over_at:
            return True
        if self._handed_over_at is not None:  # Γ has risen, so a new anneal has begun.
            self._handed_over_at = self._last_noise = None
        if self._last_noise is None:
            return False
        noiseless = self._noiseless(asked, executor)
        classical = asked.classical.responsibilities
        correction = gap_weighted_distance(noiseless, classical, asked.energies, asked.beta)
        if correction <= self._last_noise:
            self._handed_over_at = asked.gamma
            _logger.info(
                "at Γ = %.3g the quantum correction (%.2g) is below the noise (%.2g), so the "
                "exact E step takes over", asked.gamma, correction, self._last_noise,
            )  # fmt: skip
        return self._handed_over_at is not None
