"""Submitting and collecting an E step's jobs at IBM, so that no result is paid for twice."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qdqaem.devices.chips import device_label
from qdqaem.devices.compilation import Compiler
from qdqaem.devices.executor import JobExecutor, Work, has_failed
from qdqaem.devices.ibm.cloud import JobGoneError
from qdqaem.devices.ibm.ledger import Ledger
from qdqaem.devices.ibm.services import ExpiredError, Service
from qdqaem.devices.packing import register_names
from qdqaem.devices.retries import describe, http_status, with_retries
from qdqaem.errors import BudgetExhaustedError, DeviceError, InputError
from qdqaem.measured.cost import RANDOMIZATIONS, Allowance
from qdqaem.measured.counts import Counts
from qdqaem.measured.journal import JobRecord
from qdqaem.messages import counted

_logger = logging.getLogger(__name__)

# The service reports a job's usage a little after its result.
_USAGE_PAUSES = (1, 2, 4, 8)
_MOST_SETBACKS = 3


class _EmptyResultError(ConnectionError):
    """A finished job's result is missing, perhaps only for the moment."""


class CloudExecutor(JobExecutor):
    """Jobs on one of IBM's real devices, which a later process can collect."""

    packs = True

    def __init__(self, compiler: Compiler, service: Service) -> None:
        super().__init__(replace(compiler, twirled=service.twirls))
        self.service, self.shot_multiple = service, RANDOMIZATIONS if service.suppresses else 1
        # That of the last jobs, unless a fault ended them.
        self._ledger: Ledger | None = None

    def account(self) -> dict[str, Any]:
        return self.service.cloud.plan_summary()

    def close(self) -> None:
        ledger, self._ledger = self._ledger, None
        self.service.close()
        if ledger is not None:
            ledger.close()

    def _complete(self, work: Work) -> None:
        ledger = Ledger(self.service, work.journal, Allowance.of(work.recipe).seconds, work.remedy)
        jobs, self._ledger = _StepJobs(self.service, work, ledger), None
        try:
            jobs.recover()
            jobs.complete()
        except BudgetExhaustedError:
            self._ledger = ledger
            raise
        self._ledger = ledger


class _StepJobs:
    def __init__(self, service: Service, work: Work, ledger: Ledger) -> None:
        self.service, self.cloud, self.work, self._ledger = service, service.cloud, work, ledger

    def recover(self) -> None:
        """Collect the jobs that an earlier attempt left, and forget those that never arrived."""
        # All spare copies are cancelled before the first job is awaited.
        for record, job in [(each, self._find(each)) for each in self.work.jobs[:] if each.waiting]:
            if job is None and record.job_id is None:
                self.work.jobs.remove(record)
            elif job is None:
                self._give_up(record)
            elif self._collect(record, job) is not None:
                _logger.info("job %s failed meanwhile, so its work is sent again", record.job_id)
        if self.work.jobs and self.work.plan.extra is None:
            self._settle(_USAGE_PAUSES)

    def complete(self) -> None:
        """Submit whatever the round still lacks, and wait for it."""
        setbacks = 0
        while missing := self.work.missing():
            if setbacks == _MOST_SETBACKS:
                raise DeviceError(
                    f"{setbacks} times in a row the jobs were deleted, or their batch or session "
                    f"ended before they ran; with --mode job (mode= in Python), {self.work.remedy}"
                )
            sent = self._send(missing)
            failures = {r: error for r, job in sent if (error := self._collect(r, job)) is not None}
            self._settle(_USAGE_PAUSES)
            self._raise_unless_resent(failures)
            setbacks = 0 if any(not record.failed for record, _ in sent) else setbacks + 1

    def _retry(self, action: Callable[[], Any], purpose: str) -> Any:
        return with_retries(action, purpose=purpose, remedy=self.work.remedy)

    def _settle(self, pauses: tuple[int, ...] = ()) -> None:
        if self._ledger.settle(pauses):
            self.work.journal.save()

    def _send(self, missing: list[np.ndarray]) -> list[tuple[JobRecord, Any]]:
        """Queue as many of the jobs as the budget can answer for at once."""
        if self.service.session_id:
            self.cloud.wait_turn()  # The session is charged for it, so it is counted first.
        self._settle()
        self.work.check_budget(missing)
        estimates = [self.work.plan.price([slots]).device_seconds for slots in missing]
        left, limits = self._ledger.allowance(estimates)
        self._retry(lambda: self.cloud.check_plan(self.work.remedy), "read the plan's usage")
        if not self.work.recipe.confirmed:
            raise InputError(
                f"{device_label(self.service.device)} is a real device, and this E step alone "
                f"would take about {sum(estimates):,.0f} s from {self.cloud.instance}; build the "
                "backend with confirmed=True to accept the charge, or call its estimate() first"
            )
        sent = []
        with suppress(ExpiredError):
            for slots, limit in zip(missing, limits, strict=False):
                sent.append(self._submit(slots, limit, left))
        return sent

    def _submit(
        self, slots: np.ndarray, limit: int | None, left: float | None
    ) -> tuple[JobRecord, Any]:
        record, pubs = self.work.announce(
            slots, instance=self.cloud.instance.crn, max_seconds=limit
        )
        tried = False

        def attempt() -> Any:
            nonlocal tried
            # An error in submitting may have lost only the reply.
            if tried and (jobs := self.cloud.copies(record.tag, None, record.instance)):
                return jobs[0]
            tried = True
            try:
                return self.service.submit(pubs, self.work.plan.shots or 0, record, left)
            finally:
                record.session_id = self.service.session_id or record.session_id

        try:
            job = self._retry(attempt, "submit a job")
        except ExpiredError:
            if (job := self._find(record)) is None:
                self.work.jobs.remove(record)
                raise
        record.job_id, record.usage_pending = job.job_id(), True
        self.work.journal.save()
        circuits = counted(record.cost.circuits, "circuit")
        _logger.info("submitted job %s with %s", record.job_id, circuits)
        return record, self._find(record, job)

    def _find(self, record: JobRecord, known: Any = None, *, keep: bool = False) -> Any:
        """Return a record's job, or None. Any spare copies of it are cancelled and recorded.

        Args:
            record: Its job id changes if another copy is further ahead.
            known: Its job, if that is at hand.
            keep: Whether to stay with `known` in any case.
        """
        cloud = self.cloud
        jobs = self._retry(
            lambda: cloud.copies(record.tag, None if known else record.job_id, record.instance),
            f"look up job {record.job_id or record.tag}",
        )
        recorded = {other.job_id for other in self.work.jobs if other is not record}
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
        self.work.jobs[:] += [
            replace(record, job_id=job_id, failed=True, usage_pending=True) for job_id in copies
        ]
        record.job_id, record.usage_pending = chosen, True
        if before is None and record.session_id is None:  # A kill lost both with the reply.
            lookup = partial(self.service.session_of, job)
            record.session_id = self._retry(lookup, "look up the job's session")
        if copies or chosen != before:
            self.work.journal.save()
        return job

    def _collect(self, record: JobRecord, job: Any) -> Exception | None:
        """Wait for a job and count its result. If it has failed, return the reason instead."""

        def fetch() -> Any:
            try:
                result = job.result()
            except Exception as error:
                if http_status(error) == 404:
                    raise JobGoneError from error
                if not has_failed(job):
                    raise
                return error
            if result is None:
                raise _EmptyResultError("the service sent an empty result")
            return result

        try:
            self.cloud.wait(job, record.tag, eager=bool(record.session_id), remedy=self.work.remedy)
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
            if self.cloud.timed_out(outcome):
                self._ledger.stopped(record)
            self.work.journal.save()
            return outcome
        record.counts = Counts.of(outcome, register_names(record.slots.shape[1]))
        self.work.journal.save()
        return None

    def _give_up(self, record: JobRecord) -> None:
        _logger.warning(
            "the service no longer has job %s or its result, so that job alone is sent again; "
            "both are counted", record.job_id,
        )  # fmt: skip
        record.failed, record.usage_pending = True, False
        self.work.journal.save()

    def _raise_unless_resent(self, failures: dict[JobRecord, Exception]) -> None:
        """Stop at a failed job, unless it lost its place in a batch or session, or needs longer."""
        expired = failures and self._retry(self.service.expired, "look up the batch or session")
        for record, error in failures.items():
            failure = f"job {record.job_id} failed ({describe(error)})"
            if self.cloud.timed_out(error):
                if self._ledger.may_resend(record):
                    continue
                raise DeviceError(
                    f"{failure} at the service's or the sampler's time limit, and would again; "
                    "start the fit with fewer shots, or raise the sampler's max_execution_time"
                ) from error
            if not expired or (record.cost.jobs and not record.usage_pending):
                raise DeviceError(f"{failure}; {self.work.remedy}") from error
