"""Submitting and collecting one E step's jobs, so that no result is paid for twice."""

import logging
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.backends.hardware.checkpoint import Checkpoint, JobRecord, StepRecord
from qdqaem.backends.hardware.cost import Cost, JobPlanner
from qdqaem.backends.hardware.readout import Tally, tally_job
from qdqaem.backends.hardware.retries import DeviceError, describe, with_retries
from qdqaem.backends.hardware.services import Order, Service

_logger = logging.getLogger(__name__)


class _JobFailedError(DeviceError):
    """The job has ended without a result."""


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
        for record in self.step.jobs[:]:
            if record.failed or record.tally is not None:
                continue
            if (job := self._find(record)) is None:
                self.step.jobs.remove(record)
                continue
            record.job_id = job.job_id()
            try:
                self._collect(record, job)
            except _JobFailedError:
                _logger.info("job %s failed meanwhile, so its work is sent again", record.job_id)

    def complete(self, round_number: int, runs: np.ndarray) -> None:
        """Submit whatever of the (G,) `runs` the round still lacks, and wait for it."""
        missing = runs.copy()
        for record in self.step.jobs:
            if record.round == round_number and not record.failed:
                np.subtract.at(missing, record.slots, 1)
        plan = self.planner.plan(missing.clip(min=0))
        if not plan:
            return
        self.approve(self.planner.cost(plan))
        # All are queued before the first is awaited.
        sent = [self._submit(round_number, slots) for slots in plan]
        failures = []
        for record, job in sent:
            try:
                self._collect(record, job)
            except _JobFailedError as failure:
                failures.append(failure)
        if failures:
            raise failures[0]

    def tally(self, last_round: int) -> Tally:
        """Return what each group has gathered up to and including a round."""
        total = Tally.zeros(len(self.angles), len(self.step.mixer))
        for record in self.step.jobs:
            if record.tally is not None and record.round <= last_round:
                total.add(record.slots.ravel(), record.tally)
        return total

    @property
    def _remedy(self) -> str:
        if self.checkpoint.path is None:
            return "run again, with a checkpoint to keep finished jobs"
        return f"the same command resumes from {self.checkpoint.path}"

    def _find(self, record: JobRecord) -> Any:
        return with_retries(
            lambda: self.service.find(record.job_id, record.tag),
            purpose=f"look up job {record.job_id or record.tag}",
            remedy=f"with the account that submitted it, {self._remedy}",
        )

    def _submit(self, round_number: int, slots: np.ndarray) -> tuple[JobRecord, Any]:
        layout, calibrate = self.planner.layout, self.planner.calibrate
        record = JobRecord(
            tag=f"qdqaem-{uuid.uuid4().hex}",
            round=round_number,
            slots=slots,
            calibration_bits=layout.calibration_bits if calibrate else None,
            cost=self.planner.cost([slots]),
        )
        pubs = layout.pubs(self.angles[slots], calibrate=calibrate)
        order = Order(pubs, self.planner.shots, record.tag, (self.position, len(self.step.jobs)))
        self.step.jobs.append(record)
        self.checkpoint.save()
        tried = False

        def attempt() -> Any:
            nonlocal tried
            # An error in submitting may have lost only the reply.
            if tried and (job := self.service.find(None, record.tag)) is not None:
                return job
            tried = True
            return self.service.submit(order)

        job = with_retries(attempt, purpose="submit a job", remedy=self._remedy)
        record.job_id = job.job_id()
        self.checkpoint.save()
        if self.service.charged:
            _logger.info("submitted job %s with %d circuits", record.job_id, record.cost.circuits)
        return record, job

    def _collect(self, record: JobRecord, job: Any) -> None:
        def attempt() -> Any:
            try:
                result = job.result()
            except Exception as error:
                status = job.status()
                if getattr(status, "name", status) not in ("ERROR", "CANCELLED"):
                    raise
                record.failed = True
                self.checkpoint.save()
                raise _JobFailedError(
                    f"job {record.job_id} failed ({describe(error)}); {self._remedy}"
                ) from error
            if result is None:
                raise ConnectionError("the service sent an empty result")
            return result

        result = with_retries(attempt, purpose=f"fetch job {record.job_id}", remedy=self._remedy)
        outcomes = self.planner.layout.evolution.kept_outcomes
        record.tally = tally_job(result, record.slots.shape[1], outcomes, record.calibration_bits)
        if self.service.charged:
            # The estimate stands if the usage cannot be had, or is 0 because it is still pending.
            with suppress(Exception):
                seconds = float(job.usage() or record.cost.device_seconds)
                record.cost = replace(record.cost, device_seconds=seconds)
        self.checkpoint.save()
