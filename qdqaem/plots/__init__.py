"""Figures. Each function draws on the `ax` that it is given, and returns it."""

from qdqaem.plots.mixture import plot_mixture
from qdqaem.plots.profiles import plot_profiles
from qdqaem.plots.selection import plot_selection
from qdqaem.plots.trace import plot_trace

__all__ = ["plot_mixture", "plot_profiles", "plot_selection", "plot_trace"]
