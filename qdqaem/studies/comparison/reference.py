"""The exact run, and how far another backend's E steps and fits are from it."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from qdqaem.annealing import Step, anneal
from qdqaem.arrays import Array
from qdqaem.backends.base import WeightBackend, backend_run, member
from qdqaem.circuits.formula import ProductFormula
from qdqaem.circuits.resources import Resources, circuit_resources
from qdqaem.estep.accuracy import mean_scatter, total_variation
from qdqaem.estep.product import product_formula
from qdqaem.estep.question import Question
from qdqaem.estep.weights import Weights
from qdqaem.estimators.base import BaseMixture, fit_from, task_and_start
from qdqaem.families.base import Parameters
from qdqaem.mixers import Mixer
from qdqaem.problem import Problem, checked_weights
from qdqaem.schedules import annealed_steps
from qdqaem.studies.comparison.m_step import parameter_errors
from qdqaem.studies.comparison.settings import Setting
from qdqaem.studies.variants import variant

_DRAWS_OF_SHOTS = 8


class Stage(NamedTuple):
    """An iteration of the exact run: what its E step was given, and what both steps returned."""

    name: str
    step: Step
    parameters: Parameters
    energies: Array
    exact: Weights
    updated: Parameters


class Measurement(NamedTuple):
    """An E step's errors and cost, the formula that it ran, and what its backend reported."""

    figures: dict[str, Any]
    formula: ProductFormula | None
    diagnostics: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Reference:
    """The exact fit `model` of `table` from `start`, and three of its iterations."""

    table: Any
    sample_weight: Array | None
    model: BaseMixture
    problem: Problem
    start: Parameters
    schedule: list[tuple[float, float]]
    stages: list[Stage]
    _sizes_by_steps: dict[int, Resources] = field(default_factory=dict)

    @classmethod
    def run(cls, model: BaseMixture, table: Any, weight: Array | None = None) -> "Reference":
        """Fit from the start that `model`, whose backend is exact, would take on circuits."""
        task, start = task_and_start(model, table, weight)
        problem, schedule = task.problem, annealed_steps(task.schedule, task.max_iter)
        quantum = [index for index, (_, gamma) in enumerate(schedule) if gamma > 0]
        steps: list[Step] = []
        anneal(problem, start, schedule, max_iter=len(schedule) + 1, tol=0.0, callback=steps.append)
        stages = []
        # Past the last of these Γ is 0, and every backend takes the same closed form.
        chosen = {"start": quantum[0], "middle": quantum[len(quantum) // 2], "end": quantum[-1]}
        if (peak := int(np.argmax([gamma for _, gamma in schedule]))) not in chosen.values():
            chosen["peak"] = peak
        for name, index in chosen.items():
            step, before = steps[index], (steps[index - 1].parameters if index else None) or start
            energies = problem.energies(before)
            exact = _weights(problem.backend, energies, step, problem.mixer)
            updated = problem.m_step(exact.responsibilities, before)
            stages.append(Stage(name, step, before, energies, exact, updated))
        fitted = fit_from(variant(model), start, table, weight)
        return cls(table, weight, fitted, problem, start, schedule, stages)

    def measure(self, setting: Setting, backend: Any, stage: Stage, seed: int) -> Measurement:
        """One E step, with the M step that follows it."""
        # A backend with a budget gives the step the share that it would get in the fit.
        budgeted = setting.shots is None
        with backend_run(backend, self.schedule) if budgeted else nullcontext():
            began = time.perf_counter()
            weights = self._weights(backend, stage)
            seconds = time.perf_counter() - began
        formula, report = _formula_of(backend, weights, in_run=budgeted), weights.diagnostics
        draws = [weights]
        if setting.on_aer and setting.shots and setting.formula:
            # One lucky draw of the shots must not decide the advice.
            stand_in = setting.stand_in(seed + 1)
            draws += [self._weights(stand_in, stage) for _ in range(_DRAWS_OF_SHOTS - 1)]
        errors = [self._errors(stage, draw) for draw in draws]
        figures = {
            **{name: _mean_of([one[name] for one in errors]) for name in errors[0]},
            **self._sources(setting, formula, stage, weights, seed),
            "power": report.get("power"),
            "kept_share": report.get("kept_share"),
            "empty_points": report.get("empty_points"),
            "seconds": seconds,
            "device_seconds": report.get("device_seconds") or None,
        }
        return Measurement(figures, formula, report)

    def circuit_size(self, backend: Any, measured: Measurement) -> dict[str, Any]:
        """The `Resources` of one point's circuit, or None for each if the backend runs none."""
        names, mixer = [entry.name for entry in fields(Resources)], self.problem.mixer
        report, formula = measured.diagnostics, measured.formula
        if not report.get("circuits"):
            return dict.fromkeys(names)
        if member(backend, "estimate"):
            # Only the backend knows how it compiles, and whether it reuses the ancilla.
            _, step, _, energies, *_ = self.stages[0]
            estimate = backend.estimate(energies, [(step.beta, step.gamma)], mixer=mixer)
            return {name: getattr(estimate, name) for name in names}
        if "qubits" in report or formula is None:
            return {name: report.get(name) for name in names}
        # The formula, its order and the shots change only angles.
        if (steps := formula.steps) not in self._sizes_by_steps:
            self._sizes_by_steps[steps] = circuit_resources(
                len(self.start["weights"]), mixer, steps
            )
        return asdict(self._sizes_by_steps[steps])

    def refit(self, backend: WeightBackend) -> tuple[dict[str, Any], Array]:
        """A whole fit from the same start: how it ends, and its G at each iteration."""
        model = variant(self.model, backend=backend)
        fit_from(model, self.start, self.table, self.sample_weight)
        labels = (fit.predict_proba(self.table).argmax(axis=1) for fit in (model, self.model))
        together = np.zeros((len(self.start["weights"]),) * 2)
        np.add.at(together, tuple(labels), 1 if self.sample_weight is None else self.sample_weight)
        matched = together[linear_sum_assignment(together, maximize=True)].sum()
        outcome = {
            "fit_backend": model.backend_name_,
            "circuit_e_steps": model.result_.usage["circuit_e_steps"],
            "log_likelihood": model.log_likelihood_,
            "label_agreement": float(matched / together.sum()),
            "fit_device_seconds": model.result_.usage["device_seconds"] or None,
        }
        return outcome, np.array([step.free_energy for step in model.history_])

    def _weights(self, backend: WeightBackend, stage: Stage) -> Weights:
        return _weights(backend, stage.energies, stage.step, self.problem.mixer)

    def _mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.sample_weight))

    def _errors(self, stage: Stage, weights: Weights) -> dict[str, float | None]:
        distances = _total_variation(weights, stage.exact)
        shift = self._mean(weights.log_partition - stage.exact.log_partition) / stage.step.beta
        found = self.problem.m_step(weights.responsibilities, stage.parameters)
        shares = stage.exact.responsibilities
        shares = shares if self.sample_weight is None else shares * self.sample_weight[:, None]
        return {
            "mean_tv_error": self._mean(distances),
            "max_tv_error": distances.max(),
            "free_energy_error": abs(shift),
            **parameter_errors(self.problem, found, stage.updated, shares),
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
            noiseless, step = weights, stage.step
            if weights.diagnostics.get("circuits"):
                asked = Question.checked(stage.energies, step.beta, step.gamma, self.problem.mixer)
                noiseless = product_formula(asked, formula, weights.diagnostics.get("power", 1))
            trotter = self._mean(_total_variation(noiseless, stage.exact))
            if weights.stderr is not None:
                shots = both = self._mean(_total_variation(weights, noiseless))
                if "device_error" in weights.diagnostics:
                    shots = self._shot_error(setting, stage, weights, noiseless, seed)
                    device = max(both - shots, 0.0)
        return {"trotter_error": trotter, "shot_error": shots, "device_error": device}

    def _shot_error(
        self, setting: Setting, stage: Stage, weights: Weights, noiseless: Weights, seed: int
    ) -> float:
        """What shots alone would leave of a noisy E step's distance from its formula."""
        if setting.shots and setting.formula is None:
            sampled = self._weights(setting.stand_in(seed), stage)
            return self._mean(_total_variation(sampled, noiseless))
        # Shared circuits and references have no noiseless twin, but they report their scatter.
        # That is less than `stderr`, which also covers the formula's error.
        assert weights.stderr is not None
        return weights.diagnostics.get("shot_error", mean_scatter(weights.stderr))


def _formula_of(backend: Any, weights: Weights, *, in_run: bool) -> ProductFormula | None:
    name, order, report = member(backend, "formula"), member(backend, "order"), weights.diagnostics
    if not (name and order and "steps" in report):
        return None
    # A backend that chooses its own steps may also choose a variant of the formula.
    run = member(backend, "last_run") if in_run and report.get("circuits") else None
    if run is not None and (plan := run.journal.current.plan) is not None:
        return plan.formula
    return ProductFormula(name, int(report["steps"]), order)


def _mean_of(values: list[Any]) -> float | None:
    return None if values[0] is None else float(np.mean(values))


def _weights(backend: WeightBackend, energies: Array, step: Step, mixer: Mixer) -> Weights:
    # A copy, since a user's backend may write to its argument.
    return checked_weights(backend, energies.copy(order="K"), step.beta, step.gamma, mixer)


def _total_variation(first: Weights, second: Weights) -> Array:
    return total_variation(first.responsibilities, second.responsibilities)
