"""The plans, jobs and counts of a run. Kept in a file, they let the same command resume."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.estep.question import Question, evenly_spaced
from qdqaem.estep.weights import Weights
from qdqaem.measured.cost import Cost
from qdqaem.measured.counts import Counts, Tally, tally_counts
from qdqaem.measured.plan import Plan

_ROWS_RECORDED = 256


@dataclass(eq=False)
class JobRecord:
    """One job. It says all that reading its result takes, as the best qubits change daily.

    Attributes:
        tag: Recorded before the job is sent, so that it can be found without its id.
        round: 0 for the plan's `runs`, and 1 for its `extra` ones.
        slots: (circuits, patches), which of the plan's circuits each run is.
        calibration_bits: As in `Placement`.
        cost: The estimate, until the service reports its usage.
        failed: Whether it gives no result: it failed, was deleted, or was a second copy.
        counts: Its result, as measured.
        tally: In place of `counts`, the kept outcomes alone, as a noiseless simulator gives them.
        qubits: As in `Placement`.
        contrast: How much of the signal each patch kept, in circuits whose answer is known.
        dropped: The patches whose counts are left out, or None before they have been judged.
        instance: The CRN of the IBM instance that it was sent to.
        session_id: Its session, if that is charged for idle time too.
        estimated_seconds: The device time that it was expected to take.
        max_seconds: The device time at which the service was told to stop it.
        usage_pending: Whether the service has yet to report its usage.
        ran_seconds: The most that it can be charged, by the service's clocks.
    """

    tag: str
    round: int
    slots: np.ndarray
    calibration_bits: list[int] | None
    cost: Cost
    job_id: str | None = None
    failed: bool = False
    counts: Counts | None = None
    tally: Tally | None = None
    qubits: np.ndarray | None = None
    contrast: list[float] | None = None
    dropped: list[int] | None = None
    instance: str | None = None
    session_id: str | None = None
    estimated_seconds: float | None = None
    max_seconds: int | None = None
    usage_pending: bool = False
    ran_seconds: float | None = None

    @property
    def held_seconds(self) -> float:
        """What it takes from the budget: while its usage is pending, the most that it can be."""
        unknown = self.usage_pending and self.session_id is None
        bound = (self.ran_seconds or self.max_seconds) if unknown else None
        return max(self.cost.device_seconds, bound or 0)

    @property
    def waiting(self) -> bool:
        """Whether its result has yet to be collected."""
        return not self.failed and self.counts is None and self.tally is None

    def tallied(self, outcomes: np.ndarray, *, corrected: bool = True) -> Tally | None:
        """What each of its runs kept, or None without a result."""
        if self.counts is None:
            return self.tally
        bits = self.calibration_bits if corrected else None
        return tally_counts(self.counts, self.slots.shape, outcomes, bits)


@dataclass(eq=False)
class StepRecord:
    """One E step on circuits. With shared circuits it does not grow with the table.

    Attributes:
        energies: A `fingerprint` of the table's.
        weights: Its answer, if that is stored in place of a plan and counts.
        variational: As in `Recipe`.
        useless: Why its counts were not used, if they were not.
        parameters: What the energies came from, and `updated` what the M step made of the weights.
            The estimator adds both, and nothing here reads them.
    """

    backend: str
    energies: Array
    beta: float
    gamma: float
    mixer: Array
    plan: Plan | None = None
    jobs: list[JobRecord] = field(default_factory=list)
    weights: Weights | None = None
    finished: bool = False
    variational: bool = False
    useless: str | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, Array] | None = None
    updated: dict[str, Array] | None = None

    def keep(self, plan: Plan) -> None:
        self.plan = replace(plan, groups=plan.groups.compact())

    def forget_results(self) -> None:
        """Keep only what the jobs cost, so that calls outside a fit do not fill the memory."""
        self.plan, self.energies = None, np.empty(0)
        self.jobs = [replace(job, slots=np.empty(0), counts=None, tally=None) for job in self.jobs]

    def plan_for(self, energies: Array) -> Plan:
        """The plan that was kept, with the rows back in their groups."""
        plan = self.plan
        assert plan is not None
        return replace(plan, groups=plan.groups.restored(energies, plan.beta, plan.formula))

    def tally(self, last_round: int = 1, *, corrected: bool = True) -> Tally:
        """What each of the plan's circuits has gathered on good patches, up to a round."""
        assert self.plan is not None
        total = Tally.zeros(self.plan.n_circuits, len(self.plan.outcomes))
        for job in self.jobs:
            if job.round <= last_round and not (job.waiting or job.failed):
                good = ~np.isin(np.indices(job.slots.shape)[1], job.dropped or []).ravel()
                tally = job.tallied(self.plan.outcomes, corrected=corrected)
                assert tally is not None
                total.add(job.slots.ravel()[good], tally[good])
        return total

    @property
    def bad_qubits(self) -> frozenset[int]:
        """Those of the patches that were dropped."""
        dropped = (
            job.qubits[job.dropped] for job in self.jobs if job.dropped and job.qubits is not None
        )
        return frozenset(int(qubit) for qubits in dropped for qubit in qubits.flat)

    def difference(self, asked: Question) -> str | None:
        """Say how a question differs from this step's, if it does."""
        for name, value in vars(replace(asked, energies=fingerprint(asked.energies))).items():
            if not agree(getattr(self, name), value):
                return "other data or another start" if name == "energies" else f"another {name}"
        return None


def fingerprint(energies: Array) -> Array:
    """A few rows of the energies, and below them the number and the mean of all."""
    finite = np.where(np.isfinite(energies), energies, 0.0)
    totals = [np.full(finite.shape[1], len(finite)), finite.mean(axis=0)]
    return np.vstack([evenly_spaced(energies, _ROWS_RECORDED), *totals])


def agree(first: Any, second: Any) -> bool:
    """Say whether two arrays are the same but for rounding in the last digits."""
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-7, atol=1e-7)


class Journal:
    """The E steps of one run, in order, and in memory only.

    Attributes:
        path: The file that a `Checkpoint` keeps them in.
        reached: How many the run has begun. A resumed one has more ahead.
        counted_from: The first whose cost counts against the budget.
    """

    path: Path | None = None

    def __init__(self) -> None:
        self.steps: list[StepRecord] = []
        self.reached = self.counted_from = 0

    @property
    def current(self) -> StepRecord:
        return self.steps[self.reached - 1]

    @property
    def jobs(self) -> list[JobRecord]:
        """Those so far. Failed ones count, since they may have been charged."""
        return [job for step in self.steps[self.counted_from : self.reached] for job in step.jobs]

    @property
    def spent(self) -> Cost:
        """What the jobs took. The service may correct a job's figure later."""
        return sum((job.cost for job in self.jobs), Cost())

    @property
    def held_seconds(self) -> float:
        """What the jobs take from the budget; see `JobRecord.held_seconds`."""
        return sum(job.held_seconds for job in self.jobs)

    @property
    def overrun(self) -> float:
        """The ratio of device time to its estimate, over the last few jobs."""
        known = [job for job in self.jobs if job.estimated_seconds and not job.failed][-3:]
        estimated = sum(job.estimated_seconds or 0 for job in known)
        # A session's cost includes idle time, which does not grow with a job.
        taken = sum(job.cost.device_seconds for job in known if job.session_id is None)
        return taken / estimated if estimated else 1.0

    def begin(self, backend: str, asked: Question) -> StepRecord:
        """Go on to the next E step. One that is recorded already must be the one `asked`."""
        if self.reached and not self.current.finished and not self.current.difference(asked):
            return self.current
        if self.reached < len(self.steps) and self.steps[self.reached].jobs:
            if cause := self.steps[self.reached].difference(asked):
                raise self.refusal(f"is from a run with {cause} (at E step {self.reached})")
        else:
            sample = fingerprint(asked.energies)
            step = StepRecord(backend, sample, asked.beta, asked.gamma, asked.mixer)
            self.steps[self.reached : self.reached + 1] = [step]
        self.reached += 1
        return self.current

    def after_m_step(self, before: dict[str, Array], after: dict[str, Array]) -> dict[str, Array]:
        """Add the parameters to the current step. A resumed one gives back those that it has.

        A later decoder may give slightly other weights, and the run must still be the recorded one.
        """
        step = self.current
        if step.updated is None:
            step.parameters, step.updated = before, after
            if self.reached == len(self.steps):
                self.save()
        return step.updated

    def save(self) -> None:
        """Make the present state last, if there is a file."""

    def refusal(self, cause: str) -> InputError:
        """Return the error for a file that does not belong to this run."""
        remedy = "repeat the command that wrote it, or name another checkpoint file"
        return InputError(f"the checkpoint {self.path} {cause}; {remedy}")
