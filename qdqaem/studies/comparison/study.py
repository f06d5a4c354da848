"""Running every setting against the exact run."""

import copy
import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.backends.base import WeightBackend, member
from qdqaem.circuits.formula import TooFewStepsError
from qdqaem.errors import BudgetExhaustedError, FitWarning
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.inputs import as_generator
from qdqaem.messages import counted
from qdqaem.mixers import Mixer
from qdqaem.schedules import ScheduleLike
from qdqaem.studies.comparison.advice import advise, recommended
from qdqaem.studies.comparison.reference import Measurement, Reference
from qdqaem.studies.comparison.result import Comparison
from qdqaem.studies.comparison.rows import convergence_orders, worst_of
from qdqaem.studies.comparison.settings import (
    BASELINE,
    Setting,
    estimators_setting,
    list_settings,
    own_settings,
)
from qdqaem.studies.comparison.subject import (
    given_estimator,
    model_text,
    sampled_table,
    swept_schedules,
)
from qdqaem.studies.variants import variant
from qdqaem.validation import check_number

logger = logging.getLogger(__name__)


def compare(
    X: ArrayLike,
    n_components: int | BaseMixture,
    *,
    backends: Iterable[Any] | Mapping[str, Any] = (),
    formula: str | None = None,
    steps: Iterable[int] | None = None,
    orders: Iterable[int] | None = None,
    shots: Iterable[int] | None = None,
    device: str | None = None,
    device_steps: Iterable[int] | None = None,
    tolerance: float = 0.01,
    schedule: ScheduleLike = None,
    mixer: Mixer | None = None,
    gammas: Iterable[float] | None = None,
    sample_weight: ArrayLike | None = None,
    max_rows: int = 500,
    random_state: Any = 0,
) -> Comparison:
    """Find how many steps and shots a mixture's E step needs, and what they cost.

    One exact run is made, with no search. Its first, middle and last annealed E steps are repeated
    in every setting, and so is the whole fit, from the same start. The same is done with Γ = 0,
    whose error is the one to beat. Print the result to read its advice.

    Args:
        X: (N, D), where NaN marks a missing cell.
        n_components: Your estimator, whose family, start, fixed parameters, mixer and schedule are
            used. It is not changed, and its backend gets a row unless that is the exact one. A
            number K, from 2 to 32, stands for `GaussianMixture(K)`.
        backends: Your own backends, each of which gets a row. They may be anything that
            `GaussianMixture` takes as `backend`, such as an `AerSimulator`, a `NoiseModel` or a
            sampler, but no real device. Give a dict to choose their labels. One whose budget
            cannot cover an E step is left out, with a warning.
        formula: The product formulas to try: "filtered", "strang" or "both". None is "both",
            unless `steps`, `orders` or `device_steps` is given, which keeps to Strang's formula.
        steps: The numbers of Trotter steps to try on Aer. None is 1, 2, 4, 8, 16 and 32.
        orders: The orders of Strang's formula to try. None is 1 and 2.
        shots: The numbers of shots per sample to try. Aer also runs without shot noise. None is
            1024 and 16384, or no shots if `backends` is given.
        device: A fake device to try as well, such as "fake:fez". Without `device_steps` and
            `shots` it chooses both as it would in a fit.
        device_steps: The numbers of steps to try on the device. If the call keeps to Strang's
            formula without naming it, None is one step, with each of the numbers of shots.
        tolerance: The largest error that a recommended setting may have, in the responsibilities
            (mean total variation) and in the parameters after one M step.
        schedule: A schedule to use in place of the estimator's.
        mixer: A mixer to use in place of the estimator's.
        gammas: Values of Γ to sweep. The comparison is made for each, with the schedule scaled so
            that this is its largest Γ. See `Comparison.by_gamma`.
        sample_weight: (N,), as in `fit`.
        max_rows: A larger table is replaced by a random sample of this size.
        random_state: Seeds the sample and the shots, and the start if the estimator has no seed.
    """
    tolerance = check_number("tolerance", tolerance, positive=True)
    estimator = given_estimator(n_components, schedule, mixer, random_state)
    schedules = swept_schedules(estimator, gammas)
    rng = as_generator(random_state)
    table, weight, n_samples = sampled_table(estimator, X, sample_weight, max_rows, rng)
    seed = int(rng.integers(2**31))
    own = own_settings(backends, seed)
    settings = list_settings(
        formula=formula,
        steps=steps,
        orders=orders,
        shots=() if own and shots is None and device is None else shots,
        device=device,
        device_steps=device_steps,
    )
    settings += [*own, *estimators_setting(estimator.backend, seed)]
    # Built first, so that a device's name is checked before any work is done.
    built = {setting: setting.build(seed) for setting in (BASELINE, *settings)}
    found = {}
    with _each_warning_once():
        for gamma, scaled in schedules.items():
            if gammas is not None:
                logger.info("comparing at Γ = %g", gamma)
            # A copy of the seed, so that a generator gives every Γ the same start.
            state = copy.deepcopy(estimator.random_state)
            model = variant(estimator, backend="exact", schedule=scaled, random_state=state)
            reference = Reference.run(model, table, weight)
            found[gamma] = _compared(reference, built, tolerance, device, seed, n_samples)
    first = next(iter(found.values()))
    return first if gammas is None else replace(first, by_gamma=found)


@contextmanager
def _each_warning_once() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        yield
    for warning in {str(entry.message): entry.message for entry in caught}.values():
        warnings.warn(warning, stacklevel=4)


def _compared(
    reference: Reference,
    built: Mapping[Setting, WeightBackend],
    tolerance: float,
    device: str | None,
    seed: int,
    n_samples: int,
) -> Comparison:
    with warnings.catch_warnings():
        # The exact run has warned about the data, and the rows show what a setting misses. But
        # no row could show that a noise model never met the circuit, or why a row is missing.
        warnings.filterwarnings(
            "ignore", "(?!.*(noise model|left out of the comparison))", FitWarning
        )
        baseline, *studies = _study_all(reference, built, seed)
        rows = [study.row for study in studies]
        advice = advise([(study.setting, study.row) for study in studies], tolerance)
        recommendation = recommended(advice, "aer")
        for chosen in (study for study in studies if study.row is recommendation):
            logger.info("fitting on Aer in the recommended setting")
            outcome, chosen.trace = reference.refit(built[chosen.setting])
            chosen.row.update(outcome)

    classical_error = baseline.row["largest_error"]
    for row in (baseline.row, *rows):
        row["relative_error"] = row["largest_error"] / classical_error if classical_error else None
    return Comparison(
        rows=rows,
        stage_rows=[stage for study in studies for stage in study.stages],
        traces=[study.trace for study in studies],
        recommendation=recommendation,
        device_recommendation=recommended(advice, device),
        convergence_orders=convergence_orders(rows),
        tolerance=tolerance,
        n_components=int(reference.model.n_components),
        n_samples=n_samples,
        n_samples_used=reference.problem.rows.shape[0],
        model=model_text(reference.model),
        baseline=baseline.row,
        advice=advice,
    )


@dataclass
class _Study:
    """One setting's row, its rows by stage, and its fit's trace."""

    setting: Setting
    row: dict[str, Any]
    stages: list[dict[str, Any]]
    trace: Array


def _study_all(
    reference: Reference, built: Mapping[Setting, WeightBackend], seed: int
) -> Iterator[_Study]:
    announced = None
    for setting, backend in built.items():
        shots = f" with {counted(setting.shots, 'shot', ',')}" if setting.shots else ""
        slow = setting.label or setting.backend not in ("classical", "exact", "expm", "trotter")
        if slow and announced != (subject := f"{setting.label or setting.backend}{shots}"):
            logger.info("measuring %s", announced := subject)
        try:
            yield _study(reference, setting, backend, seed)
        except (BudgetExhaustedError, TooFewStepsError) as error:
            message = f"{setting.label or setting.backend} is left out of the comparison: {error}"
            warnings.warn(message, FitWarning, stacklevel=3)


def _study(reference: Reference, setting: Setting, backend: Any, seed: int) -> _Study:
    measured = [reference.measure(setting, backend, stage, seed) for stage in reference.stages]
    deepest = max(measured, key=lambda one: one.formula.steps if one.formula else 0)
    peak = max(gamma for _, gamma in reference.schedule)
    stages = [
        _described(setting, backend, one)
        | {"stage": name, "iteration": step.iteration, "beta": step.beta, "gamma": step.gamma}
        | one.figures
        | {"peak_gamma": peak}
        for (name, step, *_), one in zip(reference.stages, measured, strict=True)
    ]
    row = _described(setting, backend, deepest) | worst_of([one.figures for one in measured])
    row |= reference.circuit_size(backend, deepest)
    # A device's shot runs several points' circuits side by side.
    report = measured[0].diagnostics
    shared_shots = report.get("shots", 0) * report.get("points_per_circuit", 1)
    shots = row["shots"] or shared_shots / reference.problem.rows.shape[0]
    row["cost"] = round(shots * (row["two_qubit_gates"] or 0)) or None
    outcome, trace = reference.refit(setting.stand_in(seed) if setting.on_aer else backend)
    return _Study(setting, row | outcome | {"gamma": peak}, stages, trace)


def _described(setting: Setting, backend: Any, measured: Measurement) -> dict[str, Any]:
    formula = measured.formula
    return {
        "backend": setting.backend,
        "steps": formula and formula.steps,
        "order": formula and formula.order,
        "shots": formula and member(backend, "shots"),
        "formula": formula and formula.name,
        "label": setting.label,
    }
