"""The E step on Qiskit circuits, simulated by Aer."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.backends.approximate import DEFAULT_STEPS, DEFAULT_TOLERANCE, ApproximateBackend, Steps
from qdqaem.backends.missed_correction import NEGLIGIBLE_VARIANCE_ERROR, warn_if_missed
from qdqaem.circuits.evolution import EvolutionCircuit
from qdqaem.circuits.formula import ProductFormula
from qdqaem.errors import InputError
from qdqaem.estep.accuracy import variance_error
from qdqaem.estep.checks import check_step
from qdqaem.estep.exact import exact_weights
from qdqaem.estep.interpolation import interpolated_weights
from qdqaem.estep.postselection import draw_counts, weights_from_shares, weights_from_shots
from qdqaem.estep.product import product_formula
from qdqaem.estep.sharing import (
    Observed,
    Sharing,
    observed_counts,
    share_circuits,
    shared_weights,
    with_sharing_error,
)
from qdqaem.estep.weights import Weights, total_variation
from qdqaem.mixers import Mixer
from qdqaem.simulation.statevector import kept_probabilities, simulated_evolution
from qdqaem.validation import check_integer

if TYPE_CHECKING:
    from qdqaem.backends.noisy_aer import NoisyAer
    from qdqaem.execution.forecast import BootstrapBackend

# Aer holds every bound angle and result of a job in memory. Tasks are smaller, so that a few
# hundred points already occupy several workers.
_POINTS_IN_JOB = 1024
_POINTS_IN_TASK = 64
# The weight on far states is made in the last step. A shorter one gives them fewer counts.
_STEPS_WITH_SHOTS = 4
_MOST_POINTS_UNSHARED = 1024
_LEAST_ROWS_JUDGED = 50


class AerCircuitBackend(ApproximateBackend):
    """The E step by imaginary-time evolution on a simulated circuit, for K up to 32.

    One circuit is built for a mixer and a step count, and bound for each point. Without noise,
    shots, sharing or interpolation, the result equals `TrotterBackend`'s. Noiseless shots are drawn
    from the outcome probabilities that Aer computes, which gives the same statistics as simulating
    them one by one. At Γ = 0 no circuit runs, and `circuits` is 0.

    `diagnostics` holds `circuits`, `steps` and `kept_share`; with shots also `shots`,
    `kept_shots` and `empty_points`. An empty point kept no usable shot: it gets the weights of
    Γ = 0 and a `stderr` of 0.5. With noise they are those of `SamplerBackend`.

    Args:
        steps: The number of Trotter steps. More steps come nearer to the exact weights. "auto"
            takes as many as each E step needs to stay within `tolerance`. None is 12 for exact
            probabilities, 4 with shots, and with noise as many as the error rates allow. Strang's
            formula takes 8 without noise.
        shots: The shots for each point. Without noise, None gives exact probabilities. With noise
            it gives half a million shots in each E step, on circuits that similar points share.
        seed: Seeds the shots. With an integer, every fit draws the same ones.
        formula: "filtered" is accurate in few steps, and "strang" is the textbook splitting. None
            is "filtered", unless a number of `steps` or an `order` is given.
        order: The order of Strang's formula: 2 (the default), whose error falls as 1/steps², or 1.
        tolerance: The largest total-variation error in the weights of any point that the formula
            may cause with steps="auto", and that interpolation may cause by default.
        noise_model: An Aer `NoiseModel`. The circuit is compiled to the gates that it has errors
            on, and Aer samples it.
        simulator: An `AerSimulator` to sample on, with its own noise, couplings and options.
        mitigation: With noise, whether to correct readout errors and gate noise.
        max_circuits: Similar points share at most this many circuits. If it, `steps` and `shots`
            are None and there are over 1024 points, circuits run for about a hundred, and the
            weights of the others are interpolated wherever that keeps within `tolerance`.
        client: Spreads noiseless points over workers, with identical results. Anything with the
            `submit` of `concurrent.futures` will do, such as a Dask `Client`. A copy of the
            backend shares the client; a pickled one runs without it.
    """

    name = "aer"
    expensive = True
    _copied_to_workers = True
    # For pickles from before these arguments.
    noise_model: Any = None
    simulator: Any = None
    mitigation, _judged = True, False
    max_circuits: int | None = None

    def __init__(
        self,
        steps: Steps = None,
        shots: int | None = None,
        seed: int | np.random.Generator | None = None,
        *,
        formula: str | None = None,
        order: int | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        noise_model: Any = None,
        simulator: Any = None,
        mitigation: bool = True,
        max_circuits: int | None = None,
        client: Any = None,
    ) -> None:
        self.steps, self.formula, self.order, self.tolerance = steps, formula, order, tolerance
        self._check_formula()
        self.shots = None if shots is None else check_integer("shots", shots)
        if seed is not None and not isinstance(seed, np.random.Generator):
            seed = check_integer("seed", seed, minimum=0)
        if client is not None and not callable(getattr(client, "submit", None)):
            raise InputError("client has no submit method; give a Dask Client or an Executor")
        if not isinstance(mitigation, bool):
            raise InputError(f"mitigation is {mitigation!r}; give True or False")
        if max_circuits is not None:
            self.max_circuits = check_integer("max_circuits", max_circuits)
        self.seed, self.client, self.mitigation = seed, client, mitigation
        self.noise_model, self.simulator = noise_model, simulator
        if not self._samples_on_aer:
            few = self.shots is not None and self.formula == "filtered"
            self._unless_named("steps", _STEPS_WITH_SHOTS if few else DEFAULT_STEPS[self.formula])
        elif client is not None:
            raise InputError("client spreads only noiseless circuits; leave it or the noise out")
        self.start_run()

    def start_run(self) -> None:
        """Start the shots afresh from `seed`."""
        super().start_run()
        self._random, self._judged = np.random.default_rng(self.seed), False
        if self._samples_on_aer:
            self._noisy.rng = self._random
            self._noisy.start_run()

    def plan_run(self, schedule: Iterable[tuple[float, float]], runs: int = 1) -> None:
        """Learn that the fit will follow `schedule` `runs` times."""
        plan = self._noisy.plan_run if self._samples_on_aer else super().plan_run
        plan(schedule, runs)

    def end_run(self) -> None:
        """End a fit."""
        super().end_run()
        if self._samples_on_aer:
            self._noisy.end_run()

    def bootstrap_backend(
        self, reports: Iterable[Mapping[str, float]], seed: int
    ) -> "BootstrapBackend | None":
        """Internal: with noise, a backend that repeats the last fit's E steps with other shots."""
        return self._noisy.bootstrap_backend(reports, seed) if self._samples_on_aer else None

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: Mixer = "ring"
    ) -> Weights:
        """Compute the E step for (N, K) energies; see `WeightBackend.weights`."""
        table, matrix = check_step(energies, beta, gamma, mixer)
        if gamma == 0:
            closed = exact_weights(table, beta=beta, gamma=0.0)
            stderr = None if self.shots is None else np.zeros(table.shape)
            return replace(closed, stderr=stderr, diagnostics={"circuits": 0})
        if self._samples_on_aer:
            self._noisy.rng = self._random
            return self._noisy.weights(table, beta=beta, gamma=gamma, mixer=matrix)
        formula = self.formula_for(table, beta, gamma, matrix)
        evolution = simulated_evolution(matrix, formula)
        self._warn_if_coarse(formula, table, beta, gamma, matrix)
        run = partial(self._each, evolution, beta=beta, gamma=gamma)
        if self.max_circuits is not None and len(table) > self.max_circuits:
            sharing = share_circuits(table, beta, formula, self.max_circuits)
            weights = self._shared(evolution, table, beta, gamma, sharing)
        elif self._may_interpolate and len(table) > _MOST_POINTS_UNSHARED:
            weights = interpolated_weights(table, beta, run)
            # The exact weights only pick out the points that need a circuit of their own.
            exact = exact_weights(table, beta=beta, gamma=gamma, mixer=matrix)
            errors = total_variation(weights.responsibilities, exact.responsibilities)
            if (outside := ~(errors <= self.tolerance / 2)).any():
                weights = _with_rows(weights, outside, run(table[outside]))
        else:
            weights = run(table)
        if (self.shots or self.max_circuits) and not self._judged and self._may_warn(gamma):
            self._judged = True
            _warn_if_lost(weights.responsibilities, table, beta, gamma, matrix)
        return replace(weights, diagnostics={"steps": formula.steps, **weights.diagnostics})

    @property
    def _may_interpolate(self) -> bool:
        named = self.get_params()
        return all(named[name] is None for name in ("steps", "order", "shots", "max_circuits"))

    @property
    def _samples_on_aer(self) -> bool:
        return self.noise_model is not None or self.simulator is not None

    @cached_property
    def _noisy(self) -> "NoisyAer":
        from qdqaem.backends.noisy_aer import NoisyAer, checked_simulator

        names = ("steps", "shots", "formula", "order", "tolerance", "mitigation", "max_circuits")
        return NoisyAer(
            device=checked_simulator(self.simulator, self.noise_model),
            hand_over=False,
            **{name: getattr(self, name) for name in names},
        )

    def _each(
        self, evolution: EvolutionCircuit, table: Array, beta: float, gamma: float
    ) -> Weights:
        binding = evolution.bind(table, beta, gamma)
        shares = self._simulate(evolution.mixer, evolution.product, binding.angles)
        if self.shots is None:
            weights = weights_from_shares(shares, binding)
        else:
            counts = draw_counts(shares, self.shots, self._random)
            weights = weights_from_shots(counts, self.shots, binding, table, beta)
        return replace(weights, diagnostics={"circuits": len(table), **weights.diagnostics})

    def _shared(
        self, evolution: EvolutionCircuit, table: Array, beta: float, gamma: float, sharing: Sharing
    ) -> Weights:
        formula, binding = evolution.product, evolution.bind(sharing.energies, beta, gamma)
        shares = self._simulate(evolution.mixer, formula, binding.angles)
        exact = Observed(shares, None, binding.log_scale)
        if self.shots is None:
            kept_share = weights_from_shares(shares, binding).diagnostics["kept_share"]
            weights = shared_weights(table, beta, formula, sharing, exact)
            return replace(weights, diagnostics={"circuits": len(shares), "kept_share": kept_share})
        counts, shots = draw_counts(shares, self.shots, self._random), self.shots * len(shares)
        drawn = observed_counts(counts, counts, np.full(len(shares), self.shots), binding.log_scale)
        weights = shared_weights(table, beta, formula, sharing, drawn)
        own = product_formula(table, beta, gamma, evolution.mixer, formula).responsibilities
        kept = int(counts.sum())
        diagnostics = {"shots": shots, "kept_shots": kept, "kept_share": kept / shots}
        diagnostics["circuits"] = len(shares)
        weights = replace(weights, diagnostics={**diagnostics, **weights.diagnostics})
        return with_sharing_error(weights, own, table, beta, formula, sharing, exact)

    def _simulate(self, matrix: Array, formula: ProductFormula, angles: Array) -> Array:
        size = _POINTS_IN_JOB if self.client is None else _POINTS_IN_TASK
        jobs = [
            (matrix, formula, angles[start : start + size]) for start in range(0, len(angles), size)
        ]
        if self.client is None:
            parts = [kept_probabilities(*job) for job in jobs]
        else:
            futures = [self.client.submit(kept_probabilities, *job) for job in jobs]
            parts = [future.result() for future in futures]
        return np.vstack([np.empty((0, len(matrix))), *parts])

    def __getstate__(self) -> dict[str, Any]:
        # A client is a live connection, which cannot travel to another process.
        state = {name: value for name, value in vars(self).items() if name != "_noisy"}
        return state | {"client": None}

    def __copy__(self) -> "AerCircuitBackend":
        return self._with_state(self.__getstate__())

    def __deepcopy__(self, memo: dict[int, Any]) -> "AerCircuitBackend":
        return self._with_state(copy.deepcopy(self.__getstate__(), memo))

    def _with_state(self, state: dict[str, Any]) -> "AerCircuitBackend":
        twin = object.__new__(type(self))
        shared = {name: getattr(self, name) for name in ("client", "noise_model", "simulator")}
        twin.__dict__.update(state, **shared)
        return twin

    def __repr__(self) -> str:
        extras = [f", {name}=..." for name in ("noise_model", "simulator") if getattr(self, name)]
        extras += [f", max_circuits={self.max_circuits}"] if self.max_circuits else []
        extras += [] if self.mitigation else [", mitigation=False"]
        return (
            f"AerCircuitBackend(steps={self.steps!r}, shots={self.shots}, seed={self.seed}, "
            f"{self._formula_repr()}{''.join(extras)})"
        )


def _warn_if_lost(found: Array, table: Array, beta: float, gamma: float, matrix: Array) -> None:
    if len(table) < _LEAST_ROWS_JUDGED:
        return
    exact, classical = (
        exact_weights(table, beta=beta, gamma=g, mixer=matrix).responsibilities
        for g in (gamma, 0.0)
    )
    error, whole = (variance_error(each, exact, table, beta) for each in (found, classical))
    remedy = "take more shots, or let fewer points share a circuit"
    warn_if_missed(
        error,
        whole,
        2 * NEGLIGIBLE_VARIANCE_ERROR,
        subject="this setting",
        detail="",
        remedy=remedy,
    )


def _with_rows(weights: Weights, rows: np.ndarray, better: Weights) -> Weights:
    weights.responsibilities[rows] = better.responsibilities
    weights.log_partition[rows] = better.log_partition
    circuits = weights.diagnostics["circuits"] + better.diagnostics["circuits"]
    return replace(weights, diagnostics={**weights.diagnostics, "circuits": circuits})
