"""The interface between the annealing loop and every way of computing the E step."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.mixers import Mixer


@dataclass(frozen=True, eq=False)
class Weights:
    """The outcome of one E step on N points with K states.

    Attributes:
        responsibilities: (N, K), ⟨k|exp(-β(H_i + Γ H_nc))|k⟩ / Z_i. Each row sums to 1.
        log_partition: (N,), ln Z_i.
        stderr: (N, K), the standard error of `responsibilities`, or None without shot noise.
        diagnostics: What the step took, as numbers. They go into the fit's history. The counts
            `circuits`, `shots`, `kept_shots`, `empty_points`, `jobs` and `device_seconds` are
            also added up over the fit; a step ran on circuits if `circuits` is above 0.
    """

    responsibilities: Array
    log_partition: Array
    stderr: Array | None = None
    diagnostics: Mapping[str, float] = field(default_factory=dict)


@runtime_checkable
class WeightBackend(Protocol):
    """Any object with a `weights` method. A backend sees energies, never data or parameters.

    Six more members are optional:

    - `name`: what results call the backend. The default is the class's name.
    - `expensive = True`: a default fit makes one run, not a search of many.
    - `blockwise = True`: `weights` keeps no state between calls, so it may be given the rows in
      blocks and from several threads. Otherwise each E step is one call with all rows.
    - `start_run()`: called before the first E step of a fit, to reset what a fit accumulates.
    - `plan_run(schedule, runs)`: called next, with the (β, Γ) pairs that each of the fit's `runs`
      will follow, so that a budget can be shared over them.
    - `end_run()`: called when the fit has ended, also by an error.
    """

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        """Compute the E step.

        Args:
            energies: (N, K), h_ik = -ln p(y_i, k). +inf marks an impossible state.
            beta: The inverse temperature, above 0.
            gamma: The strength of the quantum term, at least 0.
            mixer: "ring", "complete", "hypercube" or a symmetric (K, K) array.
        """
        ...


@contextmanager
def backend_run(
    backend: WeightBackend, schedule: Iterable[tuple[float, float]], runs: int = 1
) -> Iterator[None]:
    """Tell a backend that a fit begins, that it follows `schedule` `runs` times, and its end."""
    getattr(backend, "start_run", lambda: None)()
    try:
        if hasattr(backend, "plan_run"):
            backend.plan_run(schedule, runs)
        yield
    finally:
        getattr(backend, "end_run", lambda: None)()


def total_variation(first: Array, second: Array) -> Array:
    """(N,), how far apart two (N, K) sets of responsibilities are at each point."""
    return abs(first - second).sum(axis=1) / 2
