"""The E step on any Qiskit V2 sampler."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from qiskit.primitives import BaseSamplerV1, BaseSamplerV2
from qiskit.providers import BackendV2

from qdqaem.backends.approximate import Steps
from qdqaem.backends.device import HardwareBackend
from qdqaem.errors import InputError
from qdqaem.execution.devices import device_label, is_real
from qdqaem.execution.services import Service


@dataclass(eq=False)
class SamplerBackend(HardwareBackend):
    """Measures the E step's circuit with a sampler of your choice.

    If the sampler names its backend, as those of Qiskit Runtime and `BackendSamplerV2` do, the
    circuit is compiled for that. With an Aer noise model it is compiled to the gates that have
    errors. At Γ = 0 the closed form is used. The page on hardware lists what
    `Weights.diagnostics` holds.

    A number of `steps` or an `order` without a `formula` gives Strang's formula, 4096 shots for
    each point unless `shots` says otherwise, and no reference circuit.

    Args:
        sampler: A `BaseSamplerV2`. Its own options, such as a seed or twirling, stay as they are.
        steps: The number of Trotter steps, or "auto" to keep `tolerance`. None takes as many, up
            to 4, as the error rates allow.
        shots: Shots for each point in each E step. None lets similar points share circuits, and
            spends `max_device_seconds` on those, or on a simulator half a million shots a step.
        device: The `BackendV2` to compile for, if the sampler does not name one.
        formula: "filtered" (the default) carries the quantum term in few steps, and "strang" is
            the textbook splitting.
        order: The order of Strang's formula, 1 or 2 (the default).
        tolerance: With steps="auto", the formula's largest total-variation error at any point.
        ancillas: "fresh" for an ancilla for each post-selection, or "reuse" for a single one that
            is measured in mid-circuit. "auto" reuses where that saves two-qubit gates on the
            device.
        pass_manager: A Qiskit pass manager that compiles one point's circuit in place of ours.
            Its result runs on the qubits that it chose, and on others only with `max_patches`.
        max_patches: The most circuits to run side by side on one of IBM's chips. None uses every
            good patch of qubits.
        max_circuits: The most groups of points, each with one circuit. None is 12 for each
            component, up to 64, or no limit if `shots` is given.
        share_tolerance: With `shots`, points whose rotation angles agree within this many radians
            share a circuit. 0 merges only equal ones.
        min_kept: With `shots`, points that keep fewer get up to seven times more. None is
            `shots // 10`.
        mitigation: Whether to correct readout errors, from two more circuits in each job, and
            gate noise, from a run of each circuit at Γ = 0.
        hand_over: Whether a fit changes to the closed form before Γ reaches 0. It does once Γ has
            halved and half of the schedule is done, or with `shots` once the quantum correction
            is below the noise.
        max_shots: The most shots for a fit. A circuit that carries many points counts once.
        max_device_seconds: A fit's budget of device time. Without `shots` it is shared out over
            the E steps, so that more of it buys accuracy, and None is 300.
        checkpoint: A file that records jobs and results, so that the same fit resumes. None is a
            file in the working folder on IBM's real devices and no file elsewhere. False is none.
        confirmed: Must be True before one of IBM's real devices is charged.
    """

    _STRANG_STEPS: ClassVar[int] = 2

    sampler: BaseSamplerV2
    steps: Steps = None
    shots: int | None = None
    _: KW_ONLY
    device: BackendV2 | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        wrong_kind = isinstance(self.sampler, type | BaseSamplerV1 | BackendV2)
        if wrong_kind or not hasattr(self.sampler, "run"):
            raise InputError(
                f"the sampler is of type {type(self.sampler).__name__}; give a Qiskit V2 sampler, "
                "such as StatevectorSampler(), or give a device to RuntimeBackend"
            )
        if self.device is not None and not isinstance(self.device, BackendV2):
            raise InputError(f"device is {self.device!r}; give a Qiskit BackendV2")
        # The sampler's own backend wins, so that a real one cannot pass for a free one.
        own = _backend_of(self.sampler)
        if own is not None and self.device is not None and own.name != self.device.name:
            raise InputError(f"the sampler runs on {own.name}, not {self.device.name}; omit device")
        self.device = self.device if own is None else own
        if self.device is None and self.get_params()["max_device_seconds"] is not None:
            raise InputError("the sampler names no device to time; use max_shots, or give device")
        self.name = "sampler" if self.device is None else f"sampler:{device_label(self.device)}"

    def __getstate__(self) -> dict[str, Any]:
        # A real device holds its service, and that the token.
        dropped = {"sampler": None, "device": None} if is_real(self.device) else {}
        return super().__getstate__() | dropped

    def _connect(self) -> Service:
        if self.sampler is None:
            raise InputError("a real device's sampler is not pickled; build the backend again")
        return Service(self.device, self.sampler)

    def _identity(self) -> dict[str, Any]:
        return super()._identity() | {"sampler": type(self.sampler).__name__}


def _backend_of(sampler: Any) -> BackendV2 | None:
    backend = getattr(sampler, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None
