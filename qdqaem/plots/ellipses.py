"""Gaussian components in a plane."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from qdqaem.arrays import Array
from qdqaem.plots.canvas import component_colours

#: The share of a component's probability that its ellipse encloses.
COVERAGE = 0.95
_MOST_NUMBERED = 50


def draw_ellipses(ax: Axes, means: Array, covariances: Array) -> None:
    """Outline each component of means (K, 2) and covariances (K, 2, 2), and number its centre."""
    radius = np.sqrt(-2 * np.log(1 - COVERAGE))
    angles = np.linspace(0, 2 * np.pi, 181)
    circle = radius * np.stack([np.cos(angles), np.sin(angles)])
    halo = [withStroke(linewidth=3, foreground="white")]
    for k, colour in enumerate(component_colours(len(means))):
        # Through the correlations, since the two axes may differ by many orders of magnitude.
        scale = np.sqrt(np.maximum(np.diag(covariances[k]), np.finfo(float).tiny))
        variances, directions = np.linalg.eigh(covariances[k] / scale / scale[:, None])
        outline = (directions * np.sqrt(np.maximum(variances, 0))) @ circle
        ax.plot(*(means[k][:, None] + scale[:, None] * outline), color=colour, linewidth=1.5)
        if len(means) <= _MOST_NUMBERED:
            x, y = means[k]
            ax.text(x, y, str(k), ha="center", va="center", weight="bold", path_effects=halo)
