"""The E step on Qiskit circuits, simulated by Aer."""

import copy
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.backends.base import Weights
from qdqaem.backends.checks import check_step
from qdqaem.backends.exact import ExactBackend
from qdqaem.backends.postselection import draw_counts, weights_from_shares, weights_from_shots
from qdqaem.backends.step_count import DEFAULT_TOLERANCE, check_steps, resolve_steps
from qdqaem.circuits.formula import check_order
from qdqaem.circuits.simulation import kept_probabilities, simulated_evolution
from qdqaem.errors import InputError, check_integer
from qdqaem.mixers import Mixer

# Aer holds every bound angle and result of a job in memory. Tasks are smaller, so that a few
# hundred points already occupy several workers.
_POINTS_IN_JOB = 1024
_POINTS_IN_TASK = 64


class AerCircuitBackend:
    """The E step by imaginary-time evolution on a simulated circuit, for K up to 32.

    One circuit is built for a mixer and a step count, and bound for each point. Without shots
    the result equals `TrotterBackend`'s. Shots are drawn from the outcome probabilities that Aer
    computes, which gives the same statistics as simulating them one by one. At Γ = 0 the closed
    form is used, and `circuits` is 0.

    `diagnostics` holds `circuits`, `steps` and `kept_share`; with shots also `shots`,
    `kept_shots` and `empty_points`. An empty point kept no usable shot: it gets the weights of
    Γ = 0 and a `stderr` of 0.5.

    Args:
        steps: The number of steps of the product formula, or "auto" for as many as each E step
            needs to keep `tolerance`.
        shots: Shots for each point, or None for exact probabilities.
        seed: Seeds the shots. With an integer, every fit draws the same ones.
        order: 2 for symmetric steps, whose error falls as 1/steps², or 1.
        tolerance: With steps="auto", the largest total-variation error that the formula may
            cause in the weights of any point.
        client: Spreads the points over workers, with identical results. Anything with the
            `submit` of `concurrent.futures` will do, such as a Dask `Client`. A copy of the
            backend shares the client; a pickled one runs without it.
    """

    name = "aer"
    expensive = True

    def __init__(
        self,
        steps: int | Literal["auto"] = 8,
        shots: int | None = None,
        seed: int | np.random.Generator | None = None,
        *,
        order: int = 2,
        tolerance: float = DEFAULT_TOLERANCE,
        client: Any = None,
    ) -> None:
        self.steps, self.tolerance = check_steps(steps, tolerance)
        self.shots = None if shots is None else check_integer("shots", shots)
        if seed is not None and not isinstance(seed, np.random.Generator):
            seed = check_integer("seed", seed, minimum=0)
        if client is not None and not callable(getattr(client, "submit", None)):
            raise InputError("client has no submit method; give a Dask Client or an Executor")
        self.seed = seed
        self.order = check_order(order)
        self.client = client
        self.start_run()

    def start_run(self) -> None:
        """Start the shots afresh from `seed`."""
        self._random = np.random.default_rng(self.seed)

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        """Compute the E step for (N, K) energies; see `WeightBackend.weights`."""
        table, matrix = check_step(energies, beta, gamma, mixer)
        if gamma == 0:
            closed = ExactBackend().weights(table, beta=beta, gamma=0.0)
            stderr = None if self.shots is None else np.zeros(table.shape)
            return replace(closed, stderr=stderr, diagnostics={"circuits": 0})
        steps = resolve_steps(
            self.steps, table, beta, gamma, matrix, order=self.order, tolerance=self.tolerance
        )
        binding = simulated_evolution(matrix, steps, self.order).bind(table, beta, gamma)
        shares = self._simulate(matrix, steps, binding.angles)
        if self.shots is None:
            weights = weights_from_shares(shares, binding)
        else:
            counts = draw_counts(shares, self.shots, self._random)
            weights = weights_from_shots(counts, self.shots, binding, table, beta)
        diagnostics = {"circuits": len(table), "steps": steps, **weights.diagnostics}
        return replace(weights, diagnostics=diagnostics)

    def _simulate(self, matrix: Array, steps: int, angles: Array) -> Array:
        size = _POINTS_IN_JOB if self.client is None else _POINTS_IN_TASK
        jobs = [
            (matrix, steps, self.order, angles[start : start + size])
            for start in range(0, len(angles), size)
        ]
        if self.client is None:
            parts = [kept_probabilities(*job) for job in jobs]
        else:
            futures = [self.client.submit(kept_probabilities, *job) for job in jobs]
            parts = [future.result() for future in futures]
        return np.vstack([np.empty((0, len(matrix))), *parts])

    def __getstate__(self) -> dict[str, Any]:
        # A client is a live connection, which cannot travel to another process.
        return {**self.__dict__, "client": None}

    def __copy__(self) -> "AerCircuitBackend":
        return self._with_state(self.__getstate__())

    def __deepcopy__(self, memo: dict[int, Any]) -> "AerCircuitBackend":
        return self._with_state(copy.deepcopy(self.__getstate__(), memo))

    def _with_state(self, state: dict[str, Any]) -> "AerCircuitBackend":
        twin = object.__new__(type(self))
        twin.__dict__.update(state, client=self.client)
        return twin

    def __repr__(self) -> str:
        tolerance = f", tolerance={self.tolerance}" if self.steps == "auto" else ""
        return (
            f"AerCircuitBackend(steps={self.steps!r}, shots={self.shots}, seed={self.seed}, "
            f"order={self.order}{tolerance})"
        )
