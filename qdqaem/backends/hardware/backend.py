"""The E step from shots, whatever takes them."""

import logging
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from qdqaem.backends.base import Weights, total_variation
from qdqaem.backends.checks import check_step
from qdqaem.backends.exact import ExactBackend
from qdqaem.backends.hardware.checkpoint import (
    Checkpoint,
    JobRecord,
    StepRecord,
    agree,
    default_path,
)
from qdqaem.backends.hardware.cost import Budget, Cost
from qdqaem.backends.hardware.estimate import CostEstimate, estimate_schedule
from qdqaem.backends.hardware.handover import HandOver, felt_difference, note_coarse_formula
from qdqaem.backends.hardware.jobs import StepJobs
from qdqaem.backends.hardware.measurement import measure
from qdqaem.backends.hardware.options import HardwareOptions
from qdqaem.backends.hardware.preparation import Preparer
from qdqaem.backends.hardware.services import Service
from qdqaem.backends.trotter import TrotterBackend
from qdqaem.errors import BudgetExhaustedError, FitWarning, InputError
from qdqaem.mixers import Mixer

_logger = logging.getLogger(__name__)

# What a checkpoint's results depend on. Budgets are not here, so that one can be raised.
_RECORDED_OPTIONS = (
    "steps", "shots", "order", "tolerance", "ancillas",
    "max_patches", "share_tolerance", "min_kept", "mitigation",
)  # fmt: skip
# A mean total variation from the noiseless circuit that a useful device stays well below.
_ALARMING_ERROR = 0.15


@dataclass
class _Run:
    """What a fit accumulates, or the calls outside one."""

    in_fit: bool = False
    position: int = 0
    jobs: list[JobRecord] = field(default_factory=list)
    hand_over: HandOver = field(default_factory=HandOver)
    checkpoint: Checkpoint | None = None
    warned: set[str] = field(default_factory=set)

    @property
    def spent(self) -> Cost:
        """What the finished E steps took. The service may correct a job's figure later."""
        return sum((job.cost for job in self.jobs), Cost())

    def warn_once(self, topic: str, message: str) -> None:
        if topic not in self.warned:
            self.warned.add(topic)
            warnings.warn(message, FitWarning, stacklevel=2)


class HardwareBackend(HardwareOptions):
    """What `SamplerBackend` and `RuntimeBackend` share: all but where the jobs go."""

    expensive: ClassVar[bool] = True
    name: str

    def start_run(self) -> None:
        """Begin a fit: reset the hand-over, the budget and the place in the checkpoint."""
        self._run = _Run(in_fit=True)

    def end_run(self) -> None:
        """End a fit, and close its session or batch."""
        self._run = _Run()
        self._release_device()

    @property
    def charged(self) -> bool:
        """Whether jobs go to one of IBM's real devices."""
        return self._preparer.service.charged

    def estimate(
        self, energies: ArrayLike, schedule: Iterable[tuple[float, float]], *, mixer: Mixer = "ring"
    ) -> CostEstimate:
        """Estimate a fit's cost without submitting anything.

        Args:
            energies: (N, K), at the start of the fit.
            schedule: (β, Γ) for each iteration.
            mixer: The fit's mixer.
        """
        cost = estimate_schedule(self.name, self._preparer, self._budget, energies, schedule, mixer)
        cloud = self._preparer.service.cloud
        return cost if cloud is None else replace(cost, **cloud.plan_summary())

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        """Measure the E step for (N, K) energies; see `WeightBackend.weights`.

        Raises:
            BudgetExhaustedError: If the budget cannot cover the step. Nothing is then submitted.
        """
        table, matrix = check_step(energies, beta, gamma, mixer)
        hand_over = self._run.hand_over
        hand_over.follow(gamma)
        if gamma > 0 and len(table) and not hand_over.done:
            asked = StepRecord(self.name, table.copy(), float(beta), float(gamma), matrix)
            try:
                if (measured := self._unless_handed_over(asked)) is not None:
                    return measured
            finally:
                if not self._run.in_fit:
                    self._release_device()
        self._release_device()
        closed = ExactBackend().weights(table, beta=beta, gamma=gamma, mixer=matrix)
        return replace(closed, diagnostics={"handed_over": 1} if hand_over.done else {})

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # A copy has a run of its own. Samplers and devices hold connections, so they are shared.
        twin = object.__new__(type(self))
        vars(twin).update(self._settings())
        return twin

    def __getstate__(self) -> dict[str, Any]:
        # Consent to spend is not something that a stored model passes on.
        return self._settings() | {"confirmed": False}

    def _settings(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_run", "_preparer")}

    def _connect(self) -> Service:
        raise NotImplementedError

    def _identity(self) -> dict[str, Any]:
        """Return the settings that a checkpoint must have been written with."""
        return {"backend": self.name} | {name: getattr(self, name) for name in _RECORDED_OPTIONS}

    @cached_property
    def _run(self) -> _Run:
        return _Run()

    @cached_property
    def _preparer(self) -> Preparer:
        return Preparer(self, self._connect())

    @property
    def _budget(self) -> Budget:
        return Budget(self.max_shots, self.max_device_seconds)

    def _release_device(self) -> None:
        # A session is charged while it idles. Classical work alone must not open a connection.
        if "_preparer" in vars(self):
            self._preparer.service.close()

    def _unless_handed_over(self, asked: StepRecord) -> Weights | None:
        """Return the step's measured weights, or None if it is time for the closed form."""
        run, energies, beta = self._run, asked.energies, asked.beta
        twin = TrotterBackend(self.steps, order=self.order, tolerance=self.tolerance)
        noiseless, classical = (
            twin.weights(energies, beta=beta, gamma=gamma, mixer=asked.mixer).responsibilities
            for gamma in (asked.gamma, 0.0)
        )
        if run.in_fit and run.position == 0:
            note_coarse_formula(noiseless, classical, energies, beta, asked.gamma, asked.mixer)
        if self.hand_over and run.in_fit:
            correction = felt_difference(noiseless, classical, energies, beta)
            run.hand_over.weigh(correction)
            if run.hand_over.done:
                _logger.info(
                    "at Γ = %.3g the quantum correction (%.2g) is below the noise (%.2g), so the "
                    "closed form takes over", asked.gamma, correction, run.hand_over.noise,
                )  # fmt: skip
                return None

        weights = self._recorded_or_measured(asked)
        run.hand_over.noise = felt_difference(weights.responsibilities, noiseless, energies, beta)
        error = float(total_variation(weights.responsibilities, noiseless).mean())
        if error > _ALARMING_ERROR:
            run.warn_once(
                "noise",
                f"the measured weights are {error:.2f} from the noiseless circuit's in mean total "
                "variation, so they are mostly noise; take more shots or fewer steps",
            )
        if empty := weights.diagnostics["empty_points"]:
            run.warn_once(
                "empty",
                f"{empty} of {len(energies)} points kept no shot and were given the weights of "
                "Γ = 0; take more shots or fewer steps",
            )
        return replace(weights, diagnostics={**weights.diagnostics, "device_error": error})

    def _recorded_or_measured(self, asked: StepRecord) -> Weights:
        run = self._run
        if run.checkpoint is None:
            path = Path(self.checkpoint).expanduser() if self.checkpoint else None
            if self.checkpoint is None and self.charged:
                path = default_path(self._identity(), asked)
            run.checkpoint = Checkpoint(path, self._identity())
        step = run.checkpoint.step(run.position, asked)
        if step.backend != self.name:
            run.warn_once(
                "device",
                f"the checkpoint's jobs ran on {step.backend}, and new ones go to {self.name}; "
                "name a device to keep a fit on one",
            )
        resumed, before = step.weights is not None, run.spent.device_seconds
        weights = step.weights or self._measure(step, run.checkpoint)
        run.position, run.jobs = run.position + 1, run.jobs + step.jobs
        # Usage that was reported late is added to the step in which it became known.
        report = {"resumed": int(resumed), "device_seconds": run.spent.device_seconds - before}
        return replace(weights, diagnostics={**weights.diagnostics, **report})

    def _measure(self, step: StepRecord, checkpoint: Checkpoint) -> Weights:
        prepared = self._preparer.prepare(step.energies, step.beta, step.gamma, step.mixer)
        if step.groups is None:
            step.groups = prepared.groups
        elif not agree(step.groups.angles, prepared.groups.angles):
            raise checkpoint.refusal("has unfinished jobs from a qdqaem with another circuit")

        def approve(cost: Cost) -> None:
            if shortfall := self._budget.shortfall(self._run.spent + step.cost, cost):
                self._release_device()
                raise BudgetExhaustedError(f"{shortfall}; raise it to anneal further")
            if (cloud := self._preparer.service.cloud) and not self.confirmed:
                raise InputError(
                    f"{self.name} is a real device, and this E step alone would take about "
                    f"{cost.device_seconds:,.0f} s from {cloud.instance}; build the backend with "
                    "confirmed=True to accept the charge, or call its estimate() first"
                )

        jobs = StepJobs(
            service=self._preparer.service,
            planner=prepared.planner,
            checkpoint=checkpoint,
            step=step,
            position=self._run.position,
            angles=step.groups.angles,
            approve=approve,
            earlier=self._run.jobs,
            max_seconds=self._budget.device_seconds,
        )
        weights = measure(prepared, jobs)
        step.finish(weights)
        checkpoint.save()
        return weights
