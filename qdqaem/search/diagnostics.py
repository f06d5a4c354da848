"""Reasons to doubt the returned fit as a clustering, from the other fits that the search saw."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from qdqaem.annealing import Run, anneal
from qdqaem.arrays import Array
from qdqaem.data.rows import MemoryRows
from qdqaem.families.base import Parameters
from qdqaem.search.starts import from_responsibilities
from qdqaem.search.subproblem import Subproblem
from qdqaem.search.task import SAMPLE_ROWS

# Labels with a lower adjusted Rand index tell another story about the table.
_VERY_DIFFERENT = 0.6
# With a higher one, a fit would not change the user's conclusions.
_SAME_LABELS = 0.9
# A component with fewer rows may share a value by chance.
_LEAST_TIED_ROWS = 10
_MOST_TRIALS = 3
_TRIAL_ITERATIONS = 8


def rival_optimum(
    subproblem: Subproblem, best: Run, others: Iterable[Run]
) -> dict[str, Any] | None:
    """Of the optima nearly as likely as `best`, the one whose labels differ most, if they do."""
    chance = _chance_lead(subproblem, best)
    close = [run for run in others if best.objective - run.objective < chance]
    if not close:
        return None
    labels = _labels(subproblem, best.parameters)
    rivals = [
        (adjusted_rand_index(labels, _labels(subproblem, run.parameters), subproblem.chances), at)
        for at, run in enumerate(close)
    ]
    agreement, at = min(rivals)
    if agreement >= _VERY_DIFFERENT:
        return None
    return {
        "gap": round(max(best.objective - close[at].objective, 0.0), 3),
        "chance_gap": round(chance, 3),
        "agreement": round(agreement, 3),
        "count": sum(index < _VERY_DIFFERENT for index, _ in rivals),
    }


def collapsed_on_ties(
    subproblem: Subproblem, best: Run, flawed: Iterable[Run]
) -> dict[str, Any] | None:
    """A fit that was rejected for collapsing onto tied values, although it is really likelier.

    A collapsed component has an arbitrarily high density, so the likelihoods are compared after
    spreading each tied value evenly over its column's rounding step.
    """
    likelier = [run for run in flawed if run.objective > best.objective]
    if not likelier or "precisions_cholesky" not in best.parameters:
        return None
    labels, trials, to_beat = _labels(subproblem, best.parameters), 0, None
    for run in likelier:
        theirs = _labels(subproblem, run.parameters)
        columns = _tied_columns(subproblem, theirs)
        if not columns or adjusted_rand_index(labels, theirs, subproblem.chances) > _SAME_LABELS:
            continue
        if to_beat is None:
            rows = _dequantised(subproblem)
            to_beat = _refitted(subproblem, rows, best.parameters)
        lead = _refitted(subproblem, rows, run.parameters) - to_beat
        if lead > _chance_lead(subproblem, best):
            return {"lead": round(lead, 3), "columns": columns}
        if (trials := trials + 1) == _MOST_TRIALS:
            break
    return None


def adjusted_rand_index(labels: np.ndarray, others: np.ndarray, shares: Array) -> float:
    """The index's large-sample form, for rows whose weights `shares` add up to 1."""
    size = max(labels.max(), others.max()) + 1
    table = np.bincount(labels * size + others, shares, size * size).reshape(size, size)
    both, first, second = (np.square(part).sum() for part in (table, table.sum(1), table.sum(0)))
    most = (first + second) / 2 - first * second
    return float((both - first * second) / most) if most > 1e-12 else 1.0


def _chance_lead(subproblem: Subproblem, best: Run) -> float:
    """Two standard deviations of what p parameters gain by fitting noise, which is χ²(p) / 2."""
    return math.sqrt(2 * subproblem.family.n_parameters(best.parameters)) * subproblem.row_weight


def _labels(subproblem: Subproblem, parameters: Parameters) -> np.ndarray:
    return subproblem.energies(parameters).argmin(axis=1)


def _tied_columns(subproblem: Subproblem, labels: np.ndarray) -> list[int]:
    """The columns in which all the rows of a sizeable component have one value."""
    summary = subproblem.family.summary
    tied = np.zeros(len(summary.mean), dtype=bool)
    sizes = np.bincount(labels, subproblem.chances)
    for label in np.flatnonzero(sizes >= max(_LEAST_TIED_ROWS / summary.n_rows, 0.02)):
        values = subproblem.block.values[labels == label]
        tied |= np.fmin.reduce(values) == np.fmax.reduce(values)
    return np.flatnonzero(tied & ~summary.constant).tolist()


def _copies(subproblem: Subproblem) -> np.ndarray:
    """(N,), how many rows each distinct row stands for."""
    n_rows = min(subproblem.family.summary.n_rows, SAMPLE_ROWS)
    return np.maximum(np.rint(subproblem.chances * n_rows), 1).astype(np.intp)


def _dequantised(subproblem: Subproblem) -> MemoryRows:
    """The rows with uniform noise as wide as each column's typical step. Heavy rows are split."""
    copies = _copies(subproblem)
    values, rng = subproblem.block.values.repeat(copies, axis=0), np.random.default_rng(0)
    for column in values.T:
        gaps = np.diff(np.unique(column[~np.isnan(column)]))
        column += (np.median(gaps) if len(gaps) else 0.0) * rng.uniform(-0.5, 0.5, len(column))
    return MemoryRows(values, (subproblem.block.row_weights / copies).repeat(copies))


def _refitted(subproblem: Subproblem, rows: MemoryRows, parameters: Parameters) -> float:
    """The objective on the dequantised `rows`, a few iterations after the partition of a fit."""
    shares = subproblem.weights(subproblem.energies(parameters)).responsibilities
    shares = shares.repeat(_copies(subproblem), axis=0)
    start = from_responsibilities(subproblem.family, rows.whole, shares, parameters)
    problem = replace(subproblem.problem, rows=rows)
    return anneal(problem, start, max_iter=_TRIAL_ITERATIONS, tol=0.0).objective
