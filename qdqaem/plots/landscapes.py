"""Figures of the paper's second experiment: G over two means, and the ways across it."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qdqaem.arrays import Array
from qdqaem.plots import palette
from qdqaem.plots.canvas import new_figure

_MEAN_AXES: dict[str, Any] = {"xlabel": r"$\mu_1$", "ylabel": r"$\mu_2$", "aspect": "equal"}
_PATHS = {"EM": (palette.BLACK, "s"), "DSAEM": (palette.ORANGE, "^"), "DQAEM": (palette.BLUE, "o")}
_CIRCUIT_PATHS = ((palette.GREEN, "x"), (palette.VERMILION, "+"))
_CIRCUIT_LINE: dict[str, Any] = {"markersize": 5, "linewidth": 0.8, "linestyle": "--"}
_OUTCOMES = {
    "only DQAEM escapes": (palette.BLUE, "o"),
    "DSAEM escapes": (palette.ORANGE, "^"),
    "EM escapes": (palette.BLACK, "s"),
    "trapped": (palette.GREY, "x"),
}


def surfaces_figure(means: Array, surfaces: Mapping[str, tuple[Array, Array]]) -> Figure:
    """A panel for each title's surface (M, M) over `means` (M,), with its peaks (P, 2)."""
    figure = new_figure(8.4, 7)
    axes = figure.subplots(2, len(surfaces) // 2).flat
    for ax, (title, (surface, peaks)) in zip(axes, surfaces.items(), strict=True):
        filled = ax.contourf(means, means, surface, _levels(surface), cmap="cividis", extend="min")
        ax.plot(*peaks.T, "+", color=palette.BLACK, markersize=10)
        ax.set(title=title, **_MEAN_AXES)
        figure.colorbar(filled, ax=ax, label="G", ticks=MaxNLocator(5), shrink=0.9)
    return figure


def paths_figure(means: Array, likelihood: Array, paths: Mapping[str, Array]) -> Figure:
    """Each algorithm's (T, 2) means over the log-likelihood. Other names are runs on circuits."""
    figure = new_figure(5.6, 5.4)
    ax = figure.add_subplot()
    levels = _levels(likelihood)
    ax.contour(means, means, likelihood, levels, colors="0.75", linewidths=0.6, linestyles="-")
    others = cycle(_CIRCUIT_PATHS)
    for name, path in paths.items():
        colour, marker = _PATHS.get(name) or next(others)
        line = {"markersize": 3.5, "linewidth": 1.2} if name in _PATHS else _CIRCUIT_LINE
        ax.plot(*path.T, color=colour, marker=marker, label=name, **line)
        ax.plot(*path[-1], color=colour, marker=marker, markersize=11, fillstyle="none")
    ax.annotate("start", path[0], (-8, -4), textcoords="offset points", ha="right")
    ax.set(**_MEAN_AXES)
    ax.legend(loc="lower left")
    return figure


def escapes_figure(summary: Mapping[str, Any]) -> Figure:
    """Who reaches the global optimum, as the model and the two schedules vary."""
    figure = new_figure(11, 4)
    model, quantum, thermal = figure.subplots(1, 3)
    only, dsaem, em, trapped = _OUTCOMES

    def weakest(cell: Mapping[str, Any]) -> str:
        names = {"EM": em, "DSAEM": dsaem, "DQAEM": only}
        return next((names[name] for name in names if name in cell["escaped"]), trapped)

    _draw_grid(model, summary["by_model"], "weight", "standard_deviation", weakest)
    model.set(title="the model", xlabel=r"weight $\pi_1$", ylabel=r"standard deviation $\sigma_2$")
    for ax, cells, key, success in (
        (quantum, summary["by_quantum_schedule"], "gamma", only),
        (thermal, summary["by_thermal_schedule"], "beta", dsaem),
    ):
        outcomes = {True: success, False: trapped}
        _draw_grid(ax, cells, key, "time_constant", lambda c, o=outcomes: o[c["escaped"]])
        ax.set(xlabel=rf"starting $\{'Gamma' if key == 'gamma' else key}$", ylabel="time constant")
    quantum.set_title("DQAEM's schedule")
    thermal.set_title("DSAEM's schedule")
    figure.legend(handles=model.lines, loc="outside upper center", ncols=4, frameon=False)
    return figure


def _levels(surface: Array) -> Array:
    """Closer together near the top, where the peaks are."""
    return surface.max() - (surface.max() - np.quantile(surface, 0.3)) * np.linspace(1, 0, 16) ** 2


def _draw_grid(
    ax: Axes, cells: Sequence[Mapping[str, Any]], x: str, y: str, outcome: Callable[..., str]
) -> None:
    columns, rows = (list(dict.fromkeys(cell[key] for cell in cells)) for key in (x, y))
    for label, (colour, marker) in _OUTCOMES.items():
        chosen = [cell for cell in cells if outcome(cell) == label]
        across = [columns.index(cell[x]) for cell in chosen]
        up = [rows.index(cell[y]) for cell in chosen]
        ax.plot(across, up, marker, color=colour, markersize=9, label=label)
    ax.set_xticks(range(len(columns)), [f"{value:g}" for value in columns])
    ax.set_yticks(range(len(rows)), [f"{value:g}" for value in rows])
    ax.margins(0.08)
