"""The E step on an IBM device, real or fake."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from qiskit.providers import BackendV2

from qdqaem.backends.approximate import Steps
from qdqaem.backends.device import HardwareBackend
from qdqaem.backends.device_options import HardwareOptions
from qdqaem.docstrings import inherits_entries
from qdqaem.errors import InputError
from qdqaem.execution.devices import device_label, is_real, resolve_device
from qdqaem.execution.ibm.cloud import Cloud
from qdqaem.execution.services import MODES, RuntimeService
from qdqaem.extras import import_extra
from qdqaem.validation import check_choice, check_integer


@inherits_entries(HardwareOptions)
@dataclass(eq=False)
class RuntimeBackend(HardwareBackend):
    """Measures the E step's circuit through Qiskit Runtime, many points side by side.

    It needs the `ibm` extra. On a real device, `mitigation` also turns on twirling and dynamical
    decoupling. Call `estimate` to see what a fit would cost before you run it.

    Args:
        device: A `BackendV2`, or a name: "ibm:NAME", "ibm:least-busy" or "fake:NAME".
        steps: The number of Trotter steps. More steps lower the formula's error and add gate noise.
            None takes as many as the device's error rates allow, up to 4, and "auto" as many as
            `tolerance` needs.
        shots: The shots for each point in each E step, which twirling rounds up to a multiple of
            32. With None, similar points share circuits, which get the time in
            `max_device_seconds`.
        mode: IBM's execution mode: "job", "batch" or "session". A session reserves the device, so
            its idle time is charged too.
        instance: The name or CRN of the IBM instance to charge. None takes the one that the account
            names, or else a free one if there is any.
        seed: Makes a fake device's shots repeatable.
    """

    device: BackendV2 | str
    steps: Steps = None
    shots: int | None = None
    _: KW_ONLY
    mode: str = "job"
    instance: str | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("mode", self.mode, MODES)
        if self.seed is not None:
            self.seed = check_integer("seed", self.seed, 0)
        import_extra("qiskit_ibm_runtime", "ibm")
        if not isinstance(self.device, str | BackendV2):
            raise InputError(f"device is {self.device!r}; give a Qiskit BackendV2 or a name")
        if self.instance is not None and not (isinstance(self.instance, str) and self.instance):
            raise InputError(f"instance is {self.instance!r}; give an instance's name or CRN")
        if self.instance is not None and is_real(self.device):
            own = Cloud(self.device).instance
            if self.instance not in (own.name, own.crn):
                raise InputError(f"the device belongs to {own}; give its name instead, as ibm:NAME")
        self._any_device = isinstance(self.device, str) and "least-busy" in self.device.lower()
        self.name = device_label(self._resolved())

    def __getstate__(self) -> dict[str, Any]:
        # A real device holds its service, and that the token.
        return super().__getstate__() | ({"device": self.name} if is_real(self.device) else {})

    def _resolved(self) -> BackendV2:
        if isinstance(self.device, str):
            self.device = resolve_device(self.device, self.instance)
        return self.device

    def _connect(self) -> RuntimeService:
        return RuntimeService(
            self._resolved(),
            mode=self.mode,
            mitigation=self.mitigation,
            seed=self.seed,
        )

    def _identity(self) -> dict[str, Any]:
        # Another device may be the least busy when the same command resumes.
        backend = "ibm:least-busy" if self._any_device else self.name
        seed = None if self.charged else self.seed
        return super()._identity() | {"backend": backend, "seed": seed}
