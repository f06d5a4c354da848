"""A circuit drawn at the width of a page."""

from typing import Any

from matplotlib.figure import Figure

_WIDTH, _GATES_IN_ROW = 8.0, 18


def circuit_figure(circuit: Any) -> Figure:
    """Draw a Qiskit circuit so that every label fits its gate.

    Qiskit sizes the text by the width of the axes. If their height then made the drawing shrink,
    the boxes would become too small for it, so the height is chosen afterwards.
    """
    figure = Figure(figsize=(_WIDTH, _WIDTH))
    ax = figure.add_axes((0.02, 0, 0.96, 1))
    circuit.draw("mpl", ax=ax, fold=_GATES_IN_ROW)
    figure.set_figheight(_WIDTH * ax.get_data_ratio())
    return figure
