"""Figures. Each function draws on the `ax` that it is given, and returns it."""

from qdqaem.plots.comparison import (
    plot_comparison_cost,
    plot_comparison_fits,
    plot_comparison_gamma,
    plot_comparison_steps,
)
from qdqaem.plots.mixture import plot_mixture
from qdqaem.plots.profiles import plot_profiles
from qdqaem.plots.selection import plot_selection
from qdqaem.plots.success import plot_rates, plot_runs
from qdqaem.plots.trace import plot_trace

__all__ = [
    "plot_comparison_cost",
    "plot_comparison_fits",
    "plot_comparison_gamma",
    "plot_comparison_steps",
    "plot_mixture",
    "plot_profiles",
    "plot_rates",
    "plot_runs",
    "plot_selection",
    "plot_trace",
]
