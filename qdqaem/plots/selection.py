"""The choice of the number of components."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qdqaem.estimators.description import chosen_row
from qdqaem.plots.canvas import axes_or_new

if TYPE_CHECKING:
    from qdqaem.estimators.selection import Selection


def plot_selection(selection: "Selection", *, ax: Axes | None = None) -> Axes:
    """Plot the criterion against K, a line for each covariance type, and circle the choice.

    Fits with a degenerate component are drawn as crosses. Their likelihood can be arbitrarily high,
    so they do not set the range of the axis.

    Args:
        selection: From `qdqaem.select_model`.
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes.
    """
    ax, criterion = axes_or_new(ax), selection.criterion

    def points(rows: list[dict]) -> tuple[list[int], list[float]]:
        return [row["n_components"] for row in rows], [row[criterion] for row in rows]

    rows = sorted(selection.rows, key=lambda row: row["n_components"])
    sound = [row for row in rows if row["sound"]]
    for kind in dict.fromkeys(row["covariance_type"] for row in sound):
        ax.plot(*points([row for row in sound if row["covariance_type"] == kind]), ".-", label=kind)
    chosen = points([chosen_row(selection)])
    ax.plot(*chosen, "ko", fillstyle="none", markersize=12, label="chosen")
    if flawed := [row for row in rows if not row["sound"]]:
        if len(sound) > 1:
            ax.set_ylim(ax.get_ylim())
        ax.plot(*points(flawed), "x", color="0.5", label="degenerate")
    ax.set(xlabel="components", ylabel=f"{criterion.upper()} (lower is better)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend()
    return ax
