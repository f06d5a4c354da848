"""The E step on Qiskit circuits, simulated by Aer."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from qdqaem.backends.approximate import DEFAULT_STEPS, DEFAULT_TOLERANCE, Power, Steps
from qdqaem.backends.on_circuits import CircuitBackend
from qdqaem.devices.statevector import StatevectorExecutor
from qdqaem.errors import InputError
from qdqaem.estep.weights import Weights
from qdqaem.measured.recipe import Recipe
from qdqaem.measured.session import Executor
from qdqaem.validation import check_integer

# The weight on far states is made in the last step. A shorter one gives them fewer counts.
_STEPS_WITH_SHOTS = 4
_MOST_ROWS_UNSHARED = 1024


class AerCircuitBackend(CircuitBackend):
    """The E step by imaginary-time evolution on a simulated circuit, for K up to 32.

    One circuit is built for a mixer and a step count, and bound for each point. Without noise,
    shots, sharing or interpolation, the result equals `TrotterBackend`'s. Noiseless shots are drawn
    from the outcome probabilities that Aer computes, which gives the same statistics as simulating
    them one by one. At Γ = 0 no circuit runs, and `circuits` is 0.

    `diagnostics` holds `circuits`, `steps`, `power` and `kept_share`; with shots also `shots`,
    `kept_shots` and `empty_points`. An empty point kept no usable shot: it gets the weights of
    Γ = 0 and a `stderr` of 0.5. With noise they are those of `SamplerBackend`.

    Args:
        steps: The number of Trotter steps. More steps come nearer to the exact weights. "auto"
            takes as many as each E step needs to stay within `tolerance`. None is 12 for exact
            probabilities, 4 with shots, and with noise as many as the error rates allow. Strang's
            formula takes 8 without noise. At large βΓ, exact probabilities take more.
        shots: The shots for each point. Without noise, None gives exact probabilities. With noise
            it gives half a million shots in each E step, on circuits that similar points share.
        seed: Seeds the shots. With an integer, every fit draws the same ones.
        formula: "filtered" is accurate in few steps, and "strang" is the textbook splitting. None
            is "filtered", unless a number of `steps` or an `order` is given.
        order: The order of Strang's formula: 2 (the default), whose error falls as 1/steps², or 1.
        tolerance: The largest total-variation error in the weights of any point that the formula
            may cause with steps="auto", and that interpolation may cause by default.
        power: At large βΓ, the circuit makes the state at β/power, which is then raised to
            this power classically. 1 leaves all cooling to the circuit. "auto" is 1 wherever
            that is accurate, and without shots or noise takes more steps first.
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
    portable = True

    def __init__(
        self,
        steps: Steps = None,
        shots: int | None = None,
        seed: int | np.random.Generator | None = None,
        *,
        formula: str | None = None,
        order: int | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        power: Power = "auto",
        noise_model: Any = None,
        simulator: Any = None,
        mitigation: bool = True,
        max_circuits: int | None = None,
        client: Any = None,
    ) -> None:
        self.steps, self.formula, self.order, self.tolerance = steps, formula, order, tolerance
        self.power = power
        self._check_formula()
        self.shots = None if shots is None else check_integer("shots", shots)
        if seed is not None and not isinstance(seed, np.random.Generator):
            seed = check_integer("seed", seed, minimum=0)
        if client is not None and not callable(getattr(client, "submit", None)):
            raise InputError("client has no submit method; give a Dask Client or an Executor")
        if not isinstance(mitigation, bool):
            raise InputError(f"mitigation is {mitigation!r}; give True or False")
        self.max_circuits = (
            max_circuits if max_circuits is None else check_integer("max_circuits", max_circuits)
        )
        self.seed, self.client, self.mitigation = seed, client, mitigation
        self.noise_model, self.simulator = noise_model, simulator
        if not self._samples_on_aer:
            few = self.shots is not None and self.formula == "filtered"
            self._unless_named("steps", _STEPS_WITH_SHOTS if few else DEFAULT_STEPS[self.formula])
        elif client is not None:
            raise InputError("client spreads only noiseless circuits; leave it or the noise out")
        self._random = np.random.default_rng(seed)
        if self._samples_on_aer:
            self._executor = self._connect()

    def start_run(self) -> None:
        """Begin a fit, and start the shots afresh from `seed`."""
        super().start_run()
        self._random = np.random.default_rng(self.seed)

    @property
    def _samples_on_aer(self) -> bool:
        return self.noise_model is not None or self.simulator is not None

    def _resolve(self) -> Recipe:
        recipe, named = super()._resolve(), self.get_params()
        if self._samples_on_aer:
            recipe = recipe.with_shots(self.shots, self.max_circuits)
            return replace(recipe, mitigation=self.mitigation, reference=self.mitigation)
        if all(named[name] is None for name in ("steps", "order", "shots", "max_circuits")):
            rows: float = _MOST_ROWS_UNSHARED
            return replace(recipe, grouping="nodes", decoder="interpolated", unshared_rows=rows)
        rows, most = self.max_circuits or math.inf, self.max_circuits
        return replace(recipe, shots=self.shots, max_circuits=most, unshared_rows=rows)

    def _connect(self) -> Executor:
        if not self._samples_on_aer:
            return StatevectorExecutor(self.client, lambda: self._random)
        from qdqaem.devices.noisy_aer import noisy_executor

        return noisy_executor(self.simulator, self.noise_model, lambda: self._random)

    def _without_circuits(self, exact: Weights) -> Weights:
        stderr = None if self.shots is None else np.zeros(exact.responsibilities.shape)
        return replace(exact, stderr=stderr, diagnostics={"circuits": 0})

    def __getstate__(self) -> dict[str, Any]:
        # A client is a live connection, which cannot travel to another process.
        return super().__getstate__() | {"client": None}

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
