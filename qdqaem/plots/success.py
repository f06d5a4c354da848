"""Figures of success rates: the runs, how often they succeed, and the paper's data."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from qdqaem.arrays import Array
from qdqaem.errors import InputError
from qdqaem.plots import palette
from qdqaem.plots.canvas import LITERAL, axes_or_new, iteration_axis, new_figure, shortened
from qdqaem.plots.ellipses import draw_ellipses
from qdqaem.validation import check_choice

_BOUNDS = ("value", "low", "high")
_RATE_LABEL = "runs that reach the best optimum (%), with 95 % intervals"
_RUN_STYLES: dict[str, dict[str, Any]] = {
    "reached the best optimum": {"color": palette.BLUE, "zorder": 3},
    "ended elsewhere": {"color": palette.ORANGE},
    "degenerate": {"color": palette.GREY, "zorder": 1},
    "best optimum": {"color": palette.BLACK, "linestyle": ":", "linewidth": 1, "zorder": 4},
}
_MOST_RUNS_DRAWN = 200


class _Rates(Protocol):
    @property
    def runs(self) -> Mapping[str, Sequence[Any]]: ...
    @property
    def best(self) -> Mapping[str, float]: ...
    def successes(self, name: str) -> NDArray[np.bool_]: ...
    def to_frame(self) -> Any: ...


def plot_rates(rates: _Rates, *, ax: Axes | None = None) -> Axes:
    """Plot each estimator's success rate with its 95 % interval.

    Args:
        rates: The result of `qdqaem.success_rates`.
        ax: Where to draw. By default, a new pyplot figure.
    """
    frame = _checked(rates).to_frame().rename(columns={"rate": "value"})
    ax, places = axes_or_new(ax, (7, 1.2 + 0.5 * len(frame))), np.arange(len(frame))
    _draw_intervals(ax, places, frame.to_dict("records"), palette.BLUE)
    ax.set_yticks(places, map(shortened, frame.index), **LITERAL)
    ax.set(xlabel=_RATE_LABEL, xlim=(-1, 101), ylim=(len(frame) - 0.5, -0.5))
    return ax


def plot_runs(rates: _Rates, name: str, *, ax: Axes | None = None) -> Axes:
    """Plot the negative free energy G along an estimator's first 200 runs, as the paper does.

    While β < 1 or Γ > 0, G is not the log-likelihood, and may lie above it.

    Args:
        rates: The result of `qdqaem.success_rates`.
        name: The estimator's name.
        ax: Where to draw. By default, a new pyplot figure.
    """
    check_choice("name", name, _checked(rates).runs)
    ax = axes_or_new(ax)
    ax.set_ylim(_draw_runs(ax, rates, name))
    ax.legend(*_run_legend(), loc="lower right", fontsize="small")
    return ax


def runs_figure(rates: _Rates) -> Figure:
    """`plot_runs` for every estimator, on common axes where their best optima agree."""
    columns = min(len(rates.runs), 3)
    rows = -(-len(rates.runs) // columns)
    figure = new_figure(max(3.5 * columns, 7), 0.5 + 3 * rows)
    axes, views = {}, {}
    for place, name in enumerate(rates.runs, 1):
        axes[name] = figure.add_subplot(rows, columns, place)
        views[name] = _draw_runs(axes[name], rates, name)
    longest = max(ax.get_xlim()[1] for ax in axes.values())
    for name, ax in axes.items():
        alike = np.array([views[one] for one in views if rates.best[one] == rates.best[name]])
        ax.set(xlim=(0, longest), ylim=(alike.min(), alike.max()))
    figure.legend(*_run_legend(), loc="outside upper center", ncols=4, frameon=False)
    return figure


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
    ax.set(xlabel=_RATE_LABEL, xlim=(0, 100))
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


def _checked(rates: _Rates) -> _Rates:
    if not hasattr(rates, "successes"):
        raise InputError("there are no rates to plot; give the result of qdqaem.success_rates")
    return rates


def _draw_runs(ax: Axes, rates: _Rates, name: str) -> tuple[float, float]:
    """Returns the range of G in which the optima can be told apart."""
    reached, elsewhere, degenerate, optimum = _RUN_STYLES.values()
    won, best = rates.successes(name), rates.best[name]
    runs = [pair for pair in zip(rates.runs[name], won, strict=True) if len(pair[0].trace)]
    for run, success in runs[:_MOST_RUNS_DRAWN]:
        style = reached if success else elsewhere if run.sound else degenerate
        ax.plot(run.trace, linewidth=0.7, alpha=0.8, **style)
    ends = [run.trace[-1] for run, _ in runs if run.sound or not np.isfinite(best)] or [0.0]
    if np.isfinite(best):
        # A log-prior is part of the objective, but not of G.
        best = max((run.trace[-1] for run, success in runs if success), default=best)
        ax.axhline(best, **optimum)
        ends.append(best)
    iteration_axis(ax)
    ax.set_ylabel("negative free energy G")
    ax.set_title(f"{shortened(name)}: {won.sum()} of {len(won)}", fontsize="medium", **LITERAL)
    margin = max(max(ends) - min(ends), 1.0)
    return min(ends) - margin / 4, max(ends) + margin / 2


def _run_legend() -> tuple[list[Line2D], list[str]]:
    return [Line2D([], [], **style) for style in _RUN_STYLES.values()], list(_RUN_STYLES)


def _draw_intervals(
    ax: Axes,
    places: np.ndarray,
    intervals: Sequence[Mapping[str, float]],
    colour: str,
    label: str | None = None,
) -> None:
    mean, low, high = (100 * np.array([one[key] for one in intervals]) for key in _BOUNDS)
    margins = np.abs([mean - low, high - mean])
    ax.errorbar(mean, places, xerr=margins, fmt="o", capsize=3, color=colour, label=label)
    ax.grid(True, axis="x", alpha=0.3)
