"""What sets the components apart, column by column."""

import numpy as np
from matplotlib.axes import Axes

from qdqaem.errors import InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import describe
from qdqaem.plots.canvas import LITERAL, axes_or_new, shortened

#: Beyond this many rows, only some are labelled.
MOST_LABELS = 60
_MOST_ANNOTATED = 12


def plot_profiles(model: BaseMixture, *, ax: Axes | None = None) -> Axes:
    """Draw a heat map of the components' probabilities, rates or means.

    There is a row for each column of the data, or each level of a categorical one. Probabilities
    are shaded from 0 to 1, rates from 0 to the row's largest, and means over the row's range.

    Args:
        model: A fitted mixture. Of a custom family, the first (K, D) parameter is drawn.
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes.
    """
    fitted = describe(model)
    if (described := fitted.profiles()) is None:
        raise InputError("no parameter has the shape (K, D); plot model.parameters_ yourself")
    used, parameters = fitted.used, fitted.parameters
    values = described.values[used].T
    kinds = np.array(described.quantities or [described.quantity] * len(values))[:, None]
    above = np.where(kinds == "rates", values, values - values.min(axis=1, keepdims=True))
    relative = above / np.maximum(above.max(axis=1, keepdims=True), np.finfo(float).tiny)
    shades = np.where(kinds == "probabilities", values, relative)
    ax = axes_or_new(ax)
    ax.imshow(shades, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    n_rows, n_components = values.shape
    rows = range(0, n_rows, -(-n_rows // MOST_LABELS))
    ax.set_yticks(rows, [shortened(described.labels[row]) for row in rows], **LITERAL)
    if n_components <= _MOST_ANNOTATED:
        shares = [f"{k}\n{parameters['weights'][k]:.0%}" for k in used]
        ax.set_xticks(range(n_components), shares, **LITERAL)
        for (row, k), value in np.ndenumerate(values if n_rows <= MOST_LABELS else []):
            form = ".2f" if kinds[row, 0] == "probabilities" else ".3g"
            colour = "white" if shades[row, k] > 0.6 else "black"
            ax.text(k, row, format(value, form), ha="center", va="center", color=colour, size=9)
    ax.set_xlabel("component")
    ax.set_title(described.quantity, **LITERAL)
    return ax
