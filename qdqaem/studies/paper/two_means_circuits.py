"""The second experiment with its quantum E steps on simulated circuits."""

import logging
import warnings
from typing import Any

import numpy as np

from qdqaem.backends.names import make_backend
from qdqaem.errors import FitWarning
from qdqaem.studies.paper.runs import unwarned
from qdqaem.studies.paper.two_means import GAMMA, TIME_CONSTANT, Example, decaying
from qdqaem.studies.rates.optimum import optimum_tolerance

logger = logging.getLogger(__name__)

AER_SHOTS = 4096
#: The starting Γ and the time constant of schedules with which the exact run escapes.
SCHEDULES = ((7.5, 5.0), (GAMMA, TIME_CONSTANT), (20.0, 2.0), (50.0, 0.95))


def all_runs(seed: int, device: str | None, *, sweep: bool) -> list[dict[str, Any]]:
    """A run on Aer, and on the device if there is one, for the chosen schedule or for several."""
    runs = []
    for backend in filter(None, ("aer", device)):
        logger.info("running the second experiment on %s", backend)
        schedules = SCHEDULES if sweep else [(GAMMA, TIME_CONSTANT)]
        runs += [one_run(backend, gamma, tau, seed) for gamma, tau in schedules]
    return runs


def one_run(backend: str, gamma: float, time_constant: float, seed: int) -> dict[str, Any]:
    """The run beside the exact one. Only that with the chosen schedule keeps its `path`."""
    example, schedule = Example(), decaying(gamma, tau=time_constant)
    exact, measured = example.estimator(schedule), example.estimator(schedule)
    shots, shots_seed = AER_SHOTS if backend == "aer" else None, np.random.default_rng(seed)
    measured.set_params(
        backend=make_backend(backend, shots=shots, seed=int(shots_seed.integers(2**31)))
    )
    with unwarned():
        exact_path = example.traced(exact)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        path = example.traced(measured)
    # A run that has converged stays where it is.
    iterations = np.arange(max(len(path), len(exact_path)))
    gaps = path.take(iterations, 0, mode="clip") - exact_path.take(iterations, 0, mode="clip")
    usage, difference = measured.result_.usage, measured.log_likelihood_ - exact.log_likelihood_
    return {
        "backend": backend,
        "gamma": gamma,
        "time_constant": time_constant,
        "final_means": path[-1].tolist(),
        "exact_final_means": exact_path[-1].tolist(),
        "escaped": example.is_best(measured),
        "same_optimum": abs(difference) < optimum_tolerance(len(example.points)),
        "largest_gap": float(np.linalg.norm(gaps, axis=1).max()),
        "power": max(float(step.diagnostics.get("power", 1)) for step in measured.history_),
        **{name: usage[name] for name in ("circuit_e_steps", "shots", "device_seconds")},
        "warnings": list(dict.fromkeys(str(entry.message) for entry in caught)),
        "path": path.tolist() if (gamma, time_constant) == (GAMMA, TIME_CONSTANT) else None,
    }
