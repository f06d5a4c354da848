"""What kind of device a Qiskit backend is."""

import math
import sys
from typing import Any

from qiskit.providers.basic_provider import BasicSimulator

USUAL_REPETITION_DELAY = 250e-6


def is_real(device: Any) -> bool:
    """Say whether jobs on `device` go to IBM's service and are charged."""
    runtime = sys.modules.get("qiskit_ibm_runtime")
    return runtime is not None and isinstance(device, runtime.IBMBackend)


def is_fake(device: Any) -> bool:
    """Say whether `device` is one of qiskit-ibm-runtime's snapshots."""
    fakes = sys.modules.get("qiskit_ibm_runtime.fake_provider.fake_backend")
    return fakes is not None and isinstance(device, fakes.FakeBackendV2)


def is_foreign(device: Any) -> bool:
    """Say whether `device` is another vendor's: neither IBM's, nor Aer's or Qiskit's simulator."""
    aer = sys.modules.get("qiskit_aer")
    simulator = type(device) in (BasicSimulator, aer and aer.AerSimulator)
    return not (device is None or simulator or is_real(device) or is_fake(device))


def device_label(device: Any) -> str:
    """Return the device's name as `--backend` spells it."""
    if is_real(device):
        return f"ibm:{device.name.removeprefix('ibm_')}"
    return f"fake:{device.name.removeprefix('fake_')}" if is_fake(device) else device.name


def repetition_delay(device: Any) -> float:
    """The seconds that a device waits between shots."""
    configuration = device.configuration() if hasattr(device, "configuration") else None
    return getattr(configuration, "default_rep_delay", None) or USUAL_REPETITION_DELAY


def job_limits(device: Any) -> tuple[int | None, int | None]:
    """The most circuits in one of the device's jobs, and the most shots of each, if it says."""
    if not is_foreign(device):
        return None, None  # IBM no longer enforces those in its configurations.
    configuration = device.configuration() if hasattr(device, "configuration") else None
    allowed = getattr(device.options, "validator", {}).get("shots")
    shots = [getattr(place, "max_shots", None) for place in (device, configuration, device.options)]
    shots.append(allowed[1] if isinstance(allowed, tuple) else None)
    most_shots = min((int(n) for n in shots if n and math.isfinite(n)), default=None)
    return device.max_circuits or None, most_shots
