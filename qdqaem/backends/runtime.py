"""The E step on an IBM device, real or fake."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2

from qdqaem.backends.approximate import Steps
from qdqaem.backends.device import HardwareBackend
from qdqaem.backends.device_options import HardwareOptions
from qdqaem.devices.chips import device_label, is_fake, is_foreign, is_real
from qdqaem.devices.compilation import Compiler
from qdqaem.devices.executor import FakeExecutor, Position, SamplerExecutor, job_rng
from qdqaem.devices.ibm.cloud import Cloud
from qdqaem.devices.ibm.jobs import CloudExecutor
from qdqaem.devices.ibm.services import MODES, Service
from qdqaem.devices.lookup import resolve_device
from qdqaem.docstrings import inherits_entries
from qdqaem.errors import InputError
from qdqaem.extras import import_extra
from qdqaem.measured.session import Executor
from qdqaem.validation import check_choice, check_integer, check_number, refusal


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
        error_scale: A fake device runs with this many times the errors and the decay that it
            reports, to show what a bad day would do. The planning does not see it.
    """

    device: BackendV2 | str
    steps: Steps = None
    shots: int | None = None
    _: KW_ONLY
    mode: str = "job"
    instance: str | None = None
    seed: int | None = None
    error_scale: float = 1.0

    def __post_init__(self) -> None:
        self._check_settings()
        import_extra("qiskit_ibm_runtime", "ibm")
        if self.instance is not None and is_real(self.device):
            own = Cloud(self.device).instance
            if self.instance not in (own.name, own.crn):
                raise InputError(f"the device belongs to {own}; give its name instead, as ibm:NAME")
        self.name = device_label(self._resolved())
        if self.error_scale != 1 and not is_fake(self.device):
            raise refusal("error_scale", "is only for fake devices; leave it out, or use fake:NAME")
        self._recipe = self._resolve()

    def _check_settings(self) -> None:
        self._check_options()
        check_choice("mode", self.mode, MODES)
        if self.seed is not None:
            self.seed = check_integer("seed", self.seed, 0)
        if not isinstance(self.device, str | BackendV2):
            raise InputError(f"device is {self.device!r}; give a Qiskit BackendV2 or a name")
        if self.instance is not None and not (isinstance(self.instance, str) and self.instance):
            raise InputError(f"instance is {self.instance!r}; give an instance's name or CRN")
        self.error_scale = check_number("error_scale", self.error_scale)
        self._any_device = isinstance(self.device, str) and "least-busy" in self.device.lower()

    @property
    def charged(self) -> bool:
        """Whether jobs go to one of IBM's real devices."""
        return is_real(self._resolved())

    def __getstate__(self) -> dict[str, Any]:
        # A real device holds its service, and that the token.
        return super().__getstate__() | ({"device": self.name} if is_real(self.device) else {})

    def _resolved(self) -> BackendV2:
        if isinstance(self.device, str):
            self.device = resolve_device(self.device, self.instance)
        return self.device

    def _connect(self) -> Executor:
        compiler = Compiler.of(device := self._resolved(), None, self.pass_manager)
        if is_fake(device):
            return FakeExecutor(compiler, self.seed, self.error_scale)
        if is_real(device):
            service = Service(device, mode=self.mode, suppresses=self.mitigation)
            return CloudExecutor(compiler, service)
        return SamplerExecutor(compiler, self._local_sampler)

    def _local_sampler(self, position: Position) -> Any:
        seed = int(job_rng(self.seed, position).integers(2**31))
        if is_foreign(self.device) and type(self.device) is not GenericBackendV2:
            # IBM's sampler would simulate it on Aer, and never run it.
            own = {"seed_simulator": None if self.seed is None else seed}
            return BackendSamplerV2(backend=self.device, options=own)
        options = {"simulator": {"seed_simulator": seed}}
        return import_extra("qiskit_ibm_runtime", "ibm").Sampler(mode=self.device, options=options)

    def _identity(self) -> dict[str, Any]:
        # Another device may be the least busy when the same command resumes.
        backend = "ibm:least-busy" if self._any_device else self.name
        seed = None if self.charged else self.seed
        scale = {} if self.error_scale == 1 else {"error_scale": self.error_scale}
        return super()._identity() | {"backend": backend, "seed": seed, **scale}


def unconnected(name: str, settings: dict[str, Any]) -> RuntimeBackend:
    """The backend for a device that is looked up only when it is first needed."""
    backend = object.__new__(RuntimeBackend)
    defaults = {field.name: field.default for field in fields(RuntimeBackend)}
    for unknown in settings.keys() - defaults.keys():
        raise InputError(f"RuntimeBackend has no setting {unknown!r}")
    vars(backend).update(defaults | settings, device=name, name=name)
    backend._check_settings()
    return backend
