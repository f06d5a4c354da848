"""What a comparison found, and what follows from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from qdqaem.arrays import Array

Row: TypeAlias = Mapping[str, Any]

# A setting is within the tolerance if all of these are.
_JUDGED = ("mean_tv_error", "mixing_error", "means_error", "covariance_error")
# Smaller errors are mostly the exact backend's own.
_NEGLIGIBLE = 1e-9
# The order is that of many steps, so it is fitted to the largest counts.
_FITTED_COUNTS = 3


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`. `pandas.DataFrame(result.rows)` is a tidy table.

    Attributes:
        rows: A dict for each setting: `backend`, `steps`, `order` and `shots`, then its errors at
            the worst stage, its cost and its whole fit. What does not apply is None.
        stage_rows: A dict for each setting and `stage` ("start", "middle" or "end"), with the
            stage's `iteration`, `beta` and `gamma` and the errors there.
        traces: For each of `rows`, G at each iteration of its whole fit.
        recommendation: The cheapest row on Aer within `tolerance`, or None if there is none.
        device_recommendation: The same among the fake device's rows.
        convergence_orders: For each order of the formula, p in error ∝ steps^-p as fitted, or
            None without two step counts to fit it to.
        tolerance: The bound on a row's `largest_error`.
        n_components: K.
        n_samples: The rows of the table.
        n_samples_used: Those that were used, which are a random sample if they are fewer.
    """

    rows: Sequence[Row] = field(repr=False)
    stage_rows: Sequence[Row] = field(repr=False)
    traces: Sequence[Array] = field(repr=False)
    recommendation: Row | None
    device_recommendation: Row | None
    convergence_orders: Mapping[int, float | None]
    tolerance: float
    n_components: int
    n_samples: int
    n_samples_used: int


def worst_of(stages: Sequence[Row]) -> dict[str, Any]:
    """One setting's measurements at its stages, as one."""
    # The least time is the one without the first call's compilation.
    picks = dict.fromkeys(stages[0], max) | {"kept_share": min, "seconds": min}
    worst: dict[str, Any] = {
        name: pick((stage[name] for stage in stages if stage[name] is not None), default=None)
        for name, pick in picks.items()
    }
    return {"largest_error": max(worst[name] for name in _JUDGED), **worst}


def candidates(rows: Iterable[Row], backend: str | None) -> list[Row]:
    """A backend's rows with shots, or without if it has no others."""
    own = [row for row in rows if row["backend"] == backend]
    return [row for row in own if row["shots"]] or own


def cheapest(rows: Iterable[Row], tolerance: float) -> Row | None:
    """Of the rows within the tolerance, the one that runs the fewest two-qubit gates a point."""
    return min(
        (row for row in rows if row["largest_error"] <= tolerance),
        key=lambda row: (row["cost"] or row["two_qubit_gates"], row["largest_error"]),
        default=None,
    )


def convergence_order(rows: Iterable[Row]) -> float | None:
    """Minus the slope of the Trotter error against the steps on log axes, for rows in order."""
    usable = [row for row in rows if row["trotter_error"] > _NEGLIGIBLE][-_FITTED_COUNTS:]
    if len(usable) < 2:
        return None
    steps, errors = np.log([(row["steps"], row["trotter_error"]) for row in usable]).T
    return -float(np.polyfit(steps, errors, 1)[0])
