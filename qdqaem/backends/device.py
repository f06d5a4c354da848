"""The E step from shots, whatever takes them."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.backends.device_options import HardwareOptions
from qdqaem.backends.missed_correction import NEGLIGIBLE_VARIANCE_ERROR, warn_if_missed
from qdqaem.errors import BudgetExhaustedError, FitWarning, InputError
from qdqaem.estep.accuracy import gap_weighted_distance
from qdqaem.estep.checks import check_step
from qdqaem.estep.exact import exact_weights
from qdqaem.estep.product import product_formula
from qdqaem.estep.weights import Weights, total_variation
from qdqaem.execution.allocation import step_allowance, steps_on_circuits
from qdqaem.execution.checkpoint import (
    Checkpoint,
    StepRecord,
    default_path,
    names_no_formula,
)
from qdqaem.execution.compilation import Compiler
from qdqaem.execution.cost import Budget, Cost
from qdqaem.execution.devices import is_fake
from qdqaem.execution.estimate import CostEstimate, estimate_schedule
from qdqaem.execution.forecast import BootstrapBackend, expected_errors
from qdqaem.execution.measurement import measure, with_full_stderr
from qdqaem.execution.preparation import Preparer
from qdqaem.execution.run import Run
from qdqaem.execution.services import Service
from qdqaem.forks import fork_safe_qiskit
from qdqaem.mixers import Mixer

# What a checkpoint's results depend on. Budgets are not here, so that one can be raised.
_RECORDED_OPTIONS = (
    "steps", "shots", "order", "tolerance", "ancillas",
    "max_patches", "share_tolerance", "min_kept", "mitigation",
)  # fmt: skip
# An E step outside a fit gets the share of a budget that one of the default schedule's would.
_USUAL_STEPS = 11
# Fewer rows have no covariances to speak of.
_LEAST_ROWS_FORECAST = 10


class HardwareBackend(HardwareOptions):
    """What `SamplerBackend` and `RuntimeBackend` share: all but where the jobs go."""

    expensive: ClassVar[bool] = True
    name: str
    # Stands in for this backend while it finishes a checkpoint from before the choice of formula.
    _older: "HardwareBackend | None" = None
    #: Internal: why the budget ended the last fit's annealing and what would help, if it did.
    shortfall: str | None = None

    def start_run(self) -> None:
        """Begin a fit: reset the hand-over, the budget and the place in the checkpoint."""
        super().start_run()
        self._run, self._older, self.shortfall = Run(in_fit=True), None, None

    def plan_run(self, schedule: Iterable[tuple[float, float]], runs: int = 1) -> None:
        """Learn that the fit will follow `schedule` `runs` times, and share the budget over it."""
        super().plan_run(schedule := list(schedule), runs)
        self._run.planned = steps_on_circuits(schedule, hand_over=self.hand_over) * runs

    def end_run(self) -> None:
        """End a fit, and close its session or batch."""
        super().end_run()
        self._run = Run()
        self._release_device()

    @property
    def charged(self) -> bool:
        """Whether jobs go to one of IBM's real devices."""
        return self._preparer.service.charged

    @fork_safe_qiskit()
    def estimate(
        self, energies: ArrayLike, schedule: Iterable[tuple[float, float]], *, mixer: Mixer = "ring"
    ) -> CostEstimate:
        """Estimate a fit's cost and accuracy without submitting anything.

        Args:
            energies: (N, K), at the start of the fit.
            schedule: (β, Γ) for each iteration.
            mixer: The fit's mixer.
        """
        steps, backend = list(schedule), self
        first = next((step for step in steps if step[1] > 0), None)
        if first is not None and len((checked := check_step(energies, *first, mixer))[0]):
            asked = StepRecord(self.name, checked[0], float(first[0]), float(first[1]), checked[1])
            backend = self._for_older_checkpoint(asked) or self
        preparer = backend._preparer
        cost = estimate_schedule(self.name, preparer, backend._budget, energies, steps, mixer)
        if cost.trotter_steps and np.shape(energies)[0] >= _LEAST_ROWS_FORECAST:
            backend._warn_if_futile(cost.expected_error, cost.classical_error)
        planned = sum(steps_on_circuits(steps, hand_over=self.hand_over))
        if backend.shots is None and 0 < cost.e_steps < planned:
            cause = f"the budget covers only {cost.e_steps} of {planned} E steps on circuits"
            warnings.warn(f"{cause}; raise it, or shorten the schedule", FitWarning, stacklevel=2)
        cloud = preparer.service.cloud
        return cost if cloud is None else replace(cost, **cloud.plan_summary())

    def for_one_of(self, count: int) -> Self:
        """Internal: the backend for each of `count` fits that the user has agreed to as one."""
        if count == 1 or not self.charged:
            return self
        twin = copy.deepcopy(self)
        if self.max_device_seconds is not None:
            twin.max_device_seconds = self.max_device_seconds / count
        if self.max_shots is not None:
            twin.max_shots = max(self.max_shots // count, 1)
        cost = "share the device's budget equally, so each is less accurate than a fit of its own"
        if self._budget == Budget(None, None):
            cost = "are each charged like a fit of their own, and the backend has no budget"
        remedy = "choose with the exact backend, then fit that one model on the device"
        warnings.warn(f"these {count} models {cost}; {remedy}", FitWarning, stacklevel=3)
        return twin

    def run_totals(self) -> dict[str, float]:
        """Internal: what the fit has paid for, in every start and in a step that was cut short."""
        cost = self._run.spent + (self._run.unfinished.cost if self._run.unfinished else Cost())
        return {"jobs": cost.jobs, "shots": cost.shots, "device_seconds": cost.device_seconds}

    def bootstrap_backend(
        self, reports: Iterable[Mapping[str, float]], seed: int
    ) -> BootstrapBackend:
        """Internal: a backend that repeats the last fit's E steps with other, simulated shots."""
        return BootstrapBackend(
            (self._older or self)._preparer, reports, np.random.default_rng(seed)
        )

    @fork_safe_qiskit()
    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        """Measure the E step for (N, K) energies; see `WeightBackend.weights`.

        Raises:
            BudgetExhaustedError: If the budget cannot cover the step. Nothing is then submitted.
        """
        table, matrix = check_step(energies, beta, gamma, mixer)
        run = self._run
        run.hand_over.follow(gamma)
        handed_over = run.hand_over.done
        # A single state has the weight 1, which is not worth measuring.
        uncertain = table.shape[1] > 1 or self.plain_strang
        if gamma > 0 and len(table) and uncertain and not handed_over:
            asked = StepRecord(self.name, table.copy(), float(beta), float(gamma), matrix)
            if run.checkpoint is None:
                self._older = self._for_older_checkpoint(asked)
            try:
                if (measured := (self._older or self)._unless_handed_over(asked, run)) is not None:
                    return measured
                handed_over = True
            except BudgetExhaustedError as error:
                self.shortfall = str(error)
                raise
            finally:
                if not run.in_fit:
                    self._release_device()
        self._release_device()
        closed = exact_weights(table, beta=beta, gamma=gamma, mixer=matrix)
        return replace(closed, diagnostics={"handed_over": 1} if handed_over else {})

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # A copy has a run of its own. Samplers and devices hold connections, so they are shared.
        twin = object.__new__(type(self))
        vars(twin).update(self._settings())
        return twin

    def __getstate__(self) -> dict[str, Any]:
        # Consent to spend is not something that a stored model passes on.
        state = self._settings() | {"confirmed": False}
        if self.pass_manager is not None:
            import dill

            # Qiskit's preset ones hold local functions. It sends them to processes in this way too.
            state["pass_manager"] = dill.dumps(self.pass_manager)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(self.pass_manager, bytes):
            import dill

            self.pass_manager = dill.loads(self.pass_manager)

    def _settings(self) -> dict[str, Any]:
        working = ("_run", "_preparer", "_older", "_warned_of_formula", "_peak", "shortfall")
        return {key: value for key, value in vars(self).items() if key not in working}

    def _connect(self) -> Service:
        raise NotImplementedError

    def _identity(self) -> dict[str, Any]:
        """Return the settings that a checkpoint must have been written with."""
        names = _RECORDED_OPTIONS + (() if self.plain_strang else ("formula", "max_circuits"))
        return {"backend": self.name} | {name: getattr(self, name) for name in names}

    def _checkpoint_path(self, first: StepRecord) -> Path | None:
        if self.checkpoint is None and self.charged:
            return default_path(self._identity(), first)
        return Path(self.checkpoint).expanduser() if self.checkpoint else None

    def _for_older_checkpoint(self, first: StepRecord) -> "HardwareBackend | None":
        """The backend that these arguments used to build, if its checkpoint is there to finish."""
        if self.plain_strang or "formula" not in self._chosen or self.max_circuits is not None:
            return None
        older = copy.deepcopy(self)
        vars(older).update({name: None for name in self._chosen if name != "order"})
        older.formula, older._chosen = "strang", {"formula": "strang"}
        older._fill_defaults()
        older._preparer = Preparer(older, self._preparer.service, self._preparer.compiler)
        return older if names_no_formula(older._checkpoint_path(first)) else None

    @cached_property
    def _run(self) -> Run:
        return Run()

    @cached_property
    def _preparer(self) -> Preparer:
        service = self._connect()
        compiler = Compiler.of(service.device, getattr(self, "sampler", None), self.pass_manager)
        # Behind a user's sampler, a fake device is a local simulation like any other.
        local = is_fake(service.device) and not service.packs
        if local and not self.plain_strang and self.get_params()["max_device_seconds"] is None:
            compiler = replace(compiler, timed=False)
        return Preparer(self, service, compiler.as_released() if self.plain_strang else compiler)

    @property
    def _budget(self) -> Budget:
        return Budget(self.max_shots, self.max_device_seconds)

    def _release_device(self) -> None:
        # A session is charged while it idles. Classical work alone must not open a connection.
        if "_preparer" in vars(self):
            self._preparer.service.close()

    def _unless_handed_over(self, asked: StepRecord, run: Run) -> Weights | None:
        """Return the step's measured weights, or None if it is time for the exact E step."""
        energies, beta, steps_left = asked.energies, asked.beta, max(_USUAL_STEPS - run.position, 1)
        if planned := self.shots is None and run.planned:
            steps_left = sum(planned)
            if not planned.pop(0):
                return None
        elif "max_device_seconds" in self._chosen and self.max_shots is None:
            # The default budget is a fit's, so it puts no end to calls outside one.
            run.jobs, steps_left = [], _USUAL_STEPS
        elif self.hand_over and run.in_fit:
            formula = self._preparer.route(asked, run.steps).evolution.product
            if run.hand_over.below_the_noise(asked, formula):
                return None

        weights, noiseless = self._recorded_or_measured(asked, run, steps_left)
        run.hand_over.noise = gap_weighted_distance(
            weights.responsibilities, noiseless, energies, beta
        )
        error = float(total_variation(weights.responsibilities, noiseless).mean())
        run.warn_if_noisy(error, weights.diagnostics["empty_points"], len(energies))
        return replace(weights, diagnostics={**weights.diagnostics, "device_error": error})

    def _recorded_or_measured(
        self, asked: StepRecord, run: Run, steps_left: int
    ) -> tuple[Weights, Array]:
        """Return the step's weights, and the responsibilities of a noiseless circuit."""
        if run.checkpoint is None:
            run.checkpoint = Checkpoint(self._checkpoint_path(asked), self._identity())
        step = run.checkpoint.step(run.position, asked if self.plain_strang else asked.sampled())
        run.unfinished = step
        if step.backend != self.name:
            run.warn_once(
                "device",
                f"the checkpoint's jobs ran on {step.backend}, and new ones go to {self.name}; "
                "name a device to keep a fit on one",
            )
        if step.plan is not None and step.jobs and self.steps is None:
            run.steps = step.plan.steps
        routed = self._preparer.route(asked, run.steps)
        question = asked.energies, asked.beta, asked.gamma, asked.mixer
        self._warn_if_coarse(routed.evolution.product, *question)
        noiseless = product_formula(*question, routed.evolution.product).responsibilities

        resumed, before = step.finished, run.spent.device_seconds
        if (weights := step.weights) is None:
            timed = self._preparer.compiler.timed
            rows = None if timed else len(asked.energies)
            allowance = step_allowance(self._budget, run.spent, steps_left, rows, run.overrun)
            plan = step.plan if step.jobs else None
            prepared = self._preparer.prepare(asked, routed, allowance, plan)
            first = run.position == 0 and not (step.jobs or self._warned_of_formula)
            if first and len(asked.energies) >= _LEAST_ROWS_FORECAST:
                judged = prepared
                if self._peak is not None:
                    # Now, while nothing is paid for, and not when Γ gets there.
                    peak = replace(asked, beta=self._peak[0], gamma=self._peak[1])
                    judged = self._preparer.prepare(peak, self._preparer.route(peak), allowance)
                self._warned_of_formula = self._warn_if_futile(*expected_errors(judged))
            service, seconds = self._preparer.service, self._budget.device_seconds
            weights = measure(prepared, step, run, service, self._approve, seconds)
            weights = with_full_stderr(weights, prepared, noiseless)
        run.position, run.jobs, run.unfinished = run.position + 1, run.jobs + step.jobs, None
        # Usage that was reported late is added to the step in which it became known.
        report = {"resumed": int(resumed), "device_seconds": run.spent.device_seconds - before}
        return replace(weights, diagnostics={**weights.diagnostics, **report}), noiseless

    def _warn_if_futile(self, expected: float, classical: float) -> bool:
        """Judge the forecast of the covariances' error, beside their error with Γ = 0."""
        remedy = "leave out steps, order and shots, so that they are chosen for the device"
        verdict = "this setting"
        if self.steps is None and self.shots is None:
            verdict = "even the best setting for this device and budget"
            remedy = "raise the budget, lower gamma, fit fewer components or use a better device"
        return warn_if_missed(
            expected,
            classical,
            NEGLIGIBLE_VARIANCE_ERROR,
            subject=f"in a forecast for {self.name}, {verdict}",
            detail=f": the covariances would be {100 * expected:.0f} % off, against "
            f"{100 * classical:.0f} % with no quantum term",
            remedy=remedy,
        )

    def _approve(self, spent: Cost, cost: Cost) -> None:
        """Refuse jobs that the budget does not cover, or that nobody has agreed to pay for."""
        if shortfall := self._budget.shortfall(spent, cost):
            self._release_device()
            raise BudgetExhaustedError(f"{shortfall}; raise it to anneal further")
        if (cloud := self._preparer.service.cloud) and not self.confirmed:
            raise InputError(
                f"{self.name} is a real device, and this E step alone would take about "
                f"{cost.device_seconds:,.0f} s from {cloud.instance}; build the backend with "
                "confirmed=True to accept the charge, or call its estimate() first"
            )
