"""Figures of a comparison of backends. `rows` are as `qdqaem.compare` orders them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, groupby
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qdqaem.arrays import Array
from qdqaem.plots import palette
from qdqaem.plots.canvas import new_figure

_Row: TypeAlias = Mapping[str, Any]

_COLOURS = (palette.BLUE, palette.ORANGE, palette.GREEN, palette.VERMILION, palette.PURPLE)
_ORDER_STYLES = {1: "s--", 2: "o-"}


def steps_figure(rows: Sequence[_Row]) -> Figure:
    """The errors of the weights and of the covariances against the steps."""
    figure = new_figure(9, 4.6)
    labels = {
        "mean_tv_error": "mean total variation of the weights",
        "covariance_error": "relative error of the covariances",
    }
    counts = sorted({row["steps"] for row in rows if row["steps"]})
    for ax, (key, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        _draw_series(ax, rows, "steps", key)
        ax.set(xlabel="steps", ylabel=label)
        ax.set_xticks(counts, map(str, counts))
        ax.set_xticks([], minor=True)
    _legend_below(figure, ax)
    return figure


def cost_figure(rows: Sequence[_Row], tolerance: float, chosen: _Row | None) -> Figure:
    """The judged error against the two-qubit gates that a point runs."""
    figure = new_figure(9, 4.8)
    ax = figure.add_subplot()
    shots = any(row["shots"] for row in rows)
    cost = "cost" if shots else "two_qubit_gates"
    _draw_series(ax, rows, cost, "largest_error")
    ax.axhline(tolerance, color=palette.BLACK, linestyle=":", label="tolerance")
    if chosen is not None:
        place = chosen[cost], chosen["largest_error"]
        ax.plot(*place, "ko", markersize=15, fillstyle="none", label="recommended")
    ax.set(xlabel="two-qubit gates" + " × shots, for one point" * shots, ylabel="largest error")
    _legend_below(figure, ax)
    return figure


def traces_figure(rows: Sequence[_Row], traces: Sequence[Array], chosen: _Row | None) -> Figure:
    """G in the exact fit, in the crudest and finest of each circuit backend, and in `chosen`."""
    figure = new_figure(9, 4.6)
    heights, gaps = figure.subplots(1, 2, sharex=True)
    exact, shown = traces[0], {}
    circuits = [pair for pair in zip(rows, traces, strict=True) if pair[0]["qubits"]]
    for _, group in groupby(circuits, lambda pair: pair[0]["backend"]):
        ranked = sorted(group, key=lambda pair: -pair[0]["largest_error"])
        for row, trace in (ranked[0], *(p for p in ranked if p[0] is chosen), ranked[-1]):
            shown[f"{_label(row)}, {row['steps']} step{'s' * (row['steps'] > 1)}"] = trace
    heights.plot(np.arange(len(exact)) + 1, exact, color=palette.BLACK, linewidth=3, label="exact")
    for colour, (label, trace) in zip(cycle(_COLOURS), shown.items(), strict=False):
        iterations = np.arange(len(trace)) + 1
        heights.plot(iterations, trace, color=colour, linewidth=1.2, label=label)
        # A run that has converged stays where it is.
        gap = np.abs(trace - exact[np.minimum(iterations, len(exact)) - 1])
        gaps.plot(iterations, np.maximum(gap, 1e-12), color=colour, linewidth=1.2)
    heights.set(xscale="log", xlabel="iteration", ylabel="negative free energy G")
    gaps.set(yscale="log", xlabel="iteration", ylabel="distance from the exact run's G")
    _legend_below(figure, heights)
    return figure


def _label(row: _Row) -> str:
    shots = f"{row['shots']} shots" if row["shots"] else "no shot noise"
    return f"{row['backend']}, {shots}, order {row['order']}"


def _series(rows: Sequence[_Row]) -> Iterator[tuple[str, list[_Row]]]:
    """A colour for each circuit backend and shot count, with each order's rows."""
    circuits = (row for row in rows if row["qubits"])
    groups = groupby(circuits, lambda row: (row["backend"], row["shots"]))
    for colour, (_, group) in zip(cycle(_COLOURS), groups, strict=False):
        for _, series in groupby(group, lambda row: row["order"]):
            yield colour, list(series)


def _draw_series(ax: Axes, rows: Sequence[_Row], x: str, y: str) -> None:
    for colour, series in _series(rows):
        if (first := series[0])[x] is not None:
            points = ([row[key] for row in series] for key in (x, y))
            ax.plot(*points, _ORDER_STYLES[first["order"]], color=colour, label=_label(first))
    ax.set(xscale="log", yscale="log")
    ax.grid(alpha=0.3)


def _legend_below(figure: Figure, ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower center", ncols=3, frameon=False, fontsize="small"
    )
