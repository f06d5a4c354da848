"""A table without its isolated rows, for the families that expect outliers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qdqaem.data.rows import Block, MemoryRows, Rows
from qdqaem.data.summary import Summary, summarise

_SAMPLE_ROWS, _NEIGHBOURS, _PROBES = 2000, 5, 200
_LEAST_SCATTERED = 8


class Inliers(NamedTuple):
    """What starts and priors are made from, so that one wild value cannot spoil them.

    Attributes:
        block: A sample, less the rows around which the table is hardly denser than uniform noise.
        summary: The table's, with the means and variances of `block`.
        has_background: Whether rows lie scattered even over the emptiest parts of the table's box.
    """

    block: Block
    summary: Summary
    has_background: bool

    @property
    def isolated_share(self) -> float:
        """The share of the table's weight that was left out."""
        return float(1 - self.block.row_weights.sum() / self.summary.total_weight)

    def or_all(self, block: Block, n_components: int) -> Block:
        """The inliers, or `block` if they are too few to start so many components from."""
        return self.block if len(self.block.values) >= n_components else block


def find_inliers(rows: Rows, summary: Summary) -> Inliers:
    sample = rows.sample(_SAMPLE_ROWS, np.random.default_rng(0)).whole
    shares = sample.row_weights / sample.row_weights.sum()
    kept, has_background = _in_dense_places(sample.values, shares, summary)
    inliers = MemoryRows(sample.values[kept], shares[kept] * summary.total_weight)
    own = summarise(inliers)
    varies = own.minimum < own.maximum
    mean = np.where(varies, own.mean, summary.mean)
    variance = np.where(varies, own.variance, summary.variance)
    return Inliers(inliers.whole, replace(summary, mean=mean, variance=variance), has_background)


def _in_dense_places(
    values: np.ndarray, shares: np.ndarray, summary: Summary
) -> tuple[np.ndarray, bool]:
    """Which rows are inliers, and whether the others amount to a background."""
    from scipy.spatial import KDTree

    varies = ~summary.constant
    if len(values) <= 4 * _NEIGHBOURS or not varies.any():
        return np.ones(len(values), dtype=bool), False
    widths = (summary.maximum - summary.minimum)[varies]
    points = np.nan_to_num((values - summary.mean)[:, varies] / widths)
    tree = KDTree(points)
    distances, neighbours = tree.query(points, _NEIGHBOURS + 1)
    radii, half = distances[:, -1] + 1e-300, len(widths) / 2
    log_balls = half * math.log(math.pi) - math.lgamma(half + 1) + 2 * half * np.log(radii)
    dense = np.log(shares[neighbours].sum(axis=1) / 2) > log_balls
    # In many columns every ball is larger than the box, so the closest rows always stay.
    close = np.quantile(radii, 0.25)
    # A cluster's tail does not reach the emptiest quarter of the box, but uniform noise does.
    corner = (summary.minimum - summary.mean)[varies] / widths
    probes = corner + np.random.default_rng(0).random((_PROBES, len(widths)))
    empty = np.quantile(tree.query(probes, _NEIGHBOURS)[0][:, -1], 0.75)
    scattered = np.count_nonzero(radii > max(empty, 2 * close))
    return dense | (radii <= 1.5 * close), bool(
        scattered >= max(_LEAST_SCATTERED, len(values) / 400)
    )
