"""Which points share a circuit, and how a fit's shots are shared out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qdqaem.arrays import Array
from qdqaem.execution.cost import JOB_OVERHEAD_SECONDS, Budget, Cost

# A point gets at most this many times the shots asked for, on top of them.
_MAX_EXTRA = 7
# Below this an E step would be nearly all overhead, so fewer steps run instead.
_LEAST_STEP_SECONDS = 1.5 * JOB_OVERHEAD_SECONDS
_LEAST_STEP_SHOTS = 4096
# This share of a step's time is held back, since the service stops a job at the end of the budget.
_RESERVE = 0.2
# A simulator has no device time to go by.
_SIMULATED_STEP_SHOTS, _SIMULATED_ROW_SHOTS = 2**19, 2**14


@dataclass(frozen=True, eq=False)
class Groups:
    """Points that share a circuit.

    Attributes:
        of_point: (N,), each point's group.
        angles: (G, P), the mean angles of each group.
    """

    of_point: np.ndarray
    angles: Array


def group_points(angles: Array, tolerance: float) -> Groups:
    """Group the rows of (N, P) angles so that in a group no angle varies by more than `tolerance`.

    The largest groups come first, since spare patches go to the first ones.
    """
    cells = np.round(angles / tolerance) if tolerance else angles
    _, labels, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    sums = np.zeros((len(sizes), angles.shape[1]))
    np.add.at(sums, labels, angles)
    order = np.argsort(-sizes, kind="stable")
    return Groups(np.argsort(order)[labels], (sums / sizes[:, None])[order])


def extra_runs(of_point: np.ndarray, kept: Array, min_kept: int) -> np.ndarray:
    """Return how many times over, (G,), to repeat each group so that its points keep `min_kept`.

    Args:
        of_point: (N,), each point's group.
        kept: (N,), the shots that each point has kept, weighted by the last data factor.
        min_kept: The number that each should reach.
    """
    fewest = np.full(of_point.max() + 1, np.inf)
    np.minimum.at(fewest, of_point, kept)
    return np.clip(np.ceil(min_kept / np.maximum(fewest, 1e-3)) - 1, 0, _MAX_EXTRA).astype(np.int64)


def best_runs(variances: Array, total: int) -> np.ndarray:
    """Share `total` runs among G groups, at least one each, to minimise Σ variance / runs."""
    runs = np.ones(len(variances), dtype=np.int64)
    for _ in range(total - len(runs)):
        runs[np.argmax(variances / (runs * (runs + 1)))] += 1
    return runs


def steps_on_circuits(schedule: Iterable[tuple[float, float]], *, hand_over: bool) -> list[bool]:
    """Say for each step with Γ > 0 whether a budget is spent on it.

    The quantum correction falls as Γ² and the noise does not. So circuits run while Γ is at least
    half of its largest value, and for at least half of the steps.
    """
    gammas = [gamma for _, gamma in schedule if gamma > 0]
    strong = [index for index, gamma in enumerate(gammas) if gamma > 0.4999 * max(gammas)]
    count = max(math.ceil(len(gammas) / 2), max(strong, default=-1) + 1)
    return [index < count or not hand_over for index in range(len(gammas))]


def step_allowance(
    budget: Budget, spent: Cost, steps_left: int, simulated_rows: int | None, overrun: float = 1.0
) -> Budget:
    """Return the next E step's equal share of what is left of a budget.

    `simulated_rows` is the size of the table if the step takes no device time, and else None.
    `overrun` is how many times their estimates jobs have been taking.
    """
    shots, seconds = budget.left(spent)
    shots = max(shots / steps_left, min(shots, _LEAST_STEP_SHOTS))
    if simulated_rows is not None:
        usual = min(_SIMULATED_STEP_SHOTS, _SIMULATED_ROW_SHOTS * simulated_rows)
        return Budget(int(usual if math.isinf(shots) else shots), None)
    seconds /= overrun
    seconds = max(seconds / (steps_left + _RESERVE), min(seconds, _LEAST_STEP_SECONDS))
    return Budget(None if math.isinf(shots) else int(shots), seconds)
