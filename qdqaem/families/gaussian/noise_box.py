"""The box on which the noise is uniform. The wider it is, the farther out a row must lie."""

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Rows
from qdqaem.families.gaussian.geometry import rounding_steps
from qdqaem.families.gaussian.inliers import Inliers

# How many of the ordinary rows' standard deviations the box reaches from their mean.
_REACH = 5.0


def noise_box(rows: Rows, inliers: Inliers) -> Array:
    """(2, D), the lower and upper bounds.

    A background of scattered rows shows where the noise ends. Without one, the bounding box hugs
    the clusters, and the noise would be as dense as their outer rows and take them.
    """
    summary = inliers.summary
    margin = np.where(summary.constant, 0.0, rounding_steps(rows, summary) / 2)
    reach = 0.0 if inliers.has_background else _REACH * np.sqrt(summary.variance)
    lower = np.minimum(summary.minimum - margin, summary.mean - reach)
    return np.array([lower, np.maximum(summary.maximum + margin, summary.mean + reach)])
