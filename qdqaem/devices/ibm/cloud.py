"""One real device at IBM's service: sending, finding and awaiting jobs, and reading usage.

A method makes one attempt unless it says otherwise, and its caller retries.
"""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import cached_property
from typing import Any

from qiskit.providers.exceptions import QiskitBackendNotFoundError

from qdqaem.devices.ibm.account import NAME_AN_INSTANCE, Instance, instance_of
from qdqaem.devices.ibm.usage import Usage, job_usage, remainder, session_usage
from qdqaem.devices.retries import (
    http_status,
    is_transient,
    now,
    pause,
    raise_transient,
    swallowed_errors,
    with_retries,
)
from qdqaem.errors import DeviceError
from qdqaem.extras import import_extra
from qdqaem.measured.cost import Remainder

_logger = logging.getLogger(__name__)

_JOBS_A_MINUTE = 5
_FINAL_STATUSES = ("DONE", "ERROR", "CANCELLED")
# Of several copies of a job, the one to keep comes first.
_PROGRESS = {"DONE": 0, "RUNNING": 1, "ERROR": 3, "CANCELLED": 3}


class JobGoneError(DeviceError):
    """The service no longer has a job or its result."""


@contextmanager
def unless_refused() -> Iterator[None]:
    """Skip a step that a fit can do without if the service refuses it, but not if it is down."""
    try:
        yield
    except Exception as error:
        if is_transient(error):
            raise


class Cloud:
    """What a job on a real device needs beyond a sampler."""

    def __init__(self, device: Any) -> None:
        self._device, self._account = device, device.service
        self._runtime = import_extra("qiskit_ibm_runtime", "ibm")
        self._submitted: deque[float] = deque(maxlen=_JOBS_A_MINUTE)
        self._ended: dict[str, Usage] = {}
        # The client would otherwise fetch them in the middle of compiling.
        _ask(device.properties, f"load the properties of {device.name}")

    @cached_property
    def instance(self) -> Instance:
        """What the jobs are charged to. Retries."""
        return _ask(lambda: instance_of(self._device), "read the account's instances")

    def plan_left(self) -> Remainder:
        """Return what the instance may still use."""
        if self._account.active_instance() != self.instance.crn:
            instance_of(self._device)
        return remainder(self._account.usage())

    def plan_summary(self) -> dict[str, Any]:
        """Return the instance, its plan and what is left, as fields of an estimate. Retries."""
        left = _ask(self.plan_left, "read the plan's usage")
        return {
            "instance": self.instance.name,
            "plan": self.instance.plan,
            "plan_seconds_left": left.seconds,
            "plan_resource_units_left": left.resource_units,
        }

    def check_plan(self, remedy: str) -> None:
        """Refuse to go on if the plan has no time left, since a job would wait for ever."""
        if (left := self.plan_left()).used_up:
            what = "device time" if left.resource_units is None else "resource units"
            window = ", which it regains 28 days after each use" * (self.instance.plan == "open")
            raise DeviceError(
                f"{self.instance} has used up its {what}{window}; once it has more, "
                f"or with another instance named by {NAME_AN_INSTANCE}, {remedy}"
            )

    def wait_turn(self) -> None:
        """Wait until the service's rate limit allows another job."""
        if len(self._submitted) == _JOBS_A_MINUTE and (wait := self._submitted[0] + 61 - now()) > 0:
            _logger.info("waiting %.0f s, as IBM takes %d jobs a minute", wait, _JOBS_A_MINUTE)
            pause(wait)

    def submit(self, sampler: Any, pubs: list[Any], shots: int) -> Any:
        """Send a job when its turn has come."""
        self.wait_turn()
        with swallowed_errors() as errors, suppress(QiskitBackendNotFoundError):
            job = sampler.run(pubs, shots=shots)
            self._submitted.append(now())
            return job
        if errors:
            raise errors[0]
        raise DeviceError(
            f"{self.instance} no longer offers {self._device.name}; start the fit on another "
            "device, or use ibm:least-busy, which can change devices when it resumes"
        )

    def copies(self, tag: str, job_id: str | None, crn: str | None) -> list[Any]:
        """Return every job that was accepted under a tag, the furthest advanced first.

        The client repeats a submission whose reply is an HTTP 5xx, though it may have arrived.
        """
        crn = crn or self.instance.crn
        if all(entry["crn"] != crn for entry in self._account.instances()):
            raise DeviceError(
                f"job {job_id or tag} was sent to the instance {crn}, which this account cannot "
                "see; resume with the account that submitted it, or delete the checkpoint and pay "
                "for the fit again"
            )
        with swallowed_errors():
            jobs = self._account.jobs(limit=None, job_tags=[tag], instance=crn, descending=False)
            if job_id is not None and all(job.job_id() != job_id for job in jobs):
                # The list may lag behind.
                with suppress(self._runtime.RuntimeJobNotFound):
                    jobs.append(self._account.job(job_id))
        if len(jobs) > 1:
            jobs.sort(key=lambda job: _PROGRESS.get(job.status(), 2))
        return jobs

    def cancel(self, job: Any) -> None:
        """Cancel a job unless it has ended."""
        with unless_refused():
            if job.status() not in _FINAL_STATUSES:
                job.cancel()

    def wait(self, job: Any, tag: str, *, eager: bool, remedy: str) -> None:
        """Wait for a job to end, and say now and then how it stands. Each look is retried.

        Args:
            job: The job.
            tag: Its tag.
            eager: Whether waiting is charged, as in a session, so that it pays to look often.
            remedy: How to go on if the service stays out of reach.
        """

        def look() -> str:
            try:
                return job.status()
            except Exception as error:
                if http_status(error) != 404:
                    raise
            if any(copy.job_id() == job.job_id() for copy in self.copies(tag, None, job.instance)):
                raise ConnectionError("the service lists the job but does not show it")
            raise JobGoneError

        start, shown, next_report = now(), None, 5.0
        purpose = f"fetch job {job.job_id()}"
        while (status := with_retries(look, purpose=purpose, remedy=remedy)) not in _FINAL_STATUSES:
            waited = now() - start
            if waited >= next_report or shown not in (None, status):
                clock = timedelta(seconds=round(waited))
                cause = self._hindrance(job) if status == "QUEUED" else ""
                _logger.info(
                    "job %s is %s; waited %s%s", job.job_id(), status.lower(), clock, cause
                )
                shown, next_report = status, waited + min(max(waited, 30), 600)
            pause(0.5 if eager else min(0.5 + waited / 10, 20))

    def _hindrance(self, job: Any) -> str:
        """Return a clause on why a queued job cannot start, if its plan has run out meanwhile."""
        with suppress(Exception):  # It only adds to a report.
            if job.instance == self.instance.crn and self.plan_left().used_up:
                return (
                    f"; it cannot start until {self.instance} has time again, and it stays "
                    "queued if you stop now and resume later"
                )
        return ""

    def usage(self, job: Any) -> Usage:
        """Return what a job has taken."""
        with unless_refused():
            return job_usage(job.metrics())
        return Usage()

    def timed_out(self, error: Exception) -> bool:
        """Say whether a job's error is that it was stopped for taking too long."""
        return isinstance(error, self._runtime.RuntimeJobMaxTimeoutError)

    def end_session(self, session_id: str) -> Usage:
        """Close a session, which a killed run may have left idling, and return its usage."""
        if session_id in self._ended:
            return self._ended[session_id]
        details: dict[str, Any] = {"state": "closed"}
        with unless_refused():
            with swallowed_errors() as errors, suppress(QiskitBackendNotFoundError):
                session = self._runtime.Session.from_id(session_id, self._account)
                with unless_refused():
                    session.close()
                details = session.details()
            raise_transient(errors)
        if (usage := session_usage(details)).final:
            self._ended[session_id] = usage
        return usage


def _ask(question: Any, purpose: str) -> Any:
    return with_retries(question, purpose=purpose, remedy="run this again")
