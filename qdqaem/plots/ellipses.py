"""Gaussian and t components in a plane."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from scipy.special import exprel

from qdqaem.arrays import Array
from qdqaem.plots.canvas import component_colours

#: The share of a component's probability that its ellipse encloses.
COVERAGE = 0.95
_MOST_NUMBERED = 50


def draw_ellipses(
    ax: Axes,
    means: Array,
    covariances: Array,
    tails: Array | None = None,
    chosen: Iterable[int] | None = None,
) -> None:
    """Outline each component of means (K, 2) and covariances (K, 2, 2), and number its centre.

    `tails` (K,) are the degrees of freedom of t components. `chosen` are those to draw.
    """
    degrees = np.full(len(means), np.inf) if tails is None else tails
    gaussian = -2 * np.log(1 - COVERAGE)
    radii = np.sqrt(gaussian * exprel(gaussian / degrees))
    angles = np.linspace(0, 2 * np.pi, 181)
    circle = np.stack([np.cos(angles), np.sin(angles)])
    halo = [withStroke(linewidth=3, foreground="white")]
    colours = component_colours(len(means))
    for k in range(len(means)) if chosen is None else chosen:
        # Through the correlations, since the two axes may differ by many orders of magnitude.
        scale = np.sqrt(np.maximum(np.diag(covariances[k]), np.finfo(float).tiny))
        variances, directions = np.linalg.eigh(covariances[k] / scale / scale[:, None])
        outline = (directions * np.sqrt(np.maximum(variances, 0))) @ circle * radii[k]
        ax.plot(*(means[k][:, None] + scale[:, None] * outline), color=colours[k], linewidth=1.5)
        if len(means) <= _MOST_NUMBERED:
            x, y = means[k]
            ax.text(x, y, str(k), ha="center", va="center", weight="bold", path_effects=halo)
