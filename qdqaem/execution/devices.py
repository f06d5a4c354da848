"""Finding an IBM device, real or fake, by its name."""

import sys
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

from qdqaem.errors import InputError
from qdqaem.execution.ibm.account import find_device
from qdqaem.extras import import_extra

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

_FORMS = "fake:NAME (such as fake:fez), ibm:NAME or ibm:least-busy"


def resolve_device(name: str, instance: str | None = None) -> "BackendV2":
    """Return the device with this name. Looking one up costs nothing.

    Args:
        name: "fake:fez" or "fake_fez" for a snapshot that ships with qiskit-ibm-runtime.
            "ibm:fez", "ibm:ibm_fez", "ibm_fez" or "fez" for a real device, and "ibm:least-busy"
            or "least-busy" for the one with the shortest queue on the account's preferred plan.
            Real devices need a saved account or the QISKIT_IBM_* environment variables.
        instance: The name or CRN of the account's instance to use for a real device.
    """
    text = name.strip().lower() if isinstance(name, str) else ""
    kind, colon, device = text.rpartition(":")
    if not colon:
        kind = "fake" if device.startswith("fake_") else "ibm"
    if kind not in ("fake", "ibm") or not device:
        raise InputError(f"the device is {name!r}; give {_FORMS}")
    if kind == "fake":
        return _fake_device(device)
    short = device != "least-busy" and "_" not in device
    return find_device(f"ibm_{device}" if short else device, instance)


def is_real(device: Any) -> bool:
    """Say whether jobs on `device` go to IBM's service and are charged."""
    runtime = sys.modules.get("qiskit_ibm_runtime")
    return runtime is not None and isinstance(device, runtime.IBMBackend)


def is_fake(device: Any) -> bool:
    """Say whether `device` is one of qiskit-ibm-runtime's snapshots."""
    fakes = sys.modules.get("qiskit_ibm_runtime.fake_provider.fake_backend")
    return fakes is not None and isinstance(device, fakes.FakeBackendV2)


def device_label(device: "BackendV2") -> str:
    """Return the device's name as `--backend` spells it."""
    if is_real(device):
        return f"ibm:{device.name.removeprefix('ibm_')}"
    return f"fake:{device.name.removeprefix('fake_')}" if is_fake(device) else device.name


def _fake_device(name: str) -> "BackendV2":
    import_extra("qiskit_ibm_runtime", "ibm")
    from qiskit_ibm_runtime import fake_provider

    # Not FakeProviderForBackendV2, which loads every snapshot to find one.
    snapshots = [kind for kind in vars(fake_provider).values() if hasattr(kind, "backend_name")]
    known = {kind.backend_name.removeprefix("fake_"): kind for kind in snapshots}
    short = name.removeprefix("fake_").removeprefix("ibm_")
    if short not in known:
        near = get_close_matches(short, known) or ["fez", "kingston"]
        raise InputError(f"there is no fake device {name!r}; try fake:{', fake:'.join(near)}")
    return known[short]()
