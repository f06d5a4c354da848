"""The course of one fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from qdqaem.errors import InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.plots.canvas import axes_or_new

_MARKS = (
    ("circuits", "E step on circuits", "o", "C0"),
    ("nudged", "nudged off a saddle", "D", "C3"),
    ("free_energy_doubtful", "G not to be trusted", "X", "k"),
)


def plot_trace(model: BaseMixture, *, ax: Axes | None = None) -> Axes:
    """Plot the negative free energy G at each iteration of a fit, with Γ and β on a second axis.

    Iterations that ran on circuits or ended with a nudge are marked, and so is a G from circuits
    that cannot be trusted. One from shots has error bars. G depends on β and Γ, so it
    need only rise once annealing has ended; from then on it is the log-likelihood.

    Args:
        model: A fitted mixture.
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes that hold G.
    """
    check_is_fitted(model)
    if not model.history_:
        raise InputError("the fit made no iteration, so it has no trace; raise max_iter")
    ax = axes_or_new(ax)
    iteration, beta, gamma, free_energy = np.array([step[:4] for step in model.history_]).T
    marker = "." if len(iteration) < 20 else ""
    lines = ax.plot(iteration, free_energy, color="C0", marker=marker, label="G")
    for key, label, symbol, colour in _MARKS:
        marked = np.array([step.diagnostics.get(key, 0) > 0 for step in model.history_])
        if marked.any():
            points = iteration[marked], free_energy[marked]
            lines += ax.plot(*points, symbol, color=colour, markersize=3.5, label=label)
    errors = [step.diagnostics.get("free_energy_stderr", 0.0) for step in model.history_]
    if any(errors):
        ax.errorbar(iteration, free_energy, errors, fmt="none", color="C0", linewidth=0.8)
    final = model.log_likelihood_
    lines.append(ax.axhline(final, color="0.5", linewidth=0.8, label="final log-likelihood"))
    ax.set(xlabel="iteration", ylabel="negative free energy G")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="y", useOffset=False)

    annealed = [
        curve
        for curve, varies in ((("Γ", gamma, "C1"), gamma > 0), (("β", beta, "C2"), beta != 1))
        if varies.any()
    ]
    topmost = ax.twinx() if annealed else ax
    for name, values, colour in annealed:
        lines += topmost.plot(iteration, values, "--", color=colour, label=f"{name} (right axis)")
    if annealed:
        topmost.set_ylabel(" and ".join(name for name, _, _ in annealed))
    topmost.legend(handles=lines, loc="center right")
    return ax
