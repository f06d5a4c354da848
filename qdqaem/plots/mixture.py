"""A fitted mixture over its data."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import Description, describe, model_input
from qdqaem.estimators.inputs import as_array, as_sample_weight
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.poisson import PoissonFamily
from qdqaem.plots.canvas import LITERAL, axes_or_new, component_colours, shortened
from qdqaem.plots.density import draw_counts, draw_densities, draw_histogram
from qdqaem.plots.ellipses import draw_ellipses
from qdqaem.plots.palette import GREY
from qdqaem.plots.projection import separating_plane

#: A scatter plot shows a random choice of this many rows at most.
MOST_POINTS = 10_000


def plot_mixture(
    model: BaseMixture,
    X: ArrayLike,
    *,
    columns: Sequence[str | int] | None = None,
    sample_weight: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a Gaussian or t mixture, or one column of a Poisson mixture, over the data.

    One column gives a histogram with the density, two give the points with each component's 95 %
    ellipse, and more are projected onto the plane that best separates the components. Points take
    their label's colour; those with a missing cell are crosses at their imputed place. Noise rows
    are grey triangles.

    Args:
        model: A fitted mixture. For the other families, see `plot_profiles`.
        X: (N, D), with the model's columns. At most 10,000 rows are drawn as points.
        columns: The columns to show, by name or index from 0. By default, all.
        sample_weight: (N,), weights for the histogram. Rows of weight 0 are not drawn.
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes.
    """
    described = describe(model)
    shown = _indices(columns, described.columns)
    if not can_draw(described, len(shown)):
        raise InputError(
            "only Gaussian and t mixtures and single Poisson columns are drawn over their data; "
            "use plot_profiles for this model"
        )
    values = as_array(model, X, reset=False)
    weight = as_sample_weight(sample_weight, len(values))
    ax = axes_or_new(ax)
    if len(shown) > 1:
        rows = np.arange(len(values)) if weight is None else np.flatnonzero(weight)
        # Shuffled also when all are drawn, so that no component is painted over the others.
        drawn = np.random.default_rng(0).choice(rows, min(len(rows), MOST_POINTS), replace=False)
        _draw_plane(ax, model, values[drawn], shown)
        return ax
    (column,), parameters = shown, described.parameters
    draw_histogram(ax, values[:, column].astype(np.float64), weight)
    if isinstance(described.family, PoissonFamily):
        draw_counts(ax, parameters["weights"], parameters["rates"][:, column])
    else:
        weights, means, variances, tails = _marginals(described, shown)
        share = described.noise_weight
        noise = None if share is None else (share, *parameters["noise_bounds"][:, column])
        scales, used = np.sqrt(variances.ravel()), described.used
        draw_densities(ax, weights, means.ravel(), scales, tails, used, noise)
    ax.set_xlabel(shortened(described.columns[column]), **LITERAL)
    return ax


def can_draw(described: Description, n_columns: int) -> bool:
    """Whether `plot_mixture` can show this many of the model's columns."""
    family, _ = described.clusters
    counts = n_columns == 1 and isinstance(family, PoissonFamily)
    return counts or isinstance(family, GaussianFamily)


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


def _marginals(described: Description, shown: list[int]) -> tuple[Array, Array, Array, Array]:
    """The weights, means, covariances (matrices or diagonals) and tails over these columns."""
    family, parameters = described.clusters
    assert isinstance(family, GaussianFamily)
    covariances = family.covariances(parameters)[:, shown]
    if covariances.ndim == 3:
        covariances = covariances[:, :, shown]
    return (
        parameters["weights"],
        parameters["means"][:, shown],
        covariances,
        family.tails(parameters),
    )


def _draw_plane(ax: Axes, model: BaseMixture, rows: Array, shown: list[int]) -> None:
    described = describe(model)
    weights, means, covariances, tails = _marginals(described, shown)
    weights = weights / weights.sum()
    all_names, sample = described.columns, model_input(model, rows)
    names = [shortened(all_names[index]) for index in shown]
    points, plane = model.impute(sample)[:, shown], np.eye(2)
    if len(shown) > 2:
        plane = separating_plane(points, weights, means, covariances)
        centre = weights @ means
        points, means = points - centre, means - centre
        leaders = (np.abs(plane.T) * points.std(axis=0)).argmax(axis=1)
        names = [f"direction {axis} (led by {names[d]})" for axis, d in enumerate(leaders, 1)]
    _draw_points(ax, points @ plane, model.predict(sample), len(weights), rows[:, shown])
    scaled = covariances @ plane if covariances.ndim == 3 else covariances[:, :, None] * plane
    draw_ellipses(ax, means @ plane, plane.T @ scaled, tails, described.used)
    ax.set_xlabel(names[0], **LITERAL)
    ax.set_ylabel(names[1], **LITERAL)


def _draw_points(
    ax: Axes, points: Array, labels: np.ndarray, n_components: int, cells: Array
) -> None:
    size = float(np.clip(6000 / len(points), 3, 22))
    (x, y), colours, noise = points.T, component_colours(n_components)[labels], labels < 0
    imputed = np.isnan(cells).any(axis=1) & ~noise
    whole = ~imputed & ~noise
    ax.scatter(x[whole], y[whole], s=size, c=colours[whole], alpha=0.6, linewidths=0)
    if imputed.any():
        ax.scatter(x[imputed], y[imputed], s=size, c=colours[imputed], marker="x", label="imputed")
    if noise.any():
        ax.scatter(x[noise], y[noise], size, "none", marker="^", edgecolors=GREY, label="noise")
    if not whole.all():
        ax.legend(loc="upper right")
