"""Finding an IBM device, real or fake, by its name."""

from difflib import get_close_matches
from typing import TYPE_CHECKING

from qdqaem.devices.ibm.account import find_device
from qdqaem.errors import InputError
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
