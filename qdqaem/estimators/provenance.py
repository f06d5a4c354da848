"""What a fit ran with, in enough detail to publish it."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from qdqaem import __version__
from qdqaem.backends.base import member
from qdqaem.mixers import real_matrix

_ALWAYS_USED = ("numpy", "scipy", "numba", "scikit-learn")
_FOR_CIRCUITS = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime")


def provenance(model: Any, backend: Any) -> dict[str, Any]:
    """The settings of a fitted model and its backend, as JSON can hold them."""
    annealed = [step for step in model.history_ if (step.beta, step.gamma) != (1, 0)]
    reports = [step.diagnostics for step in annealed if "steps" in step.diagnostics]
    usage = model.result_.usage
    settings: dict[str, Any] = (member(backend, "get_params") or dict)()
    on_circuits, name = usage["circuit_e_steps"] > 0, model.backend_name_
    noisy = any("qubits" in report for report in reports)
    versions = {"qdqaem": __version__, "python": platform.python_version()}
    for library in _ALWAYS_USED + _FOR_CIRCUITS * on_circuits:
        with suppress(PackageNotFoundError):
            versions[library] = version(library)
    return {
        "backend": name,
        "simulated": ("fake:" in name or not usage["device_seconds"]) if on_circuits else None,
        "error_scale": settings.get("error_scale") if "fake:" in name else None,
        "formula": member(backend, "formula") if reports else None,
        "steps": sorted({int(report["steps"]) for report in reports}),
        "power": sorted({report.get("power", 1.0) for report in reports}),
        "shots": settings.get("shots"),
        "mitigation": settings.get("mitigation") if noisy else None,
        "mixer": model.mixer if isinstance(model.mixer, str) else real_matrix(model.mixer).tolist(),
        "schedule": [[step.beta, step.gamma] for step in annealed],
        "seed": _whole(model.random_state),
        "backend_seed": _whole(member(backend, "seed")),
        "versions": versions,
    }


def _whole(seed: Any) -> int | None:
    return seed.__index__() if hasattr(seed, "__index__") else None
