"""Running every setting against the exact run."""

import logging
import warnings
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.circuits.evolution import MAX_STATES
from qdqaem.errors import FitWarning, InputError, check_integer, check_number
from qdqaem.estimators.gaussian import GaussianMixture
from qdqaem.estimators.inputs import as_array, as_generator
from qdqaem.mixers import Mixer
from qdqaem.schedules import ScheduleLike
from qdqaem.studies.comparison import result
from qdqaem.studies.comparison.reference import Reference
from qdqaem.studies.comparison.settings import Setting, list_settings

logger = logging.getLogger(__name__)


def compare(
    X: ArrayLike,
    n_components: int,
    *,
    steps: Iterable[int] = (1, 2, 4, 8, 16, 32),
    orders: Iterable[int] = (1, 2),
    shots: Iterable[int] = (1024, 16384),
    device: str | None = None,
    device_steps: Iterable[int] = (1,),
    tolerance: float = 0.01,
    schedule: ScheduleLike = None,
    mixer: Mixer = "ring",
    max_rows: int = 500,
    random_state: Any = 0,
) -> result.Comparison:
    """Find how many steps and shots a Gaussian mixture's E step needs, and what they cost.

    One exact run is made, with full covariances. Its first, middle and last annealed E steps are
    repeated in every setting, and so is the whole fit. On Aer only the recommended setting's
    whole fit is simulated; the others draw their shots from the same probabilities, multiplied
    out classically. A row's `fit_backend` says which.

    Args:
        X: (N, D), where NaN marks a missing cell.
        n_components: K, from 2 to 32.
        steps: Step counts of the product formula, for the Trotter and Aer backends.
        orders: Orders of the formula, 1 or 2.
        shots: Shots a point. Aer also runs without shot noise.
        device: A fake device, such as "fake:torino". Real ones are refused.
        device_steps: Its step counts. Each step adds qubits to a noisy simulation.
        tolerance: The largest error allowed in the weights (mean total variation) and in the
            parameters after one M step.
        schedule: As for `GaussianMixture`.
        mixer: As for `GaussianMixture`.
        max_rows: A larger table is replaced by a random sample of this size.
        random_state: For the sample, the start and the shots.
    """
    settings = list_settings(steps, orders, shots, device, device_steps)
    tolerance = check_number("tolerance", tolerance, positive=True)
    if check_integer("K", n_components, 2) > MAX_STATES:
        raise InputError(f"K is {n_components}; circuits carry at most {MAX_STATES} components")
    model = GaussianMixture(n_components, schedule=schedule, mixer=mixer, random_state=random_state)
    points = as_array(model, X, reset=True)
    rng, n_samples = as_generator(random_state), len(points)
    if n_samples > check_integer("max_rows", max_rows, n_components):
        logger.info("comparing on a random sample of %d of the %d rows", max_rows, n_samples)
        points = points[np.sort(rng.choice(n_samples, max_rows, replace=False))]
    seed = int(rng.integers(2**31))
    # Built first, so that a device's name is checked before any work is done.
    backends = [setting.build(seed) for setting in settings]
    reference = Reference.run(model, pd.DataFrame(points, columns=model._column_names()))

    rows, stage_rows, traces = [], [], []
    with warnings.catch_warnings():
        # The exact run has warned about the data. Noise and empty points are in the rows.
        warnings.simplefilter("ignore", FitWarning)
        for index, (setting, backend) in enumerate(zip(settings, backends, strict=True)):
            if setting.shots and setting.shots != settings[index - 1].shots:
                logger.info("measuring %s with %d shots", setting.backend, setting.shots)
            row, stages, trace = _study(reference, setting, backend, seed)
            rows.append(row)
            stage_rows += stages
            traces.append(trace)
        recommendation = result.cheapest(result.candidates(rows, "aer"), tolerance)
        if recommendation is not None:
            logger.info("fitting on Aer in the recommended setting")
            index = rows.index(recommendation)  # type: ignore[arg-type]
            outcome, traces[index] = reference.refit(backends[index])
            rows[index].update(outcome)

    formulas = [row for row in rows if row["backend"] == "trotter"]
    return result.Comparison(
        rows=rows,
        stage_rows=stage_rows,
        traces=traces,
        recommendation=recommendation,
        device_recommendation=result.cheapest(result.candidates(rows, device), tolerance),
        convergence_orders={
            order: result.convergence_order(row for row in formulas if row["order"] == order)
            for order in sorted({row["order"] for row in formulas})
        },
        tolerance=tolerance,
        n_components=int(n_components),
        n_samples=n_samples,
        n_samples_used=len(points),
    )


def _study(
    reference: Reference, setting: Setting, backend: Any, seed: int
) -> tuple[dict[str, Any], list[dict[str, Any]], Array]:
    """One setting's row, its rows by stage, and its fit's trace."""
    measured = [reference.measure(setting, backend, stage, seed) for stage in reference.stages]
    stages = [
        asdict(setting)
        | {"stage": name, "iteration": step.iteration, "beta": step.beta, "gamma": step.gamma}
        | errors
        for (name, step, *_), errors in zip(reference.stages, measured, strict=True)
    ]
    size = reference.circuit_size(setting, backend)
    cost = setting.shots and setting.shots * size["two_qubit_gates"]
    fitting = setting.stand_in(seed) if setting.backend == "aer" else backend
    outcome, trace = reference.refit(fitting)
    row = asdict(setting) | result.worst_of(measured) | size | {"cost": cost} | outcome
    return row, stages, trace
