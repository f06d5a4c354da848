"""Figures of the paper's first experiment: the data, the runs, and how often they succeed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qdqaem.arrays import Array
from qdqaem.plots import palette
from qdqaem.plots.canvas import new_figure
from qdqaem.plots.ellipses import draw_ellipses

_BOUNDS = ("value", "low", "high")


def fits_figure(points: Array, fits: Mapping[str, Mapping[str, Array]]) -> Figure:
    """The (N, 2) points in a panel for each title, under that fit's centres and ellipses."""
    figure = new_figure(3.4 * len(fits), 3.7)
    axes = figure.subplots(1, len(fits), sharex=True, sharey=True)
    for ax, (title, parameters) in zip(axes, fits.items(), strict=True):
        ax.scatter(*points.T, s=4, color=palette.GREY, linewidths=0)
        draw_ellipses(ax, parameters["means"], parameters["covariances"])
        for outline in ax.lines:
            outline.set_color(palette.BLUE)
        ax.set(xlabel="$y_1$", aspect="equal")
        ax.set_title(title, fontsize="medium")
    axes[0].set_ylabel("$y_2$")
    return figure


def runs_figure(traces: Mapping[str, Sequence[tuple[Array, bool]]], best: float) -> Figure:
    """G against the iteration. Each title has runs, given as (G, whether it reached `best`)."""
    figure = new_figure(10.5, 6)
    # The first method stands alone, and the others go in columns of two.
    first, *others = traces
    layout = [[first, *others[::2]], ["legend", *others[1::2]]]
    axes = figure.subplot_mosaic(layout, sharex=True, sharey=True)  # type: ignore[arg-type]
    styles: dict[bool, dict[str, Any]] = {
        True: {"color": palette.BLUE, "zorder": 3},
        False: {"color": palette.ORANGE},
    }
    reference: dict[str, Any] = {"color": palette.BLACK, "linestyle": ":", "linewidth": 1}
    for name, runs in traces.items():
        ax = axes[name]
        for heights, success in runs:
            iterations = np.arange(1, len(heights) + 1)
            ax.plot(iterations, heights, linewidth=0.7, alpha=0.8, **styles[success])
        ax.axhline(best, **reference)
        ax.set(xscale="log", xlabel="iteration", ylabel="negative free energy G")
        ax.tick_params(labelbottom=True, labelleft=True)
        hits = sum(success for _, success in runs)
        ax.set_title(f"{name}: {hits} of {len(runs)}", fontsize="medium")
    # A poor start lies so far below the optima that they could not be told apart.
    lowest = min(heights[-1] for runs in traces.values() for heights, _ in runs)
    margin = max(best - lowest, 1.0)
    ax.set_ylim(lowest - margin / 4, best + margin / 2)
    axes["legend"].set_axis_off()
    axes["legend"].legend(
        [Line2D([], [], **style) for style in (*styles.values(), reference)],
        ["reached the best optimum", "ended elsewhere", "best log-likelihood"],
        loc="center",
    )
    return figure


def rates_figure(
    rates_by_start: Mapping[str, Sequence[Mapping[str, Any]]], controls: Sequence[Mapping[str, Any]]
) -> Figure:
    """Each method's rate from each kind of start, the published rates, and the controls' rates."""
    figure = new_figure(8, 4.6)
    ax = figure.add_subplot()
    methods = next(iter(rates_by_start.values()))
    places = np.arange(len(methods) + len(controls))
    own, others = places[: len(methods)], places[len(methods) :]
    styles = ((-0.12, palette.BLUE), (0.12, palette.ORANGE))
    for (start, rates), (offset, colour) in zip(rates_by_start.items(), styles, strict=True):
        _draw_intervals(ax, own + offset, [rate["rate"] for rate in rates], colour, start)
    _draw_intervals(ax, others, [rate["rate"] for rate in controls], palette.GREEN, "controls")
    published = 100 * np.array([rate["published"] for rate in methods], dtype=float)
    ax.plot(published, own, "D", color=palette.BLACK, fillstyle="none", label="published")
    ax.set_yticks(places, [rate["method"] for rate in (*methods, *controls)])
    ax.set(xlabel="runs that reach the best optimum (%), with 95 % intervals", xlim=(0, 100))
    ax.invert_yaxis()
    ax.legend(loc="upper right")
    return figure


def gains_figure(gains: Mapping[str, Mapping[str, float]]) -> Figure:
    """Each label's gain over EM with its interval."""
    figure = new_figure(8, 3.2)
    ax = figure.add_subplot()
    places = np.arange(len(gains))
    _draw_intervals(ax, places, list(gains.values()), palette.BLUE)
    ax.axvline(0, color=palette.BLACK, linewidth=1)
    ax.set_yticks(places, list(gains))
    ax.set(xlabel="gain over EM in runs that reach the best optimum (percentage points)")
    ax.invert_yaxis()
    return figure


def _draw_intervals(
    ax: Axes,
    places: np.ndarray,
    intervals: Sequence[Mapping[str, float]],
    colour: str,
    label: str | None = None,
) -> None:
    mean, low, high = (100 * np.array([one[key] for one in intervals]) for key in _BOUNDS)
    margins = [mean - low, high - mean]
    ax.errorbar(mean, places, xerr=margins, fmt="o", capsize=3, color=colour, label=label)
    ax.grid(True, axis="x", alpha=0.3)
