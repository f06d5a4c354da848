"""The E step on any Qiskit V2 sampler."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from qiskit.primitives import BaseSamplerV1, BaseSamplerV2
from qiskit.providers import BackendV2

from qdqaem.backends.approximate import Steps
from qdqaem.backends.device import HardwareBackend
from qdqaem.backends.device_options import HardwareOptions
from qdqaem.devices.chips import device_label, is_real
from qdqaem.devices.compilation import Compiler
from qdqaem.devices.executor import SamplerExecutor
from qdqaem.devices.ibm.jobs import CloudExecutor
from qdqaem.devices.ibm.services import Service
from qdqaem.docstrings import inherits_entries
from qdqaem.errors import InputError
from qdqaem.measured.session import Executor


@inherits_entries(HardwareOptions)
@dataclass(eq=False)
class SamplerBackend(HardwareBackend):
    """Measures the E step's circuit with a sampler of your choice.

    If the sampler names its backend, as those of Qiskit Runtime and `BackendSamplerV2` do, the
    circuit is compiled for that. With an Aer noise model it is compiled to the gates that have
    errors. At Γ = 0 no circuit runs. The manual's reference page on devices lists what
    `Weights.diagnostics` holds.

    Args:
        sampler: A `BaseSamplerV2`. Its own options, such as a seed or twirling, stay as they are.
        steps: The number of Trotter steps. More steps lower the formula's error and add gate noise.
            None takes as many as the error rates allow, up to 4, and "auto" as many as `tolerance`
            needs.
        shots: The shots for each point in each E step. With None, similar points share circuits,
            which get the time in `max_device_seconds`, or on a simulator half a million shots in
            each E step.
        device: The `BackendV2` to compile for, if the sampler does not name one.
    """

    sampler: BaseSamplerV2
    steps: Steps = None
    shots: int | None = None
    _: KW_ONLY
    device: BackendV2 | None = None

    def __post_init__(self) -> None:
        self._check_options()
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
        self._recipe = self._resolve()

    def __getstate__(self) -> dict[str, Any]:
        # A real device holds its service, and that the token.
        dropped = {"sampler": None, "device": None} if is_real(self.device) else {}
        return super().__getstate__() | dropped

    def _connect(self) -> Executor:
        if self.sampler is None:
            raise InputError("a real device's sampler is not pickled; build the backend again")
        compiler = Compiler.of(self.device, self.sampler, self.pass_manager)
        if is_real(self.device):
            return CloudExecutor(compiler, Service(self.device, self.sampler))
        return SamplerExecutor(compiler, lambda _: self.sampler)

    def _identity(self) -> dict[str, Any]:
        return super()._identity() | {"sampler": type(self.sampler).__name__}


def _backend_of(sampler: Any) -> BackendV2 | None:
    backend = getattr(sampler, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None
