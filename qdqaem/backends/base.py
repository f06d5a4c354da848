"""The interface between the annealing loop and every way of computing the E step."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from qdqaem.estep.weights import Weights
from qdqaem.mixers import Mixer


@runtime_checkable
class WeightBackend(Protocol):
    """Any object with a `weights` method. A backend sees energies, never data or parameters.

    The other members are optional. Estimators, studies and commands use no member but these.

    - `name`: what results call the backend. The default is the class's name.
    - `expensive = True`: a default fit makes one run instead of searching from many starts.
    - `blockwise = True`: `weights` keeps no state between calls, so it may be given the rows in
      blocks and from several threads. Otherwise each E step is one call with all rows.
    - `portable = True`: on a Dask table each partition gets a copy, with a new `seed` if it has
      one. A subclass does not inherit this, since it may hold anything.
    - `start_run()`: called before the first E step of a fit, to reset what a fit accumulates.
    - `plan_run(schedule, runs)`: called next, with the (β, Γ) pairs that each of the fit's `runs`
      will follow, so that a budget can be shared over them.
    - `end_run()`: called when the fit has ended, also by an error.
    - `density_matrices(energies, beta=, gamma=, mixer=)`: each row's thermal state, (N, K, K) with
      trace 1, whose diagonal holds the responsibilities. Every built-in backend has it.
    - `formula`, `order` and `shots`: the settings of its circuits, for reports and comparisons.
    - `get_params()` and `set_params(**settings)`: as in scikit-learn.
    - `charged = True`: its jobs cost money. Commands and studies then show its
      `estimate(energies, schedule, mixer=...)`, a `CostEstimate`, and set `confirmed` once the user
      has agreed. Studies turn off its `checkpoint`.
    - `for_one_of(count)`: the backend for each of `count` fits that share one budget.
    - `last_run`: in the built-in backends, the jobs and counts of the latest fit.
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


_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(("expensive", "blockwise", "portable", "charged", "confirmed"), False),
    **dict.fromkeys(("name", "seed", "formula", "order", "shots", "checkpoint", "last_run")),
    **dict.fromkeys(("start_run", "plan_run", "end_run", "get_params", "set_params")),
    **dict.fromkeys(("estimate", "for_one_of")),
}


def member(backend: object, name: str) -> Any:
    """One of the optional members of `WeightBackend`, or its default, which for most is None."""
    if name == "portable":
        return vars(type(backend)).get(name, False)
    return getattr(backend, name, type(backend).__name__ if name == "name" else _DEFAULTS[name])


@contextmanager
def backend_run(
    backend: WeightBackend, schedule: Iterable[tuple[float, float]], runs: int = 1
) -> Iterator[None]:
    """Tell a backend that a fit begins, that it follows `schedule` `runs` times, and its end."""

    def tell(name: str, *arguments: object) -> None:
        if (method := member(backend, name)) is not None:
            method(*arguments)

    tell("start_run")
    try:
        tell("plan_run", schedule, runs)
        yield
    finally:
        tell("end_run")
