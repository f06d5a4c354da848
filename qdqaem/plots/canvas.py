"""Figures, axes and colours that all plots share."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from qdqaem.arrays import Array
from qdqaem.plots.palette import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION

#: Text properties for a user's words, in which $ and \ must not start mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_LONGEST_LABEL = 32
_PALETTE = [BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION]


def new_figure(width: float = 7, height: float = 4.5) -> Figure:
    """A figure of this size in inches, which pyplot knows nothing of."""
    return Figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """`ax`, or else new axes from pyplot, so that a notebook or `pyplot.show` displays them."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def iteration_axis(ax: Axes) -> None:
    """A logarithmic x axis that has room for iteration 0."""
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.set(xlabel="iteration", xlim=(0, None))


def shortened(name: str) -> str:
    """A user's name on one line, and short enough to leave room for the plot."""
    line = "".join(character if character.isprintable() else " " for character in name)
    return line if len(line) <= _LONGEST_LABEL else line[: _LONGEST_LABEL - 1] + "…"


def component_colours(n_components: int) -> Array:
    """(K, 4) RGBA. Beyond the palette, neighbours in the order get hues far apart."""
    if n_components <= len(_PALETTE):
        return to_rgba_array(_PALETTE[:n_components])
    golden = (5**0.5 - 1) / 2
    return colormaps["turbo"](0.05 + 0.9 * (np.arange(n_components) * golden % 1))
