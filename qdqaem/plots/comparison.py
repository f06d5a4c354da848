"""Figures of a comparison of backends."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, Protocol, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.messages import counted
from qdqaem.plots import palette
from qdqaem.plots.canvas import LITERAL, axes_or_new, iteration_axis, shortened
from qdqaem.validation import check_choice

_Row: TypeAlias = Mapping[str, Any]

_ERRORS = {
    "largest_error": "largest error",
    "mean_tv_error": "mean total variation of the responsibilities",
    "max_tv_error": "largest total variation of the responsibilities",
    "mixing_error": "error of the mixing weights",
    "means_error": "error of the means, as a share of a standard deviation",
    "covariance_error": "relative error of the covariances",
    "density_error": "relative error of the components' densities",
}
_FORMULAS = {
    ("filtered", 2): ("filtered", palette.BLUE),
    ("strang", 2): ("Strang", palette.ORANGE),
    ("strang", 1): ("Strang of order 1", palette.GREY),
}
_BASELINE = "no quantum term (Γ = 0)"
# Wide enough for the legend beside the plot.
_SIZE = (9, 4.6)
_SHOT_STYLES = ("s:", "^--", "v-.")
_NOISY_COLOURS = (palette.GREEN, palette.PURPLE, palette.SKY, palette.BLACK)
_FIT_COLOURS = (palette.BLUE, palette.ORANGE, palette.GREEN, palette.PURPLE, palette.SKY)


class _Comparison(Protocol):
    @property
    def rows(self) -> Sequence[_Row]: ...
    @property
    def traces(self) -> Sequence[Array]: ...
    @property
    def advice(self) -> Sequence[Mapping[str, Any]]: ...
    @property
    def baseline(self) -> _Row | None: ...
    @property
    def tolerance(self) -> float: ...
    @property
    def by_gamma(self) -> Mapping[float, "_Comparison"]: ...


def plot_comparison_steps(
    comparison: _Comparison, *, error: str = "largest_error", ax: Axes | None = None
) -> Axes:
    """Plot each setting's error against its Trotter steps, with Γ = 0 as the line to beat.

    Args:
        comparison: The result of `qdqaem.compare`.
        error: The error to show: "largest_error", "mean_tv_error", "max_tv_error",
            "mixing_error", "means_error", "covariance_error" or, for a family without
            covariances, "density_error".
        ax: Where to draw. By default, a new pyplot figure.
    """
    ax = _plot_errors(comparison, "steps", error, ax)
    counts = sorted({row["steps"] for row in comparison.rows if row["steps"]})
    ax.set_xticks(counts, map(str, counts))
    ax.set_xticks([], minor=True)
    ax.set_xlabel("Trotter steps")
    return ax


def plot_comparison_cost(
    comparison: _Comparison, *, error: str = "largest_error", ax: Axes | None = None
) -> Axes:
    """Plot each setting's error against its two-qubit gates times its shots per sample.

    If nothing on Aer took shots, the cost is the number of two-qubit gates alone.

    Args:
        comparison: The result of `qdqaem.compare`.
        error: The error to show, as for `plot_comparison_steps`.
        ax: Where to draw. By default, a new pyplot figure.
    """
    shots = any(row["shots"] and _on_aer(row) for row in _checked(comparison).rows)
    ax = _plot_errors(comparison, "cost" if shots else "two_qubit_gates", error, ax)
    ax.set_xlabel("two-qubit gates" + " × shots per sample" * shots)
    return ax


def plot_comparison_gamma(
    comparison: _Comparison, *, error: str = "largest_error", ax: Axes | None = None
) -> Axes:
    """Plot the error of the advised settings, and of your own backends, against Γ.

    Args:
        comparison: The result of `qdqaem.compare` with `gammas`.
        error: The error to show, as for `plot_comparison_steps`.
        ax: Where to draw. By default, a new pyplot figure.
    """
    if not _checked(comparison).by_gamma:
        raise InputError("the comparison has only one Γ; give qdqaem.compare a list of gammas")
    name, series = _error_name(comparison, error), dict[str, list[tuple[float, float]]]()
    for gamma, part in sorted(comparison.by_gamma.items()):
        rows = {_BASELINE: part.baseline or part.rows[0]}
        for entry in part.advice:
            place = "aer with shots" if entry["among"] == "aer" else entry["among"]
            if entry["row"]["label"] is None:
                rows[f"advised on {place}"] = entry["row"]
        rows |= {_label(row): row for row in part.rows if row["label"] is not None}
        for label, row in rows.items():
            series.setdefault(label, []).append((gamma, row[error]))
    ax, colours = axes_or_new(ax, _SIZE), cycle(_FIT_COLOURS)
    for label, points in series.items():
        colour = palette.VERMILION if label == _BASELINE else next(colours)
        ax.plot(*zip(*points, strict=True), "o-", color=colour, markersize=4, label=label)
    _error_axes(ax, comparison, name)
    ax.set_xticks(list(comparison.by_gamma), [f"{gamma:g}" for gamma in comparison.by_gamma])
    ax.set_xticks([], minor=True)
    ax.set_xlabel("the schedule's largest Γ")
    return _finished(ax)


def plot_comparison_fits(comparison: _Comparison, *, ax: Axes | None = None) -> Axes:
    """Plot how far whole fits stray from the exact one, for the advised settings and your own.

    The distance is that between the fits' negative free energies G at each iteration.

    Args:
        comparison: The result of `qdqaem.compare`.
        ax: Where to draw. By default, a new pyplot figure.
    """
    advised = [entry["row"] for entry in _checked(comparison).advice]
    ax, exact, colours = axes_or_new(ax, _SIZE), comparison.traces[0], cycle(_FIT_COLOURS)
    for row, trace in zip(comparison.rows, comparison.traces, strict=True):
        if row["label"] is not None or row in advised:
            iterations = np.arange(len(trace))
            # A run that has converged stays where it is.
            gap = np.abs(trace - exact[np.minimum(iterations, len(exact) - 1)])
            steps = f", {counted(row['steps'], 'step')}" if row["steps"] else ""
            label = _label(row) + steps
            ax.plot(iterations, np.maximum(gap, 1e-12), color=next(colours), label=label)
    iteration_axis(ax)
    ax.set(yscale="log", ylabel="distance from the exact fit's G")
    return _finished(ax)


def _checked(comparison: _Comparison) -> _Comparison:
    if not getattr(comparison, "advice", None):
        raise InputError("there is no comparison to plot; give the result of qdqaem.compare")
    return comparison


def _on_aer(row: _Row) -> bool:
    return row["backend"] == "aer" and row["label"] is None


def _label(row: _Row) -> str:
    if row["label"] is not None:
        # Matplotlib leaves a label that starts with an underscore out of the legend.
        return " " * row["label"].startswith("_") + shortened(row["label"])
    parts = [_FORMULAS[row["formula"], row["order"]][0]]
    parts += (
        [counted(row["shots"], "shot", ",")] if row["shots"] else ["no shot noise"] * _on_aer(row)
    )
    return ", ".join(parts if _on_aer(row) else [row["backend"], *parts])


def _plot_errors(comparison: _Comparison, x: str, error: str, ax: Axes | None) -> Axes:
    rows, advised = _checked(comparison).rows, [entry["row"] for entry in comparison.advice]
    ax, series = axes_or_new(ax, _SIZE), dict[tuple[str, str | None], list[_Row]]()
    # Order 1 has the gates of order 2, so it is worth showing only if it is advised.
    orders = {2, *(row["order"] for row in advised)}
    for row in rows:
        if row["label"] is not None or (row["qubits"] and row["order"] in orders and row[x]):
            series.setdefault((_label(row), row["label"]), []).append(row)
    shots = sorted({row["shots"] for row in rows if _on_aer(row) and row["shots"]})
    styles = {None: "o-"} | dict(zip(shots, cycle(_SHOT_STYLES), strict=False))
    colours, name = cycle(_NOISY_COLOURS), _error_name(comparison, error)
    markers = cycle("DPX*h")
    for (label, _), points in series.items():
        first, places = points[0], [[row[key] for row in points] for key in (x, error)]
        if _on_aer(first):
            colour = _FORMULAS[first["formula"], first["order"]][1]
            ax.plot(*places, styles[first["shots"]], color=colour, markersize=4, label=label)
        elif first[x]:
            ax.plot(*places, marker=next(markers), color=next(colours), markersize=7, label=label)
        elif first[error] > 0:
            ax.axhline(first[error], color=next(colours), linestyle="--", label=label)
    if marked := [(row[x], row[error]) for row in advised if row[x]]:
        ring: dict[str, Any] = {"markersize": 14, "fillstyle": "none", "label": "advised"}
        ax.plot(*zip(*marked, strict=True), "ko", **ring)
    if comparison.baseline is not None:
        line = comparison.baseline[error]
        ax.axhline(line, color=palette.VERMILION, linewidth=2, label=_BASELINE)
    _error_axes(ax, comparison, name)
    return _finished(ax)


def _error_name(comparison: _Comparison, error: str) -> str:
    known = [name for name in _ERRORS if comparison.rows[0].get(name) is not None]
    return _ERRORS[check_choice("error", error, known)]


def _error_axes(ax: Axes, comparison: _Comparison, name: str) -> None:
    ax.axhline(comparison.tolerance, color=palette.BLACK, linewidth=0.8, label="tolerance")
    ax.set(xscale="log", yscale="log", ylabel=name)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g} %"))


def _finished(ax: Axes) -> Axes:
    ax.grid(alpha=0.3)
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    for text in legend.get_texts():
        text.update(LITERAL)
    return ax
