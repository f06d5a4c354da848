"""The E step on an IBM device, real or fake."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from qiskit.providers import BackendV2

from qdqaem.backends.devices import device_label, is_real, resolve_device
from qdqaem.backends.hardware.backend import HardwareBackend
from qdqaem.backends.hardware.services import MODES, RuntimeService
from qdqaem.errors import InputError, check_choice, check_integer, import_extra


@dataclass(eq=False)
class RuntimeBackend(HardwareBackend):
    """Measures the E step's circuit through Qiskit Runtime, many points side by side.

    Needs the `ibm` extra. It also takes the keywords of `SamplerBackend`, from `order` to
    `confirmed`; on a real device `mitigation` adds twirling and dynamical decoupling.

    Args:
        device: A `BackendV2`, or a name: "ibm:NAME", "ibm:least-busy" or "fake:NAME".
        steps: The number of steps of the product formula, or "auto" to keep `tolerance`.
        shots: Shots for each point in each E step. Twirling rounds them up to a multiple of 32.
        mode: The execution mode: "job", "batch" or "session".
        seed: Makes a fake device's shots repeatable.
    """

    device: BackendV2 | str
    steps: int | Literal["auto"] = 1
    shots: int = 4096
    _: KW_ONLY
    mode: str = "job"
    seed: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("mode", self.mode, MODES)
        if self.seed is not None:
            self.seed = check_integer("seed", self.seed, 0)
        import_extra("qiskit_ibm_runtime", "ibm")
        if not isinstance(self.device, str | BackendV2):
            raise InputError(f"device is {self.device!r}; give a Qiskit BackendV2 or a name")
        self._any_device = isinstance(self.device, str) and "least-busy" in self.device.lower()
        self.name = device_label(self._resolved())

    def __getstate__(self) -> dict[str, Any]:
        # A real device holds its service, and that the token.
        return super().__getstate__() | ({"device": self.name} if is_real(self.device) else {})

    def _resolved(self) -> BackendV2:
        if isinstance(self.device, str):
            self.device = resolve_device(self.device)
        return self.device

    def _connect(self) -> RuntimeService:
        return RuntimeService(
            self._resolved(),
            mode=self.mode,
            mitigation=self.mitigation,
            seed=self.seed,
            seconds=self.max_device_seconds,
        )

    def _identity(self) -> dict[str, Any]:
        # Another device may be the least busy when the same command resumes.
        backend = "ibm:least-busy" if self._any_device else self.name
        seed = None if self.charged else self.seed
        return super()._identity() | {"backend": backend, "seed": seed}
