"""A fitted mixture over its data."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import component_covariances
from qdqaem.estimators.gaussian import GaussianMixture
from qdqaem.estimators.inputs import as_array, as_sample_weight
from qdqaem.plots.canvas import LITERAL, axes_or_new, component_colours, shortened
from qdqaem.plots.ellipses import draw_ellipses
from qdqaem.plots.projection import separating_plane

#: A scatter plot shows a random choice of this many rows at most.
MOST_POINTS = 10_000
_MOST_IN_LEGEND = 10


def plot_mixture(
    model: BaseMixture,
    X: ArrayLike,
    *,
    columns: Sequence[str | int] | None = None,
    sample_weight: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a Gaussian mixture over the data. For the other families, see `plot_profiles`.

    One column gives a histogram with the density, two give the points with each component's 95 %
    ellipse, and more are projected onto the plane that best separates the components. Points take
    their label's colour; those with a missing cell are crosses at their imputed place.

    Args:
        model: A fitted `GaussianMixture`.
        X: (N, D), with the model's columns. At most 10,000 rows are drawn as points.
        columns: The columns to show, by name or index from 0. By default, all.
        sample_weight: (N,), weights for the histogram. Rows of weight 0 are not drawn.
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes.
    """
    check_is_fitted(model)
    if not isinstance(model, GaussianMixture):
        raise InputError("only a GaussianMixture has ellipses; use plot_profiles for this model")
    all_names = model._column_names()
    shown = _indices(columns, all_names)
    names = [shortened(all_names[index]) for index in shown]
    values = as_array(model, X, reset=False)
    weight = as_sample_weight(sample_weight, len(values))
    parameters = model._parameters()
    weights, means = parameters["weights"], parameters["means"][:, shown]
    covariances = component_covariances(model)[:, shown]
    if covariances.ndim == 3:
        covariances = covariances[:, :, shown]
    ax = axes_or_new(ax)
    if len(shown) == 1:
        _draw_histogram(ax, values[:, shown[0]], weight)
        _draw_density(ax, weights, means.ravel(), np.sqrt(covariances.ravel()))
        ax.set_xlabel(names[0], **LITERAL)
        return ax

    rows = np.arange(len(values)) if weight is None else np.flatnonzero(weight)
    rows = np.random.default_rng(0).permutation(rows)[:MOST_POINTS]
    sample = _with_names(model, values[rows])
    points, plane = model.impute(sample)[:, shown], np.eye(2)
    if len(shown) > 2:
        plane = separating_plane(points, weights, means, covariances)
        centre = weights @ means
        points, means = points - centre, means - centre
        loadings = np.abs(plane.T) * points.std(axis=0)
        names = [_direction_name(axis, loadings[axis], names) for axis in (0, 1)]
    colours = component_colours(len(weights))[model.predict(sample)]
    _draw_points(ax, points @ plane, colours, np.isnan(values[rows][:, shown]).any(axis=1))
    scaled = covariances @ plane if covariances.ndim == 3 else covariances[:, :, None] * plane
    draw_ellipses(ax, means @ plane, plane.T @ scaled)
    ax.set_xlabel(names[0], **LITERAL)
    ax.set_ylabel(names[1], **LITERAL)
    return ax


def _indices(columns: Sequence[str | int] | None, names: list[str]) -> list[int]:
    if columns is None:
        return list(range(len(names)))
    wanted = [columns] if isinstance(columns, str | int) else list(columns)
    known = {key: index for index, name in enumerate(names) for key in (name, index)}
    if not wanted or any(column not in known for column in wanted):
        raise InputError(
            f"columns is {wanted!r}; give the model's column names or indices below {len(names)}"
        )
    return [known[column] for column in wanted]


def _with_names(model: BaseMixture, values: Array) -> ArrayLike:
    """Rows in the form that the model was fitted to, so that scikit-learn does not warn."""
    if not hasattr(model, "feature_names_in_"):
        return values
    import pandas as pd

    return pd.DataFrame(values, columns=model.feature_names_in_)


def _direction_name(axis: int, loadings: Array, names: list[str]) -> str:
    return f"direction {axis + 1} (most of all {names[int(loadings.argmax())]})"


def _draw_points(ax: Axes, points: Array, colours: Array, imputed: np.ndarray) -> None:
    size = float(np.clip(6000 / len(points), 3, 22))
    ax.scatter(*points[~imputed].T, s=size, c=colours[~imputed], alpha=0.6, linewidths=0)
    if imputed.any():
        crosses = points[imputed].T
        ax.scatter(*crosses, s=size, c=colours[imputed], marker="x", label="imputed")
        ax.legend(loc="upper right")


def _draw_histogram(ax: Axes, column: Array, weight: Array | None) -> None:
    weight = np.ones(len(column)) if weight is None else weight
    kept = ~np.isnan(column) & (weight > 0)
    distinct = np.unique(column[kept])
    if len(distinct) > 1:
        count = int(np.clip(2.5 * np.sqrt(max(kept.sum(), weight[kept].sum())), 10, 120))
        # Bins are whole multiples of the data's resolution; others would show a false comb.
        span, resolution = float(np.ptp(distinct)), float(np.diff(distinct).min())
        resolution = max(resolution, span / 1e6)
        width = resolution * np.ceil(span / count / resolution)
        edges = distinct[0] - resolution / 2 + width * np.arange(span // width + 3)
        heights, _ = np.histogram(column[kept], edges, weights=weight[kept], density=True)
        ax.stairs(heights, edges, fill=True, color="0.85", label="data")
    ax.set_ylabel("density")


def _draw_density(ax: Axes, weights: Array, means: Array, deviations: Array) -> None:
    # Each component gets its own stretch of the grid, so that a narrow one is not missed.
    grid = np.unique(means + deviations * np.linspace(-4, 4, 81)[:, None])
    distances = (grid[:, None] - means) / deviations
    densities = weights * np.exp(-(distances**2) / 2) / (deviations * np.sqrt(2 * np.pi))
    for k, colour in enumerate(component_colours(len(weights))):
        label = f"component {k}" if len(weights) <= _MOST_IN_LEGEND else None
        ax.plot(grid, densities[:, k], color=colour, label=label)
    ax.plot(grid, densities.sum(axis=1), "k--", linewidth=1, label="mixture")
    ax.legend(loc="upper right")
