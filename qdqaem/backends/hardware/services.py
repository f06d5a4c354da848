"""Where jobs go: a user's sampler, Qiskit Runtime, or the simulation of a fake device."""

import logging
import uuid
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qdqaem.backends.devices import is_fake, is_real
from qdqaem.backends.hardware.retries import describe
from qdqaem.errors import import_extra

if TYPE_CHECKING:
    from qdqaem.backends.hardware.simulation import PatchSimulator

_logger = logging.getLogger(__name__)

MODES = ("job", "batch", "session")
RANDOMIZATIONS = 32


@dataclass(frozen=True, eq=False)
class Order:
    """One job to submit.

    Attributes:
        pubs: The circuits and their parameter values.
        shots: The shots of each circuit.
        tag: A unique label, by which the job can be found if its id never arrives.
        position: Which E step and which of its jobs this is. It seeds simulations.
    """

    pubs: list[Any]
    shots: int
    tag: str
    position: tuple[int, int]


class Service:
    """Submits jobs to a V2 sampler and, on IBM's devices, finds them again.

    Attributes:
        device: What the circuits are compiled for, or None for an ideal sampler.
        charged: Whether the device is a real one of IBM's.
        packs: Whether it can run a circuit as wide as the chip.
        shot_multiple: What each circuit's shots must be a multiple of.
    """

    def __init__(self, device: Any, sampler: Any = None) -> None:
        self.device = device
        self.charged = self.packs = is_real(device)
        self.shot_multiple = 1
        self._sampler = sampler

    def submit(self, order: Order) -> Any:
        """Submit a job and return it without waiting."""
        if not self.charged:
            return self._sampler.run(order.pubs, shots=order.shots)
        environment = self._sampler.options.environment
        own_tags = environment.job_tags
        environment.job_tags = [*(own_tags or []), order.tag]
        try:
            return self._sampler.run(order.pubs, shots=order.shots)
        finally:
            environment.job_tags = own_tags

    def find(self, job_id: str | None, tag: str) -> Any:
        """Return a job submitted earlier, or None if it never arrived or was only local."""
        if not self.charged:
            return None
        if job_id is not None:
            return self.device.service.job(job_id)
        return next(iter(self.device.service.jobs(limit=1, job_tags=[tag])), None)

    def close(self) -> None:
        """Release the device. A later job takes it again."""


class RuntimeService(Service):
    """Qiskit Runtime's sampler, in job, batch or session mode."""

    def __init__(
        self, device: Any, *, mode: str, mitigation: bool, seed: int | None, seconds: float | None
    ) -> None:
        super().__init__(device)
        self._runtime = import_extra("qiskit_ibm_runtime", "ibm")
        self.packs |= is_fake(device)
        # Simulators are spared: twirling would multiply their work, and Aer's device noise has
        # no coherent part for it to average nor idle drift for decoupling to undo.
        self._suppresses = mitigation and self.charged
        self.shot_multiple = RANDOMIZATIONS if self._suppresses else 1
        self._mode, self._seed, self._seconds = mode, seed, seconds
        self._context: Any = None

    def submit(self, order: Order) -> Any:
        if self._context is None and self._mode != "job":
            # A session is charged for its idle time too, which only the service can count.
            limit = int(self._seconds) + 1 if self._seconds and self._mode == "session" else None
            opener = self._runtime.Session if self._mode == "session" else self._runtime.Batch
            self._context = opener(backend=self.device, max_time=limit)
        rng = np.random.default_rng(None if self._seed is None else [self._seed, *order.position])
        if is_fake(self.device):
            return _FinishedJob(self._simulator.sample(order.pubs, order.shots, rng))
        options = suppression_options(order.shots) if self._suppresses else {}
        if not self.charged:
            options["simulator"] = {"seed_simulator": int(rng.integers(2**31))}
        self._sampler = self._runtime.Sampler(mode=self._context or self.device, options=options)
        return super().submit(order)

    def close(self) -> None:
        context, self._context = self._context, None
        if context is None:
            return
        try:
            context.close()
        except Exception as error:  # It must not hide the fit's result, or its own error.
            _logger.warning(
                "could not close %s %s (%s); close it on the IBM Quantum Platform",
                *(self._mode, context.session_id, describe(error)),
            )

    @cached_property
    def _simulator(self) -> "PatchSimulator":
        from qdqaem.backends.hardware.simulation import PatchSimulator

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
