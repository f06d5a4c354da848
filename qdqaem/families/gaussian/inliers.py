"""A table without its isolated rows, for the families that expect outliers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qdqaem.data.rows import Block, MemoryRows, Rows
from qdqaem.data.summary import Summary, summarise

_SAMPLE_ROWS, _NEIGHBOURS = 2000, 5


class Inliers(NamedTuple):
    """What starts and priors are made from, so that one wild value cannot spoil them.

    Attributes:
        block: A sample, less the rows around which the table is hardly denser than uniform noise.
        summary: The table's, with the means and variances of `block`.
    """

    block: Block
    summary: Summary

    def or_all(self, block: Block, n_components: int) -> Block:
        """The inliers, or `block` if they are too few to start so many components from."""
        return self.block if len(self.block.values) >= n_components else block


def find_inliers(rows: Rows, summary: Summary) -> Inliers:
    sample = rows.sample(_SAMPLE_ROWS, np.random.default_rng(0)).whole
    shares = sample.row_weights / sample.row_weights.sum()
    kept = _in_dense_places(sample.values, shares, summary)
    inliers = MemoryRows(sample.values[kept], shares[kept] * summary.total_weight)
    own = summarise(inliers)
    varies = own.minimum < own.maximum
    mean = np.where(varies, own.mean, summary.mean)
    variance = np.where(varies, own.variance, summary.variance)
    return Inliers(inliers.whole, replace(summary, mean=mean, variance=variance))


def _in_dense_places(values: np.ndarray, shares: np.ndarray, summary: Summary) -> np.ndarray:
    from scipy.spatial import KDTree

    varies = ~summary.constant
    if len(values) <= 4 * _NEIGHBOURS:
        return np.ones(len(values), dtype=bool)
    widths = (summary.maximum - summary.minimum)[varies]
    points = np.nan_to_num((values - summary.mean)[:, varies] / widths)
    distances, neighbours = KDTree(points).query(points, _NEIGHBOURS + 1)
    radii, half = distances[:, -1] + 1e-300, len(widths) / 2
    log_balls = half * math.log(math.pi) - math.lgamma(half + 1) + 2 * half * np.log(radii)
    dense = np.log(shares[neighbours].sum(axis=1) / 2) > log_balls
    # In many columns every ball is larger than the box, so the closest rows always stay.
    return dense | (radii <= 1.5 * np.quantile(radii, 0.25))
