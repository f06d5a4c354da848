"""What a comparison is about: the estimator, its schedules and the rows."""

import logging
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.evolution import MAX_STATES
from qdqaem.errors import InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import describe, model_input
from qdqaem.estimators.gaussian import GaussianMixture
from qdqaem.estimators.inputs import as_array, as_sample_weight
from qdqaem.estimators.presentation import title
from qdqaem.mixers import Mixer
from qdqaem.schedules import Schedule, ScheduleLike, annealed_steps, resolve_schedule
from qdqaem.studies.variants import variant
from qdqaem.validation import check_integer, check_number, refusal

logger = logging.getLogger(__name__)


def given_estimator(
    given: Any, schedule: ScheduleLike, mixer: Mixer | None, random_state: Any
) -> BaseMixture:
    """A copy of the user's estimator, or K Gaussians, that makes one quiet and seeded run."""
    if hasattr(given, "fit") and not isinstance(given, BaseMixture):
        raise InputError(f"{given!r} is not one of qdqaem's estimators; give one of those, or K")
    # Plain iterations keep the fits' traces side by side.
    model = given if isinstance(given, BaseMixture) else GaussianMixture(given, accelerate=False)
    noise = bool(getattr(model, "noise", False))
    if (size := check_integer("K", model.n_components, 2 - noise)) + noise > MAX_STATES:
        raise InputError(f"K is {size}; circuits carry at most {MAX_STATES - noise} components")
    named = {"schedule": schedule, "mixer": mixer}.items()
    changes: dict[str, Any] = {name: value for name, value in named if value is not None}
    if model.random_state is None:
        changes["random_state"] = np.random.default_rng() if random_state is None else random_state
    return variant(model, n_init=1, warm_start=False, callback=None, verbose=0, **changes)


def swept_schedules(model: BaseMixture, gammas: Any) -> dict[float, Schedule]:
    """The model's schedule under its largest Γ, or a scaled one under each of `gammas`."""
    max_iter = check_integer("max_iter", model.max_iter, 0)
    steps = annealed_steps(resolve_schedule(model.algorithm, model.schedule, max_iter), max_iter)
    if not (peak := max((gamma for _, gamma in steps), default=0.0)):
        remedy = "raise gamma" if model.algorithm == "dqaem" else "use algorithm 'dqaem'"
        raise InputError(f"the schedule has no Γ above 0, so no circuit would run; {remedy}")
    if gammas is None:
        return {peak: Schedule(steps)}
    listed = [gammas] if isinstance(gammas, Real) else gammas
    if isinstance(listed, str) or not isinstance(listed, Iterable) or not (listed := list(listed)):
        raise refusal("gammas", f"is {gammas!r}; give a list of numbers above 0")
    values = (check_number("a value in gammas", value, positive=True) for value in listed)
    return {top: Schedule((beta, gamma / peak * top) for beta, gamma in steps) for top in values}


def sampled_table(
    model: BaseMixture, X: Any, sample_weight: Any, max_rows: int, rng: np.random.Generator
) -> tuple[Any, Array | None, int]:
    """At most `max_rows` of the rows that count, their weights, and how many there were."""
    reader = variant(model)
    values = np.asarray(as_array(reader, X, reset=True))
    if (weight := as_sample_weight(sample_weight, len(values))) is not None:
        values, weight = values[weight > 0], weight[weight > 0]
    if (n_samples := len(values)) > check_integer("max_rows", max_rows, model.n_components):
        logger.info("comparing on a random sample of %d of the %d rows", max_rows, n_samples)
        chosen = np.sort(rng.choice(n_samples, max_rows, replace=False))
        values, weight = values[chosen], None if weight is None else weight[chosen]
    return model_input(reader, values), weight, n_samples


def model_text(fitted: BaseMixture) -> str:
    """What the components are, such as "Gaussians with tied covariances"."""
    description = describe(fitted)
    family, _ = description.clusters
    name = f"{title(family)} components".replace("Gaussian components", "Gaussians")
    details = []
    if (kind := getattr(fitted, "covariance_type", "full")) != "full":
        details.append(f"{kind} covariances")
    if fixed := getattr(family, "fixed", None):
        details.append(f"fixed {' and '.join(sorted(fixed))}")
    if description.noise_weight is not None:
        details.append("a noise component")
    return f"{name} with {' and '.join(details)}" if details else name
