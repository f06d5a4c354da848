"""What a run's jobs were charged, kept up to date with the service's own figures."""

import logging
import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from qdqaem.devices.ibm.services import Service
from qdqaem.devices.retries import pause, with_retries
from qdqaem.errors import BudgetExhaustedError, DeviceError
from qdqaem.measured.cost import Cost
from qdqaem.measured.journal import JobRecord, Journal
from qdqaem.messages import counted

_logger = logging.getLogger(__name__)

# A job may take this many times its estimate even if that passes the budget, since one that is
# stopped is paid for and gives nothing.
_SLACK = 1.5
# A job whose usage stays pending may have taken all of its limit, so that is kept to this many
# times its estimate. Very short jobs vary more.
_CAP, _LEAST_CAP_SECONDS = 3.0, 10
_LONGEST_JOB_SECONDS = 3 * 3600
_RAISE = "raise it to anneal further"
_WAIT = "run the same command later, when IBM has reported it, to anneal further"


def _may_have_timed_out(record: JobRecord) -> bool:
    """Whether a job failed, and has or may have used all of the time that it was allowed."""
    if not (record.failed and record.max_seconds):
        return False
    return record.usage_pending or record.cost.device_seconds >= record.max_seconds - 1


class Ledger:
    """The device time of a run, which can differ from the estimates.

    Args:
        service: Where the jobs go.
        journal: Holds the run's jobs. Their costs are corrected in place.
        max_seconds: The run's budget.
        remedy: How to go on if the service stays out of reach.
    """

    def __init__(self, service: Service, journal: Journal, max_seconds: float, remedy: str) -> None:
        self._service, self._journal, self._max_seconds = service, journal, max_seconds
        self._ask = partial(with_retries, purpose="read the jobs' usage", remedy=remedy)
        self._jobs: dict[str, Any] = {}
        # The sum of the last jobs' limits, if the budget would have allowed them more.
        self._capped_seconds = math.inf

    def remember(self, job: Any) -> None:
        """Save looking a job up again."""
        self._jobs[job.job_id()] = job

    def stopped(self, record: JobRecord) -> None:
        """Count a job that was stopped for taking too long at its limit, until the service says."""
        if math.isfinite(limit := min(record.max_seconds or math.inf, self._service.own_limit)):
            record.cost = replace(record.cost, device_seconds=float(limit))

    def settle(self, pauses: tuple[int, ...] = ()) -> bool:
        """Read the pending usage, again after each pause, and say whether a record changed."""
        before = [(record.cost, record.usage_pending) for record in self._journal.jobs]
        # A session is charged for the pauses, and its own figure covers its jobs.
        for seconds in (*(() if self._service.session_id else pauses), None):
            for record in self._pending():
                self._ask(partial(self._read, record))
            if seconds is None or not self._pending():
                break
            pause(seconds)
        for session_id in {record.session_id for record in self._journal.jobs}:
            if session_id is not None:
                self._add_idle_time(session_id)
        return before != [(record.cost, record.usage_pending) for record in self._journal.jobs]

    def close(self) -> None:
        """Read the usage once more, since a session's is complete only when it has ended."""
        self._ask = partial(self._ask, pauses=())
        with suppress(DeviceError):  # It must not hide the fit's result.
            if self.settle():
                self._journal.save()
        if pending := self._pending():
            _logger.warning(
                "IBM has yet to report the usage of %s, so the totals are provisional",
                counted(len(pending), "job"),
            )

    def allowance(self, estimates: list[float]) -> tuple[float | None, list[int | None]]:
        """Share what is left of the budget among planned jobs.

        Returns:
            The seconds left, and the limit of each job that may be queued now. The others must
            wait for the usage of those.

        Raises:
            BudgetExhaustedError: If pending usage or overruns leave too little for the jobs.
        """
        if self._max_seconds == math.inf:
            return None, [None] * len(estimates)
        planned, overrun = sum(estimates), self._journal.overrun
        needed = planned * (overrun if overrun > _SLACK else 1.0)
        if self._left() < needed and self._pending():
            _logger.info("waiting for IBM to report the usage of job %s", self._pending()[0].job_id)
            self.settle((2, 4, 8, 16, 32))
        left = self._left()
        if left < needed - 1e-6:
            if pending := self._pending():
                cause = f"job {pending[0].job_id}, whose usage IBM has not reported, may have used"
                cause, remedy = f"{cause} the rest", _WAIT
            else:
                cause = f"jobs have taken {overrun:.1f} times their estimates, so the next need "
                cause, remedy = f"{cause}about {needed:,.0f}", _RAISE
            raise self._exhausted(f"has {max(left, 0):,.0f} left for certain, and {cause}", remedy)
        if left < _SLACK * planned:
            # Only one job at a time may be able to pass the budget.
            limits = [math.ceil(max(left, _SLACK * estimates[0]))]
        else:
            limits = [max(int(left * (estimate / planned)), 1) for estimate in estimates]
        capped = limits
        if not any(map(_may_have_timed_out, self._journal.jobs)):
            caps = (math.ceil(_CAP * max(overrun, 1.0) * estimate) for estimate in estimates)
            capped = [
                min(a, max(b, _LEAST_CAP_SECONDS)) for a, b in zip(limits, caps, strict=False)
            ]
        self._capped_seconds = math.inf if capped == limits else sum(capped)
        return left, [min(limit, _LONGEST_JOB_SECONDS) for limit in capped]

    def may_resend(self, record: JobRecord) -> bool:
        """Say whether a job that was stopped for taking too long can be given more time.

        Raises:
            BudgetExhaustedError: If it is the budget that allows no more.
        """
        # The service or the user's sampler may have a lower limit of its own.
        if not _may_have_timed_out(record):
            return False
        stopped = f"job {record.job_id} {record.max_seconds} s, and the service stopped it there"
        if self._left() <= self._capped_seconds:
            raise self._exhausted(f"allowed {stopped}", _RAISE)
        _logger.info(
            "the first limit gave %s; it is sent again with more, and both are counted", stopped
        )
        return True

    def _exhausted(self, detail: str, remedy: str) -> BudgetExhaustedError:
        """Return the error that ends the annealing, and log it, since a fit warns only later."""
        budget = counted(self._max_seconds, "device second", ",.10g")
        message = f"the budget of {budget} {detail}; {remedy}"
        _logger.info("%s", message)
        return BudgetExhaustedError(message)

    def _pending(self) -> list[JobRecord]:
        return [record for record in self._journal.jobs if record.usage_pending]

    def _left(self) -> float:
        """Return the budget that remains even if each pending job took as long as it can have."""
        return self._max_seconds - self._journal.held_seconds

    def _read(self, record: JobRecord) -> None:
        cloud = self._service.cloud
        if record.job_id not in self._jobs:
            for job in cloud.copies(record.tag, record.job_id, record.instance):
                self.remember(job)
        if record.job_id not in self._jobs:
            record.usage_pending = False  # It was deleted, so its estimate stands.
            return
        usage = cloud.usage(self._jobs[record.job_id])
        record.usage_pending, record.ran_seconds = not usage.final, usage.at_most
        if usage.final and record.failed and not (usage.seconds or usage.resource_units):
            record.cost = Cost()  # It never ran.
            return
        if usage.resource_units is not None:
            record.cost = replace(record.cost, resource_units=usage.resource_units)
        seconds = usage.seconds or usage.clocked or 0.0
        # A stopped job has used its limit, though its circuits ran for less.
        settled = usage.final and (usage.seconds or not record.failed)
        if seconds > (0 if settled else record.cost.device_seconds):
            record.cost = replace(record.cost, device_seconds=seconds)

    def _add_idle_time(self, session_id: str) -> None:
        """Charge to a session's last job whatever the session took beyond its jobs."""
        records = [record for record in self._journal.jobs if record.session_id == session_id]
        jobs = sum((record.cost for record in records), Cost())
        usage = self._ask(partial(self._service.session_usage, session_id, jobs.device_seconds))
        idle = (usage.seconds or usage.clocked or 0.0) - jobs.device_seconds
        units = (usage.resource_units or jobs.resource_units) - jobs.resource_units
        # An open session's figure may lag behind those of its jobs.
        units = units if usage.final else max(units, 0.0)
        records[-1].cost += Cost(device_seconds=max(idle, 0.0), resource_units=units)
