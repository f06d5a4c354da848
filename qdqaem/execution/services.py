"""Where jobs go: a user's sampler, Qiskit Runtime, or the simulation of a fake device."""

import logging
import math
import uuid
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qdqaem.errors import InputError
from qdqaem.execution.devices import is_fake, is_real
from qdqaem.execution.ibm.cloud import Cloud, unless_refused
from qdqaem.execution.ibm.retries import DeviceError, error_code, is_transient, with_retries
from qdqaem.extras import import_extra

if TYPE_CHECKING:
    from qdqaem.simulation.fake_device import PatchSimulator

_logger = logging.getLogger(__name__)

MODES = ("job", "batch", "session")
RANDOMIZATIONS = 32

# From IBM's registry of errors.
_SESSION_CLOSED, _SESSION_FORBIDDEN = 1217, 1352
_NO_SESSIONS = (
    "the Open plan has no sessions; use --mode job or --mode batch (mode= in Python), which "
    "resume from the same checkpoint"
)


@dataclass(frozen=True, eq=False)
class Order:
    """One job to submit.

    Attributes:
        pubs: The circuits and their parameter values.
        shots: The shots of each circuit.
        tag: A unique label, by which the job can be found if its id never arrives.
        position: Which E step and which of its jobs this is. It seeds simulations.
        max_seconds: The device time at which the service must stop the job, or None.
        seconds_left: What remains of the run's budget, or None.
    """

    pubs: list[Any]
    shots: int
    tag: str
    position: tuple[int, int]
    max_seconds: int | None = None
    seconds_left: float | None = None


class ExpiredError(DeviceError):
    """The batch or session has ended. The next job opens a new one."""


class Service:
    """Submits jobs to a V2 sampler.

    Attributes:
        device: What the circuits are compiled for, or None for an ideal sampler.
        charged: Whether the device is a real one of IBM's.
        cloud: The connection to IBM if it is, else None.
        packs: Whether it can run a circuit as wide as the chip.
        shot_multiple: What each circuit's shots must be a multiple of.
    """

    def __init__(self, device: Any, sampler: Any = None) -> None:
        self.device = device
        self.charged = self.packs = is_real(device)
        self.cloud = Cloud(device) if self.charged else None
        self.shot_multiple = 1
        self._sampler = sampler

    @property
    def session_id(self) -> str | None:
        """The session that this has open, which is charged for its idle time too."""
        return None

    def submit(self, order: Order) -> Any:
        """Submit a job and return it without waiting."""
        if self.cloud is None:
            return self._sampler.run(order.pubs, shots=order.shots)
        options = self._sampler.options
        own_tags, own_limit = options.environment.job_tags, options.max_execution_time
        options.environment.job_tags = [*(own_tags or []), order.tag]
        if order.max_seconds is not None:
            options.max_execution_time = min(order.max_seconds, own_limit or order.max_seconds)
        try:
            return self.cloud.submit(self._sampler, order.pubs, order.shots)
        finally:
            options.environment.job_tags, options.max_execution_time = own_tags, own_limit

    def session_seconds(self, session_id: str) -> float | None:
        """Return what a session of this run has been charged, if the service says."""
        return None if self.cloud is None else self.cloud.end_session(session_id)

    def session_of(self, job: Any) -> str | None:
        """Return the session that this run opened for a job. A user's own is theirs to manage."""
        return None

    def expired(self) -> bool:
        """Say whether the last job's batch or session has ended. The next then opens another."""
        return False

    def close(self) -> None:
        """Release the device. A later job takes it again."""


class RuntimeService(Service):
    """Qiskit Runtime's sampler, in job, batch or session mode."""

    def __init__(self, device: Any, *, mode: str, mitigation: bool, seed: int | None) -> None:
        super().__init__(device)
        self._runtime = import_extra("qiskit_ibm_runtime", "ibm")
        self.packs |= is_fake(device)
        # Simulators are spared: twirling would multiply their work, and Aer's device noise has
        # no coherent part for it to average nor idle drift for decoupling to undo.
        self._suppresses = mitigation and self.charged
        self.shot_multiple = RANDOMIZATIONS if self._suppresses else 1
        # Nothing is scheduled locally, so there the modes are all alike.
        self._mode, self._seed = mode if self.charged else "job", seed
        self._context: Any = None
        if self.cloud is not None and mode == "session" and self.cloud.instance.plan == "open":
            raise InputError(_NO_SESSIONS)

    @property
    def session_id(self) -> str | None:
        return self._context.session_id if self._context and self._mode == "session" else None

    def submit(self, order: Order) -> Any:
        rng = np.random.default_rng(None if self._seed is None else [self._seed, *order.position])
        if is_fake(self.device):
            return _FinishedJob(self._simulator.sample(order.pubs, order.shots, rng))
        options = suppression_options(order.shots) if self._suppresses else {}
        if not self.charged:
            options["simulator"] = {"seed_simulator": int(rng.integers(2**31))}
        try:
            if self._mode != "job":
                self._context = self._context or self._open(order.seconds_left)
                # The service refuses a job that may last longer than its batch or session.
                if order.max_seconds is not None:
                    options["max_execution_time"] = self._details().get("max_time")
            mode = self._context or self.device
            self._sampler = self._runtime.Sampler(mode=mode, options=options)
            return super().submit(order)
        except Exception as error:
            if error_code(error) == _SESSION_FORBIDDEN:
                raise InputError(_NO_SESSIONS) from None
            if self._context is None or is_transient(error):
                raise
            if not self.expired(certainly=error_code(error) == _SESSION_CLOSED):
                raise
            raise ExpiredError(f"the {self._mode} ended before it took a job") from error

    def session_seconds(self, session_id: str) -> float | None:
        if session_id == self.session_id:
            return self._details().get("usage_time")
        return super().session_seconds(session_id)

    def session_of(self, job: Any) -> str | None:
        return job.session_id if self._mode == "session" else None

    def expired(self, certainly: bool = False) -> bool:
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

    @cached_property
    def _simulator(self) -> "PatchSimulator":
        from qdqaem.simulation.fake_device import PatchSimulator

        return PatchSimulator(self.device.target)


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


class _FinishedJob:
    def __init__(self, result: Any) -> None:
        self._result, self._id = result, str(uuid.uuid4())

    def job_id(self) -> str:
        return self._id

    def result(self) -> Any:
        return self._result
