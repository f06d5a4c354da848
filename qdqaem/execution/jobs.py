"""Submitting and collecting one E step's jobs, so that no result is paid for twice."""

import logging
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.execution.checkpoint import Checkpoint, JobRecord, StepRecord
from qdqaem.execution.cost import Cost, JobPlanner
from qdqaem.execution.ibm.cloud import JobGoneError
from qdqaem.execution.ibm.retries import DeviceError, describe, http_status, with_retries
from qdqaem.execution.ledger import Ledger
from qdqaem.execution.readout import Tally, tally_job
from qdqaem.execution.services import ExpiredError, Order, Service
from qdqaem.messages import counted

_logger = logging.getLogger(__name__)

# The service reports a job's usage a little after its result.
_USAGE_PAUSES = (1, 2, 4, 8)
_MOST_SETBACKS = 3


class _EmptyResultError(ConnectionError):
    """A finished job's result is missing, perhaps only for the moment."""


@dataclass(eq=False)
class StepJobs:
    """The jobs of one E step.

    Attributes:
        step: Its record, which may hold jobs of an earlier attempt.
        position: Its place in the run.
        angles: (G, P), for each group of points.
        approve: Called with the cost of jobs before they are sent. It raises to stop them.
        earlier: The jobs of the run's finished steps.
        max_seconds: The whole run's budget of device time, or None.
    """

    service: Service
    planner: JobPlanner
    checkpoint: Checkpoint
    step: StepRecord
    position: int
    angles: Array
    approve: Callable[[Cost], None]
    earlier: list[JobRecord]
    max_seconds: float | None

    def recover(self) -> None:
        """Collect the jobs that an earlier attempt left, and forget those that never arrived."""
        waiting = [job for job in self.step.jobs if not job.failed and job.tally is None]
        # All spare copies are cancelled before the first job is awaited.
        for record, job in [(record, self._find(record)) for record in waiting]:
            if job is None and (record.job_id is None or self.service.cloud is None):
                self.step.jobs.remove(record)
            elif job is None:
                self._give_up(record)
            elif self._collect(record, job) is not None:
                _logger.info("job %s failed meanwhile, so its work is sent again", record.job_id)
        if self.step.jobs:
            self._settle(_USAGE_PAUSES)

    def complete(self, round_number: int, runs: np.ndarray) -> None:
        """Submit whatever of the (G,) `runs` the round still lacks, and wait for it."""
        setbacks = 0
        while plan := self.planner.plan(self._missing(round_number, runs)):
            if setbacks == _MOST_SETBACKS:
                raise DeviceError(
                    f"{setbacks} times in a row the jobs were deleted, or their batch or session "
                    f"ended before they ran; with --mode job (mode= in Python), {self._remedy}"
                )
            sent = self._send(round_number, plan)
            failures = {r: error for r, job in sent if (error := self._collect(r, job)) is not None}
            self._settle(_USAGE_PAUSES)
            self._raise_unless_resent(failures)
            setbacks = 0 if any(not record.failed for record, _ in sent) else setbacks + 1

    def tally(self, last_round: int) -> Tally:
        """Return what each group has gathered up to and including a round."""
        total = Tally.zeros(len(self.angles), len(self.step.mixer))
        for record in self.step.jobs:
            if record.tally is not None and record.round <= last_round:
                total.add(record.slots.ravel(), record.tally)
        return total

    @property
    def _remedy(self) -> str:
        if self.checkpoint.path is None and not self.planner.layout.shot_seconds:
            return "check that the simulator supports this circuit and its own options"
        if self.checkpoint.path is None:
            return "run again, with a checkpoint to keep finished jobs"
        return f"the same command resumes from {self.checkpoint.path}"

    @cached_property
    def _ledger(self) -> Ledger:
        records = (self.earlier, self.step.jobs)
        return Ledger(self.service, records, self.max_seconds, self._remedy)

    def _retry(self, action: Callable[[], Any], purpose: str) -> Any:
        return with_retries(action, purpose=purpose, remedy=self._remedy)

    def _missing(self, round_number: int, runs: np.ndarray) -> np.ndarray:
        missing = runs.copy()
        for record in self.step.jobs:
            if record.round == round_number and not record.failed:
                np.subtract.at(missing, record.slots, 1)
        return missing.clip(min=0)

    def _settle(self, pauses: tuple[int, ...] = ()) -> None:
        if self._ledger.settle(pauses):
            self.checkpoint.save()

    def _check_plan(self) -> None:
        if (cloud := self.service.cloud) is not None:
            self._retry(lambda: cloud.check_plan(self._remedy), "read the plan's usage")

    def _send(self, round_number: int, plan: list[np.ndarray]) -> list[tuple[JobRecord, Any]]:
        """Queue as many of the planned jobs as the budget can answer for at once."""
        if self.service.cloud is not None and self.service.session_id:
            self.service.cloud.wait_turn()  # The session is charged for it, so it is counted first.
        self._settle()
        try:
            self.approve(self.planner.cost(plan))
        except InputError:
            self._check_plan()  # Consent would be no remedy then.
            raise
        estimates = [self.planner.cost([slots]).device_seconds for slots in plan]
        left, limits = self._ledger.allowance(estimates)
        self._check_plan()
        sent = []
        with suppress(ExpiredError):
            for slots, limit in zip(plan, limits, strict=False):
                sent.append(self._submit(round_number, slots, limit, left))
        return sent

    def _submit(
        self, round_number: int, slots: np.ndarray, limit: int | None, left: float | None
    ) -> tuple[JobRecord, Any]:
        layout, calibrate, cloud = self.planner.layout, self.planner.calibrate, self.service.cloud
        cost = self.planner.cost([slots])
        record = JobRecord(
            tag=f"qdqaem-{uuid.uuid4().hex}",
            round=round_number,
            slots=slots,
            calibration_bits=layout.calibration_bits if calibrate else None,
            cost=cost,
            instance=None if cloud is None else cloud.instance.crn,
            estimated_seconds=cost.device_seconds,
            max_seconds=limit,
        )
        pubs = layout.pubs(self.angles[slots], calibrate=calibrate)
        position = (self.position, len(self.step.jobs))
        order = Order(pubs, self.planner.shots, record.tag, position, limit, left)
        self.step.jobs.append(record)
        self.checkpoint.save()
        tried = False

        def attempt() -> Any:
            nonlocal tried
            # An error in submitting may have lost only the reply.
            if tried and cloud and (jobs := cloud.copies(record.tag, None, record.instance)):
                return jobs[0]
            tried = True
            try:
                return self.service.submit(order)
            finally:
                record.session_id = self.service.session_id or record.session_id

        try:
            job = self._retry(attempt, "submit a job")
        except ExpiredError:
            if (job := self._find(record)) is None:
                self.step.jobs.remove(record)
                raise
        record.job_id, record.usage_pending = job.job_id(), cloud is not None
        self.checkpoint.save()
        if cloud is not None:
            _logger.info(
                "submitted job %s with %s", record.job_id, counted(cost.circuits, "circuit")
            )
            job = self._find(record, job)
        return record, job

    def _find(self, record: JobRecord, known: Any = None, *, keep: bool = False) -> Any:
        """Return a record's job, or None. Any spare copies of it are cancelled and recorded.

        Args:
            record: Its job id changes if another copy is further ahead.
            known: Its job, if that is at hand.
            keep: Whether to stay with `known` in any case.
        """
        if (cloud := self.service.cloud) is None:
            return known
        jobs = self._retry(
            lambda: cloud.copies(record.tag, None if known else record.job_id, record.instance),
            f"look up job {record.job_id or record.tag}",
        )
        recorded = {other.job_id for other in self.step.jobs if other is not record}
        copies = {job.job_id(): job for job in jobs if job.job_id() not in recorded}
        if known is not None:
            copies.setdefault(known.job_id(), known)
        if not copies:
            return None
        for job in copies.values():
            self._ledger.remember(job)
        before, chosen = record.job_id, known.job_id() if keep else next(iter(copies))
        job = copies.pop(chosen)
        for job_id, spare in copies.items():
            self._retry(partial(cloud.cancel, spare), f"cancel job {job_id}, a spare copy")
            _logger.info(
                "job %s is a copy of job %s, sent twice after a lost reply; it is cancelled, "
                "or counted if it ran", job_id, chosen,
            )  # fmt: skip
        self.step.jobs += [
            replace(record, job_id=job_id, failed=True, usage_pending=True) for job_id in copies
        ]
        record.job_id, record.usage_pending = chosen, True
        if before is None and record.session_id is None:  # A kill lost both with the reply.
            lookup = partial(self.service.session_of, job)
            record.session_id = self._retry(lookup, "look up the job's session")
        if copies or chosen != before:
            self.checkpoint.save()
        return job

    def _collect(self, record: JobRecord, job: Any) -> Exception | None:
        """Wait for a job and tally its result. If it has failed, return the reason instead."""

        def fetch() -> Any:
            try:
                result = job.result()
            except Exception as error:
                if self.service.charged and http_status(error) == 404:
                    raise JobGoneError from error
                status = job.status()
                if getattr(status, "name", status) not in ("ERROR", "CANCELLED"):
                    raise
                return error
            if result is None:
                raise _EmptyResultError("the service sent an empty result")
            return result

        try:
            if (cloud := self.service.cloud) is not None:
                cloud.wait(job, record.tag, eager=bool(record.session_id), remedy=self._remedy)
                # A copy may have been missing from the list of jobs at first.
                self._find(record, job, keep=True)
            outcome = self._retry(fetch, f"fetch job {record.job_id}")
        except DeviceError as error:
            stayed_empty = isinstance(error.__cause__, _EmptyResultError)
            if not (stayed_empty or isinstance(error, JobGoneError)):
                raise
            self._give_up(record)
            return None
        if isinstance(outcome, Exception):
            record.failed = True
            self.checkpoint.save()
            return outcome
        outcomes = self.planner.layout.evolution.kept_outcomes
        record.tally = tally_job(outcome, record.slots.shape[1], outcomes, record.calibration_bits)
        self.checkpoint.save()
        return None

    def _give_up(self, record: JobRecord) -> None:
        _logger.warning(
            "the service no longer has job %s or its result, so that job alone is sent again; "
            "both are counted", record.job_id,
        )  # fmt: skip
        record.failed, record.usage_pending = True, False
        self.checkpoint.save()

    def _raise_unless_resent(self, failures: dict[JobRecord, Exception]) -> None:
        """Stop at a failed job, unless it lost its place in a batch or session, or needs longer."""
        expired = failures and self._retry(self.service.expired, "look up the batch or session")
        for record, error in failures.items():
            failure = f"job {record.job_id} failed ({describe(error)})"
            if self.service.cloud is not None and self.service.cloud.timed_out(error):
                if self._ledger.may_resend(record):
                    continue
                raise DeviceError(
                    f"{failure} at the service's or the sampler's time limit, and would again; "
                    "start the fit with fewer shots, or raise the sampler's max_execution_time"
                ) from error
            if not expired or (record.cost.jobs and not record.usage_pending):
                raise DeviceError(f"{failure}; {self._remedy}") from error
