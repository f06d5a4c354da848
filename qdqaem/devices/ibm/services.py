"""Where a real device's jobs go: to a user's sampler, or to ours in IBM's execution modes."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qdqaem.devices.ibm.cloud import Cloud, unless_refused
from qdqaem.devices.ibm.usage import Usage, session_usage
from qdqaem.devices.retries import error_code, is_transient, now, with_retries
from qdqaem.errors import DeviceError, InputError
from qdqaem.extras import import_extra
from qdqaem.measured.cost import RANDOMIZATIONS
from qdqaem.measured.journal import JobRecord

_logger = logging.getLogger(__name__)

MODES = ("job", "batch", "session")

# From IBM's registry of errors.
_SESSION_CLOSED, _SESSION_FORBIDDEN = 1217, 1352
_NO_SESSIONS = (
    "the Open plan has no sessions; use --mode job or --mode batch (mode= in Python), which "
    "resume from the same checkpoint"
)


class ExpiredError(DeviceError):
    """The batch or session has ended. The next job opens a new one."""


class Service:
    """Qiskit Runtime's sampler in job, batch or session mode, or a user's own as it is set up.

    Attributes:
        suppresses: Whether jobs ask for twirling and dynamical decoupling.
    """

    def __init__(
        self, device: Any, sampler: Any = None, *, mode: str = "job", suppresses: bool = False
    ) -> None:
        self.device, self.cloud, self.suppresses = device, Cloud(device), suppresses
        self._runtime = import_extra("qiskit_ibm_runtime", "ibm")
        self._sampler, self._mode = sampler, mode
        self._context: Any = None
        # For each session, the latest that its first job can have started, by our clock.
        self._began: dict[str, float] = {}
        if mode == "session" and self.cloud.instance.plan == "open":
            raise InputError(_NO_SESSIONS)

    @property
    def session_id(self) -> str | None:
        """The session that this has open, which is charged for its idle time too."""
        return self._context.session_id if self._context and self._mode == "session" else None

    def submit(
        self, pubs: list[Any], shots: int, job: JobRecord, seconds_left: float | None
    ) -> Any:
        """Submit a job with its record's tag and time limit, and return it without waiting."""
        options = suppression_options(shots) if self.suppresses else {}
        try:
            if self._mode != "job":
                self._context = self._context or self._open(seconds_left)
                # The service refuses a job that may last longer than its batch or session.
                if job.max_seconds is not None:
                    options["max_execution_time"] = self._details().get("max_time")
            mode = self._context or self.device
            sampler = self._sampler or self._runtime.Sampler(mode=mode, options=options)
            with _marked(sampler.options, job):
                return self.cloud.submit(sampler, pubs, shots)
        except Exception as error:
            if error_code(error) == _SESSION_FORBIDDEN:
                raise InputError(_NO_SESSIONS) from None
            if self._context is None or is_transient(error):
                raise
            if not self.expired(certainly=error_code(error) == _SESSION_CLOSED):
                raise
            raise ExpiredError(f"the {self._mode} ended before it took a job") from error

    @property
    def twirls(self) -> bool:
        """Whether the gates of its jobs are twirled."""
        return self.suppresses or bool(
            self._sampler and self._sampler.options.twirling.enable_gates
        )

    @property
    def own_limit(self) -> float:
        """The device time at which a user's sampler has its jobs stopped."""
        return (self._sampler and self._sampler.options.max_execution_time) or math.inf

    def session_usage(self, session_id: str, of_its_jobs: float) -> Usage:
        """Return what a session of this run has taken, given the seconds of its ended jobs."""
        if session_id != self.session_id:
            return self.cloud.end_session(session_id)
        usage = session_usage(details := self._details())
        if usage.seconds is not None or (usage.final and usage.clocked):
            return usage
        # The service's clocks stop at the last job, and the session has idled since.
        began = now() - max(usage.clocked or 0, of_its_jobs)
        began = self._began[session_id] = min(self._began.get(session_id, began), began)
        return usage._replace(clocked=min(now() - began, details.get("max_time") or math.inf))

    def session_of(self, job: Any) -> str | None:
        """Return the session that this run opened for a job. A user's own is theirs to manage."""
        return job.session_id if self._mode == "session" else None

    def expired(self, certainly: bool = False) -> bool:
        """Say whether the last job's batch or session has ended. The next then opens another."""
        if self._context is None:
            return self._mode != "job"
        if not certainly:
            details = self._details()
            if details.get("state") != "closed" and details.get("accepting_jobs") is not False:
                return False
        _logger.info("%s %s has ended; a new one follows", self._mode, self._context.session_id)
        self._context = None
        return True

    def close(self) -> None:
        context, self._context = self._context, None
        if context is None:
            return
        try:
            with_retries(
                context.close,
                purpose=f"close {self._mode} {context.session_id}",
                remedy="close it on the IBM Quantum Platform",
                pauses=(1, 2, 4),
            )
        except DeviceError as error:  # It must not hide the fit's result, or its own error.
            _logger.warning("%s", error)

    def _open(self, seconds_left: float | None) -> Any:
        if self._mode == "batch":
            return self._runtime.Batch(backend=self.device)
        # A session is charged by the clock, so its life is what the budget has left.
        limit = None if seconds_left is None else math.ceil(seconds_left)
        return self._runtime.Session(backend=self.device, max_time=limit)

    def _details(self) -> dict[str, Any]:
        with unless_refused():
            return self._context.details() or {}
        return {}


@contextmanager
def _marked(options: Any, job: JobRecord) -> Iterator[None]:
    own_tags, own_limit = options.environment.job_tags, options.max_execution_time
    options.environment.job_tags = [*(own_tags or []), job.tag]
    if job.max_seconds is not None:
        options.max_execution_time = min(job.max_seconds, own_limit or job.max_seconds)
    try:
        yield
    finally:
        options.environment.job_tags, options.max_execution_time = own_tags, own_limit


def suppression_options(shots: int) -> dict[str, Any]:
    """Return the Runtime sampler's options for twirling and decoupling.

    The sampler refuses decoupling only for circuits with control flow, which the E step never
    has. Its automatic twirling rounds the shots up, past a budget, so they are divided here.
    """
    return {
        "twirling": {
            "enable_gates": True,
            "enable_measure": True,
            "num_randomizations": RANDOMIZATIONS,
            "shots_per_randomization": shots // RANDOMIZATIONS,
        },
        # Qubits that wait in |0⟩, unused ones above all, gain nothing from pulses.
        "dynamical_decoupling": {
            "enable": True,
            "sequence_type": "XpXm",
            "skip_reset_qubits": True,
        },
    }
