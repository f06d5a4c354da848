"""The exact run, and how far another backend's E steps and fits are from it."""

import time
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone

from qdqaem.annealing import Step
from qdqaem.arrays import Array
from qdqaem.backends.approximate import ApproximateBackend
from qdqaem.backends.base import WeightBackend, backend_run
from qdqaem.backends.trotter import TrotterBackend
from qdqaem.circuits.formula import ProductFormula
from qdqaem.circuits.resources import Resources, circuit_resources
from qdqaem.errors import InputError
from qdqaem.estep.weights import Weights, total_variation
from qdqaem.estimators.base import task_and_start
from qdqaem.estimators.gaussian import GaussianMixture
from qdqaem.families.base import Family, Parameters
from qdqaem.mixers import Mixer
from qdqaem.problem import checked_weights
from qdqaem.studies.comparison.settings import Setting

_DRAWS_OF_SHOTS = 8


class Stage(NamedTuple):
    """An iteration of the exact run: what its E step was given, and what that returned."""

    name: str
    step: Step
    parameters: Parameters
    energies: Array
    exact: Weights


class Measurement(NamedTuple):
    """An E step's errors and cost, the formula that it ran, and what its backend reported."""

    figures: dict[str, Any]
    formula: ProductFormula | None
    diagnostics: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Reference:
    """An exact fit of `table` (N, D), whose settings hold the start."""

    table: pd.DataFrame
    model: GaussianMixture
    family: Family
    schedule: Iterable[tuple[float, float]]
    stages: list[Stage]
    _sizes_by_steps: dict[int, Resources] = field(default_factory=dict)

    @classmethod
    def run(cls, model: GaussianMixture, table: pd.DataFrame) -> "Reference":
        """Fit from the start that `model` would take on circuits, and keep three iterations."""
        task, start = task_and_start(model, table)
        quantum = [index for index, (_, gamma) in enumerate(task.schedule) if gamma > 0]
        if not quantum:
            raise InputError("the schedule has no Γ above 0, so no circuit would run; raise gamma")
        steps: list[Step] = []
        held = {f"{name}_init": start[name] for name in ("weights", "means", "covariances")}
        # Resolved, since an iterator would give its steps to the first fit alone.
        model = clone(model.set_params(schedule=task.schedule))
        model.set_params(callback=steps.append, search=None, **held).fit(table)
        model.set_params(callback=None)

        family, backend, stages = task.problem.family, task.problem.backend, []
        # Past the last of these Γ is 0, and every backend takes the same closed form.
        chosen = {"start": quantum[0], "middle": quantum[len(quantum) // 2], "end": quantum[-1]}
        for name, index in chosen.items():
            step, before = steps[index], (steps[index - 1].parameters if index else None) or start
            energies = family.energies(_cells(table), before)
            exact = _weights(backend, energies, step, model.mixer)
            stages.append(Stage(name, step, before, energies, exact))
        return cls(table, model, family, task.schedule, stages)

    def measure(self, setting: Setting, backend: Any, stage: Stage, seed: int) -> Measurement:
        """One E step, with the M step that follows it."""
        # A backend with a budget gives the step the share that it would get in the fit.
        budgeted = setting.shots is None
        with backend_run(backend, self.schedule) if budgeted else nullcontext():
            began = time.perf_counter()
            weights = self._weights(backend, stage)
            seconds = time.perf_counter() - began
        formula, report = _formula_of(backend, weights), weights.diagnostics
        draws = [weights]
        if setting.on_aer and setting.shots and setting.formula:
            # One lucky draw of the shots must not decide the advice.
            stand_in = setting.stand_in(seed + 1)
            draws += [self._weights(stand_in, stage) for _ in range(_DRAWS_OF_SHOTS - 1)]
        errors = [self._errors(stage, draw) for draw in draws]
        figures = {
            **{name: float(np.mean([one[name] for one in errors])) for name in errors[0]},
            **self._sources(setting, formula, stage, weights, seed),
            "kept_share": report.get("kept_share"),
            "empty_points": report.get("empty_points"),
            "seconds": seconds,
            "device_seconds": report.get("device_seconds") or None,
        }
        return Measurement(figures, formula, report)

    def circuit_size(self, backend: Any, measured: Measurement) -> dict[str, Any]:
        """The `Resources` of one point's circuit, or None for each if the backend runs none."""
        names, mixer = [entry.name for entry in fields(Resources)], self.model.mixer
        report, formula = measured.diagnostics, measured.formula
        if not report.get("circuits"):
            return dict.fromkeys(names)
        if isinstance(backend, ApproximateBackend) and hasattr(backend, "estimate"):
            # Only the backend knows how it compiles, and whether it reuses the ancilla.
            _, step, _, energies, _ = self.stages[0]
            estimate = backend.estimate(energies, [(step.beta, step.gamma)], mixer=mixer)
            return {name: getattr(estimate, name) for name in names}
        if "qubits" in report or formula is None:
            return {name: report.get(name) for name in names}
        # The formula, its order and the shots change only angles.
        if (steps := formula.steps) not in self._sizes_by_steps:
            self._sizes_by_steps[steps] = circuit_resources(self.model.n_components, mixer, steps)
        return asdict(self._sizes_by_steps[steps])

    def refit(self, backend: WeightBackend) -> tuple[dict[str, Any], Array]:
        """A whole fit from the same start: how it ends, and its G at each iteration."""
        model = clone(self.model).set_params(backend=backend).fit(self.table)
        together = np.zeros((model.n_components, model.n_components))
        np.add.at(together, (model.predict(self.table), self.model.predict(self.table)), 1)
        matched = together[linear_sum_assignment(together, maximize=True)].sum()
        outcome = {
            "fit_backend": model.backend_name_,
            "circuit_e_steps": model.result_.usage["circuit_e_steps"],
            "log_likelihood": model.log_likelihood_,
            "label_agreement": float(matched / len(self.table)),
            "fit_device_seconds": model.result_.usage["device_seconds"] or None,
        }
        return outcome, np.array([step.free_energy for step in model.history_])

    def _weights(self, backend: WeightBackend, stage: Stage) -> Weights:
        return _weights(backend, stage.energies, stage.step, self.model.mixer)

    def _m_step(self, stage: Stage, weights: Weights) -> Parameters:
        rows, family = _cells(self.table), self.family
        statistics = family.statistics(rows, weights.responsibilities, stage.parameters)
        return family.update(statistics, stage.parameters)

    def _errors(self, stage: Stage, weights: Weights) -> dict[str, float]:
        distances = _total_variation(weights, stage.exact)
        shift = (weights.log_partition - stage.exact.log_partition).mean() / stage.step.beta
        return {
            "mean_tv_error": distances.mean(),
            "max_tv_error": distances.max(),
            "free_energy_error": abs(shift),
            **_parameter_errors(self._m_step(stage, weights), self._m_step(stage, stage.exact)),
        }

    def _sources(
        self,
        setting: Setting,
        formula: ProductFormula | None,
        stage: Stage,
        weights: Weights,
        seed: int,
    ) -> dict[str, float | None]:
        """The mean total variation that the formula, the shots and the device each cause."""
        trotter = shots = device = None
        if formula is not None:
            multiplied = TrotterBackend(formula.steps, formula=formula.name, order=formula.order)
            noiseless = self._weights(multiplied, stage)
            trotter = float(_total_variation(noiseless, stage.exact).mean())
            if weights.stderr is not None:
                shots = both = float(_total_variation(weights, noiseless).mean())
                if "device_error" in weights.diagnostics:
                    shots = self._shot_error(setting, stage, weights.stderr, noiseless, seed)
                    device = max(both - shots, 0.0)
        return {"trotter_error": trotter, "shot_error": shots, "device_error": device}

    def _shot_error(
        self, setting: Setting, stage: Stage, stderr: Array, noiseless: Weights, seed: int
    ) -> float:
        """What shots alone would leave of a noisy E step's distance from its formula."""
        if setting.shots and setting.formula is None:
            sampled = self._weights(setting.stand_in(seed), stage)
            return float(_total_variation(sampled, noiseless).mean())
        # Shared circuits and references have no noiseless twin, but they report their scatter.
        return float(np.sqrt(2 / np.pi) * stderr.sum(axis=1).mean() / 2)


def _formula_of(backend: Any, weights: Weights) -> ProductFormula | None:
    if not isinstance(backend, ApproximateBackend) or "steps" not in weights.diagnostics:
        return None
    return ProductFormula(backend.formula, int(weights.diagnostics["steps"]), backend.order)


def _cells(table: pd.DataFrame) -> Array:
    return np.array(table, dtype=np.float64, order="F")


def _weights(backend: WeightBackend, energies: Array, step: Step, mixer: Mixer) -> Weights:
    # A copy, since a user's backend may write to its argument.
    return checked_weights(backend, energies.copy(order="K"), step.beta, step.gamma, mixer)


def _total_variation(first: Weights, second: Weights) -> Array:
    return total_variation(first.responsibilities, second.responsibilities)


def _parameter_errors(found: Parameters, exact: Parameters) -> dict[str, float]:
    """The largest over the components, in each one's own metric, so that units do not matter."""
    whitening = exact["precisions_cholesky"]
    shifts = np.einsum("kd,kde->ke", found["means"] - exact["means"], whitening)
    stretches = whitening.mT @ (found["covariances"] - exact["covariances"]) @ whitening
    return {
        "mixing_error": float(np.abs(found["weights"] - exact["weights"]).max()),
        "means_error": float(np.linalg.norm(shifts, axis=1).max()),
        "covariance_error": float(np.abs(np.linalg.eigvalsh(stretches)).max()),
    }
