"""What all runs together would take from a device, and the consent to pay for them."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Mapping
from dataclasses import replace
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.estimators.base import BaseMixture, task_and_start
from qdqaem.messages import counted, quoted
from qdqaem.mixers import mixer_matrix
from qdqaem.schedules import annealed_steps

if TYPE_CHECKING:
    from qdqaem import CostEstimate

# A study may be resumed with other values of these.
_UNRECORDED = ("device", "instance", "mode", "confirmed", "seed", "max_shots", "max_device_seconds")
_TOTALS = ("e_steps", "circuits", "shots", "jobs", "device_seconds")


def total_cost(
    model: BaseMixture, X: ArrayLike, sample_weight: ArrayLike | None, n_runs: int
) -> CostEstimate:
    """The estimate for `n_runs` runs that each cost as much as this one. Nothing is submitted."""
    backend: Any = model.backend
    energies, steps, mixer = _first_step(model, X, sample_weight)
    one = backend.estimate(energies, steps, mixer=mixer)
    return replace(one, **{name: n_runs * getattr(one, name) for name in _TOTALS})


def approved(backend: Any, model: BaseMixture, X: ArrayLike, weight: ArrayLike | None) -> Any:
    """A copy of a real device's backend that may be charged, with `model` as its first run.

    Its checkpoints get a folder. Left to itself, it would give runs from equal starts one file.
    """
    settings = backend.get_params()
    if (checkpoint := settings["checkpoint"]) is None:
        energies, steps, mixer = _first_step(model, X, weight)
        plain = {k: v for k, v in settings.items() if isinstance(v, str | Number)}
        recorded = sorted(item for item in plain.items() if item[0] not in _UNRECORDED)
        level = f"{np.abs(energies[np.isfinite(energies)]).mean():.6g}"
        identity = repr((energies.shape, level, steps, mixer.tolist(), recorded))
        digest = hashlib.sha256(identity.encode()).hexdigest()[:12]
        checkpoint = Path(f"qdqaem-rates-{digest}", "run.json")
    return copy.deepcopy(backend).set_params(confirmed=True, checkpoint=checkpoint)


def cost_text(costs: Mapping[str, CostEstimate], n_runs: int) -> str:
    """Each estimator's share of the cost, who pays for it, and the total."""
    parts = []
    for name, cost in costs.items():
        text = (
            f"{counted(n_runs, 'run')} of {quoted(name)} would take about "
            f"{cost.device_seconds:,.0f} s on {cost.backend}"
        )
        if cost.instance is not None:
            limit = f", {cost.plan_left} left" if cost.plan_left else ""
            text += f", charged to instance {cost.instance!r} ({cost.plan} plan{limit})"
        parts.append(text)
    if len(costs) > 1:
        parts.append(f"that is {sum(cost.device_seconds for cost in costs.values()):,.0f} s in all")
    return ", and ".join(parts)


def _first_step(
    model: BaseMixture, X: ArrayLike, sample_weight: ArrayLike | None
) -> tuple[Array, list[tuple[float, float]], Array]:
    """The energies at the start, the annealed steps and the mixer's matrix."""
    task, start = task_and_start(model, X, sample_weight)
    mixer = mixer_matrix(task.problem.mixer, task.n_components)
    return task.problem.energies(start), annealed_steps(task.schedule, task.max_iter), mixer
