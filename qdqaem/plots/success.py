"""Figures of the paper's first experiment: the data, the runs, and how often they succeed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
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
    axes["legend"].set_axis_off()
    axes["legend"].legend(
        [Line2D([], [], **style) for style in (*styles.values(), reference)],
        ["reached the best optimum", "ended elsewhere", "best log-likelihood"],
        loc="center",
    )
    return figure


def rates_figure(rates: Sequence[Mapping[str, Any]]) -> Figure:
    """Each method's rate on every draw, their mean with its interval, and the published rate."""
    figure = new_figure(7, 4.2)
    ax = figure.add_subplot()
    places = np.arange(len(rates))
    by_draw = 100 * np.array([[draw["value"] for draw in rate["draws"]] for rate in rates])
    spread = places[:, None] + np.linspace(-0.3, -0.1, by_draw.shape[1])
    ax.scatter(spread, by_draw, s=12, color=palette.GREY, label="one draw of the data")
    mean, low, high = (100 * np.array([rate["rate"][key] for rate in rates]) for key in _BOUNDS)
    ax.errorbar(
        places,
        mean,
        [mean - low, high - mean],
        fmt="o",
        capsize=4,
        color=palette.BLUE,
        label="mean and 95 % interval",
    )
    published = 100 * np.array([rate["published"] for rate in rates], dtype=float)
    ax.plot(places + 0.17, published, "D", color=palette.VERMILION, label="published")
    ax.set_xticks(places, [rate["method"].replace(", ", "\n") for rate in rates])
    ax.set(xlabel="algorithm and schedule", ylabel="runs that reach the best optimum (%)")
    ax.set_ylim(bottom=0)
    ax.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
