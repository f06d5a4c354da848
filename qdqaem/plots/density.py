"""One column: its histogram under the components' densities."""

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from qdqaem.arrays import Array
from qdqaem.plots.canvas import component_colours

_MOST_IN_LEGEND = 10
# Each component gets its own stretch of the grid, so that a narrow one is not missed.
_DEVIATIONS = np.linspace(-4, 4, 81)[:, None]


def draw_histogram(ax: Axes, column: Array, weight: Array | None) -> None:
    """Draw the density of the cells (N,) that are not missing."""
    weight = np.ones(len(column)) if weight is None else weight
    kept = ~np.isnan(column) & (weight > 0)
    distinct = np.unique(column[kept])
    if len(distinct) > 1:
        count = int(np.clip(2.5 * np.sqrt(max(kept.sum(), weight[kept].sum())), 10, 120))
        # Bins are whole multiples of the data's resolution; others would show a false comb.
        span = float(np.ptp(distinct))
        resolution = max(float(np.diff(distinct).min()), span / 1e6)
        width = resolution * np.ceil(span / count / resolution)
        edges = np.unique(distinct[0] - resolution / 2 + width * np.arange(span // width + 3))
        heights, _ = np.histogram(column[kept], edges, weights=weight[kept], density=True)
        ax.stairs(heights, edges, fill=True, color="0.85", label="data")
    ax.set_ylabel("density")


def draw_gaussians(ax: Axes, weights: Array, means: Array, deviations: Array) -> None:
    """Draw each weighted density, and their sum. The arguments are (K,)."""
    grid = np.unique(means + deviations * _DEVIATIONS)
    _draw_curves(ax, grid, weights * stats.norm.pdf(grid[:, None], means, deviations))


def draw_poissons(ax: Axes, weights: Array, rates: Array) -> None:
    """Draw each weighted probability function, and their sum. The arguments are (K,)."""
    grid = np.unique(np.rint(rates + np.sqrt(rates + 1) * _DEVIATIONS).clip(0))
    _draw_curves(ax, grid, weights * stats.poisson.pmf(grid[:, None], rates))


def _draw_curves(ax: Axes, grid: Array, densities: Array) -> None:
    n_components = densities.shape[1]
    for k, colour in enumerate(component_colours(n_components)):
        label = f"component {k}" if n_components <= _MOST_IN_LEGEND else None
        ax.plot(grid, densities[:, k], color=colour, label=label)
    ax.plot(grid, densities.sum(axis=1), "k--", linewidth=1, label="mixture")
    ax.legend(loc="upper right")
