"""One column: its histogram under the components' densities."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import betaln, gammaln

from qdqaem.arrays import Array
from qdqaem.plots.canvas import component_colours
from qdqaem.plots.palette import GREY

_MOST_IN_LEGEND = 10
_AS_GOOD_AS_NORMAL = 1e15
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


def draw_densities(
    ax: Axes,
    weights: Array,
    means: Array,
    scales: Array,
    tails: Array,
    used: np.ndarray,
    noise: tuple[float, ...] | None,
) -> None:
    """Draw the weighted density of each Gaussian or t component in `used`, and their sum.

    The other arrays are (K,). `noise` is the weight and the bounds of a uniform component.
    """
    grid = (means + scales * _DEVIATIONS)[:, used]
    if (noise is not None or np.isfinite(tails).any()) and ax.has_data():
        grid = np.append(grid, np.linspace(ax.dataLim.x0, ax.dataLim.x1, 200))
    grid = np.unique(grid)
    densities = weights * _standard_density((grid[:, None] - means) / scales, tails) / scales
    background = 0.0 if noise is None else noise[0] / (noise[2] - noise[1])
    if noise is not None:
        ax.plot(noise[1:], [background] * 2, color=GREY, label="noise")
    _draw_curves(ax, grid, densities, used, background)


def draw_counts(ax: Axes, weights: Array, rates: Array) -> None:
    """Draw each weighted Poisson probability function, and their sum."""
    grid = np.unique(np.rint(rates + np.sqrt(rates + 1) * _DEVIATIONS).clip(0))[:, None]
    chances = np.exp(grid * np.log(rates) - rates - gammaln(grid + 1))
    _draw_curves(ax, grid[:, 0], weights * chances, np.arange(len(weights)))


def _standard_density(z: Array, tails: Array) -> Array:
    """Student's density with (K,) degrees of freedom, which is the normal one at infinity."""
    # Not from scipy.stats, which takes longer to import than the report takes to draw.
    degrees = np.minimum(tails, _AS_GOOD_AS_NORMAL)
    with np.errstate(over="ignore"):
        falloff = (degrees + 1) / 2 * np.log1p(z**2 / degrees)
    return np.exp(-falloff - betaln(degrees / 2, 0.5)) / np.sqrt(degrees)


def _draw_curves(
    ax: Axes, grid: Array, densities: Array, used: np.ndarray, background: float = 0.0
) -> None:
    colours = component_colours(densities.shape[1])
    for k in used:
        label = f"component {k}" if len(used) <= _MOST_IN_LEGEND else None
        ax.plot(grid, densities[:, k], color=colours[k], label=label)
    ax.plot(grid, densities.sum(axis=1) + background, "k--", linewidth=1, label="mixture")
    ax.legend(loc="upper right")
