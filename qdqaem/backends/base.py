"""The interface between the annealing loop and every way of computing the E step."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from qdqaem.estep.weights import Weights
from qdqaem.mixers import Mixer


@runtime_checkable
class WeightBackend(Protocol):
    """Any object with a `weights` method. A backend sees energies, never data or parameters.

    Six more members are optional:

    - `name`: what results call the backend. The default is the class's name.
    - `expensive = True`: a default fit makes one run instead of searching from many starts.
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
