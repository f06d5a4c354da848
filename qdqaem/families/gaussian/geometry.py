"""The scales of a table against which a covariance counts as too thin."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block, Rows, once_a_table
from qdqaem.data.summary import Summary

#: With the columns standardised, a variance below this has collapsed.
COLLAPSED = 1e-5
_RELATIVE_FLOOR = 1e-10
# Past this many columns, correlations are computed only for a structure that has them.
_CHEAP_COLUMNS = 200
_STEP_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class Geometry:
    """Everything here follows a change of units.

    Attributes:
        floor: (D,), the least variance that a component may have.
        directions: Standardised coordinates in which the table itself is not flat: (D, R) for a
            structure with correlations, else a scale factor (D,) that is 0 for a constant column.
        collinear: The columns that take part in a linear dependence.
    """

    floor: Array
    directions: Array
    collinear: tuple[int, ...]


@once_a_table
def measure_geometry(rows: Rows, summary: Summary, has_correlations: bool) -> Geometry:
    floor = _RELATIVE_FLOOR * _reference_variances(rows, summary)
    varies = ~summary.constant
    if not has_correlations and rows.shape[1] > _CHEAP_COLUMNS:
        return Geometry(floor, varies / summary.scale, ())
    variances, axes = np.linalg.eigh(_correlations(rows, summary)[np.ix_(varies, varies)])
    flat = variances < COLLAPSED
    directions = np.zeros((len(varies), np.count_nonzero(~flat)))
    directions[varies] = axes[:, ~flat] / summary.scale[varies, None]
    collinear = np.flatnonzero(varies)[(axes[:, flat] ** 2).sum(axis=1) > 1e-4]
    if summary.n_rows <= len(variances):
        # Too few rows always lie in a plane. That says nothing of the columns, and excuses nothing.
        directions, collinear = np.diag(1 / summary.scale)[:, varies], collinear[:0]
    return Geometry(
        floor,
        directions if has_correlations else varies / summary.scale,
        tuple(collinear.tolist()),
    )


@once_a_table
def rounding_steps(rows: Rows, summary: Summary) -> Array:
    """(D,), the step in which each column was recorded, or 0 if none of its values is repeated.

    It is the median, over the rows, of the distance to the nearest other value. So a few values
    off the grid, such as an imputed mean, do not hide the step. Nor is the gap beside a spike,
    such as the zeros of those who spent nothing, taken for it.
    """
    sample = rows.sample(_STEP_ROWS, np.random.default_rng(0)).whole
    steps = np.zeros(rows.shape[1])
    for d, column in enumerate(sample.values.T):
        observed = ~np.isnan(column)
        # Values that differ by the rounding of binary arithmetic count as one.
        grid = np.round((column[observed] - summary.mean[d]) / summary.scale[d], 10)
        values, places = np.unique(grid, return_inverse=True)
        if 1 < len(values) < max(len(grid), sample.row_weights[observed].sum()):
            steps[d] = _typical_gap(values, np.bincount(places, sample.row_weights[observed]))
    return steps * summary.scale


def _typical_gap(values: Array, weights: np.ndarray) -> float:
    """Of sorted, distinct values, each with the weight of its rows."""
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    # It takes three values to show a grid, so the two commonest count no more than the third.
    votes = np.minimum(weights, np.sort(weights)[-3:][0])
    nearest = np.minimum(gaps[:-1], gaps[1:])
    fine, median = np.quantile(nearest, [0.25, 0.5], weights=votes, method="inverted_cdf")
    # Further spikes cannot hide that a quarter of the rows were recorded far more finely.
    return float(fine if fine < median / 10 else median)


def _reference_variances(rows: Rows, summary: Summary) -> Array:
    """Each column's variance, unless outliers or far-apart clusters make it misleading.

    The typical gap between a column's values, times their number, is a width that neither inflates.
    """
    variances = summary.scale**2
    for column, values in enumerate(rows.sample(2000, np.random.default_rng(0)).values.T):
        gaps = np.diff(np.unique(values[~np.isnan(values)]))
        if len(gaps) > 2:
            generous = (100 * np.median(gaps) * len(gaps)) ** 2
            variances[column] = np.clip(generous, 1e-16 * variances[column], variances[column])
    return variances


def _correlations(rows: Rows, summary: Summary) -> Array:
    """Of the complete rows; the identity if missing cells leave too few of them to tell."""
    moments = rows.reduce(partial(_complete_moments, summary))
    n_columns = len(moments) - 2
    count, total_weight = moments[-1, -1], moments[0, 0]
    if summary.has_missing and count <= 3 * n_columns:
        return np.eye(n_columns)
    mean = moments[0, 1:-1] / total_weight
    return moments[1:-1, 1:-1] / total_weight - np.outer(mean, mean)


def _complete_moments(summary: Summary, block: Block) -> Array:
    """Weighted moments of (1, standardised row), and the number of rows in a last corner."""
    extended = np.ones((len(block.values), block.values.shape[1] + 1), order="F")
    extended[:, 1:] = (block.values - summary.mean) / summary.scale
    if summary.has_missing:
        extended[np.isnan(block.values).any(axis=1)] = 0.0
    moments = np.pad(block.weighted(extended).T @ extended, (0, 1))
    moments[-1, -1] = extended[:, 0].sum()
    return moments
