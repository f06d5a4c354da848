"""One fit on circuits, and the way of each of its E steps: plan, run, decode, judge."""

import logging
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any, Protocol

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.formula import ProductFormula
from qdqaem.errors import BudgetExhaustedError
from qdqaem.estep.accuracy import exact_answer, gap_weighted_distance, total_variation
from qdqaem.estep.checks import Question
from qdqaem.estep.product import product_formula
from qdqaem.estep.weights import Weights
from qdqaem.measured.cost import Allowance, Cost, Placement, steps_on_circuits
from qdqaem.measured.decode import decode
from qdqaem.measured.depth import choose_formula
from qdqaem.measured.forecast import RepeatedRun, likely_weights, with_sharing_error
from qdqaem.measured.journal import Journal, StepRecord
from qdqaem.measured.judge import Judge
from qdqaem.measured.plan import Plan, plan_step, topped_up, with_own_circuits
from qdqaem.measured.recipe import Recipe

_logger = logging.getLogger(__name__)

# An E step outside a fit gets the share of a budget that one of the default schedule's would.
_USUAL_STEPS = 11


class Executor(Protocol):
    """What runs circuits: the only part that knows Aer, a sampler or IBM."""

    def place(self, recipe: Recipe, mixer: Array, formula: ProductFormula | None) -> Placement:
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
    """

    def __init__(self, name: str, recipe: Recipe, *, in_fit: bool = False) -> None:
        self.name, self.recipe, self.in_fit = name, recipe, in_fit
        self.journal, self.judge = Journal(), Judge()
        self.shortfall: str | None = None
        # For each E step with Γ > 0 that is still to come, whether a budget is spent on it.
        self._planned: list[bool] = []
        # The formula of a resumed fit, which it keeps to.
        self._formula: ProductFormula | None = None
        self._last_noise: float | None = None
        self._handed_over_at: float | None = None

    @property
    def totals(self) -> dict[str, float]:
        """What the fit has paid for, in every start and in a step that was cut short."""
        steps = self.journal.steps[: self.journal.reached]
        paid = asdict(sum((job.cost for step in steps for job in step.jobs), Cost()))
        return {name: total for name, total in paid.items() if name != "circuits"}

    def follow(self, schedule: Iterable[tuple[float, float]], runs: int = 1) -> None:
        """Learn that the fit will follow `schedule` `runs` times."""
        self.judge = Judge(schedule := list(schedule))
        if self.recipe.shots is None:
            self._planned = steps_on_circuits(schedule, hand_over=self.recipe.hand_over) * runs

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

    def plan(self, asked: Question, executor: Executor, spent: Cost, steps_left: int) -> Plan:
        """Plan an E step with its share of what is left of the budget, and judge the circuit."""
        overrun = max(self.journal.overrun, 1.0)
        allowance = Allowance.of(self.recipe).for_step(spent, steps_left, overrun)
        plan = plan_step(self.recipe, asked, self._place(asked, executor), allowance)
        self.judge.formula(self.recipe, asked, plan.formula)
        self.judge.circuit(plan, asked)
        return plan

    def measure(self, asked: Question, executor: Executor) -> Weights | None:
        """Return the E step's weights, or None if it is time for the exact E step.

        Raises:
            BudgetExhaustedError: If the budget cannot cover the step. Nothing is then submitted.
        """
        if not (steps_left := self.steps_left(asked, executor)):
            return None
        before = self.journal.spent
        step = self.journal.begin(self.name, asked)
        resumed = step.finished
        if step.backend != self.name:
            self.judge.warn(
                "device",
                f"the checkpoint's jobs ran on {step.backend}, and new ones go to {self.name}; "
                "name a device to keep a fit on one",
            )
        if step.plan is not None and step.jobs and self.recipe.steps == "deepest":
            self._formula = step.plan.formula
        if not resumed:
            self._run(step, self._first_round(step, asked, executor, steps_left), asked, executor)
        weights = step.weights or weights_of(step, asked)
        report = dict(weights.diagnostics)
        if step.plan is None or step.plan.placement.resources is not None:
            formula = step.plan.formula if step.plan else self._place(asked, executor).formula
            found, noiseless = (
                w.responsibilities for w in (weights, product_formula(asked, formula))
            )
            self._last_noise = gap_weighted_distance(found, noiseless, asked.energies, asked.beta)
            report["device_error"] = float(total_variation(found, noiseless).mean())
            # Usage that was reported late is added to the step in which it became known.
            report["device_seconds"] = self.journal.spent.device_seconds - before.device_seconds
            report["resumed"] = int(resumed)
        self.judge.result(asked, weights, report.get("device_error", 0.0))
        if not self.in_fit and self.journal.path is None:
            step.forget_results()
        return replace(weights, diagnostics=report)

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

    def _place(self, asked: Question, executor: Executor) -> Placement:
        formula = self._formula or choose_formula(self.recipe, asked)
        return executor.place(self.recipe, asked.mixer, formula)

    def _first_round(
        self, step: StepRecord, asked: Question, executor: Executor, steps_left: int
    ) -> Plan:
        if step.jobs:
            plan = step.plan_for(asked.energies)
            return replace(plan, placement=executor.place(self.recipe, asked.mixer, plan.formula))
        plan = self.plan(asked, executor, self.journal.spent, steps_left)
        if self.journal.reached == 1 and plan.placement.resources is not None:
            # The largest Γ is judged now, while nothing is paid for.
            if (peak := self.judge.peak) is not None:
                asked = replace(asked, beta=peak[0], gamma=peak[1])
            judged = plan if peak is None else self.plan(asked, executor, Cost(), steps_left)
            likely = likely_weights(judged, asked.energies)
            self.judge.forecast(self.recipe, self.name, asked, likely)
        return plan

    def _run(self, step: StepRecord, plan: Plan, asked: Question, executor: Executor) -> None:
        step.keep(plan)
        try:
            executor.run(self.recipe, replace(plan, extra=None), self.journal)
        except BudgetExhaustedError as error:
            self.shortfall = str(error)
            raise
        if plan.extra is None:
            step.keep(plan := self._second_round(step, plan, asked))
        try:
            if plan.extra is not None:
                executor.run(self.recipe, plan, self.journal)
        except BudgetExhaustedError as error:
            _logger.info("points that kept few shots get no more: %s", error)
        step.finished = True
        self.journal.save()

    def _second_round(self, step: StepRecord, plan: Plan, asked: Question) -> Plan:
        if plan.groups.rows is not None:
            # The exact weights only pick out the rows that need a circuit of their own.
            found, exact = decode(plan, step.tally(), asked.energies), exact_answer(asked)
            errors = total_variation(found.responsibilities, exact.responsibilities)
            poor = np.flatnonzero(~(errors <= self.recipe.tolerance / 2))
            return with_own_circuits(plan, poor, asked.energies) if len(poor) else plan
        if self.recipe.min_kept:
            return topped_up(plan, step.tally(0).counts, asked.energies, self.recipe.min_kept)
        return plan

    def _below_the_noise(self, asked: Question, executor: Executor) -> bool:
        """Whether the quantum correction has sunk into the noise that the last step had."""
        if self._handed_over_at is not None and asked.gamma <= self._handed_over_at:
            return True
        if self._handed_over_at is not None:  # Γ has risen, so a new anneal has begun.
            self._handed_over_at = self._last_noise = None
        if self._last_noise is None:
            return False
        noiseless = product_formula(asked, self._place(asked, executor).formula).responsibilities
        classical = exact_answer(replace(asked, gamma=0.0)).responsibilities
        correction = gap_weighted_distance(noiseless, classical, asked.energies, asked.beta)
        if correction <= self._last_noise:
            self._handed_over_at = asked.gamma
            _logger.info(
                "at Γ = %.3g the quantum correction (%.2g) is below the noise (%.2g), so the "
                "exact E step takes over", asked.gamma, correction, self._last_noise,
            )  # fmt: skip
        return self._handed_over_at is not None


def weights_of(step: StepRecord, asked: Question) -> Weights:
    """Decode a finished step, and add its error bars and what it took."""
    plan, tally = step.plan_for(asked.energies), step.tally()
    placement, count = plan.placement, len(plan.groups)
    weights = decode(plan, tally, asked.energies)
    if weights.stderr is not None and plan.decoder != "direct":
        unshared = product_formula(asked, plan.formula).responsibilities
        weights = with_sharing_error(weights, plan, asked.energies, unshared)
    cost = sum((job.cost for job in step.jobs), Cost())
    kept_share = float(tally.kept[:count].sum() / max(tally.shots[:count].sum(), 1))
    report = {"circuits": cost.circuits, "steps": plan.formula.steps, "kept_share": kept_share}
    if plan.shots is not None:
        # Shots are counted as they are charged, so one patch's shot is a fraction of one.
        report |= {"shots": cost.shots, "kept_shots": round(tally.kept.sum() / placement.patches)}
    if placement.resources is not None:
        more = np.zeros(count, dtype=bool)
        for job in step.jobs:
            more[job.slots % count] |= job.round > 0 and not job.failed
        report |= asdict(cost) | {
            "topped_up_points": int(plan.groups.spread(more).sum()),
            "distinct_points": count,
            "points_per_circuit": placement.patches,
            "qubits": placement.resources.qubits,
            "two_qubit_gates": placement.resources.two_qubit_gates,
        }
    return replace(weights, diagnostics={**report, **weights.diagnostics})
