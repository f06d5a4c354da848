"""The figures of both experiments, with their captions."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qdqaem.messages import counted
from qdqaem.plots import landscapes, success
from qdqaem.studies.paper import two_means
from qdqaem.studies.paper.runs import Draw
from qdqaem.studies.paper.seven_gaussians import DQAEM_DEFAULT, DQAEM_PRINTED, EM, FROM_BOX

CAPTIONS = {
    "rates": "How often each algorithm reaches the best optimum, from each kind of start.",
    "data": "The first draw, with the centres and 95 % ellipses of three fits from the box start.",
    "runs": "G against the iteration, for the first draw's box starts. While β < 1 or Γ > 0, G "
    "is not the log-likelihood, and may lie above it. Lines may start beyond the edge.",
    "circuits": "DQAEM's gain over EM from the same starts, with its 95 % interval.",
    "quantum-surfaces": "G over the two means at β = 1. Crosses mark the peaks.",
    "thermal-surfaces": "G over the two means at Γ = 0. Crosses mark the peaks.",
    "paths": "The means at each iteration, over the contours of the log-likelihood. The runs on "
    "circuits are simulated, with shots.",
    "escapes": "Who reaches the global optimum. Each panel varies two of the chosen settings.",
}


def make_figures(draw: Draw, results: Mapping[str, Any]) -> dict[str, Figure]:
    """A figure for each name in `CAPTIONS`, from the first draw and the results."""
    example, means = two_means.Example(), two_means.SURFACE_MEANS

    def surfaces(settings: Iterable[tuple[float, float]]) -> Figure:
        heights = {f"β = {b:g}, Γ = {g:g}": example.surface(b, g) for b, g in settings}
        panels = {title: (height, two_means.peaks(height)) for title, height in heights.items()}
        return landscapes.surfaces_figure(means, panels)

    paths = {name: example.path(schedule) for name, schedule in two_means.SCHEDULES.items()}
    for run in results["two_means"]["on_circuits"]:
        if run["path"] is not None:
            paths[f"DQAEM on {run['backend']}"] = np.array(run["path"])
    return {
        "rates": success.rates_figure(
            {"box start": results["box_rates"], "random rows": results["rates"]},
            results["controls"],
        ),
        "circuits": _gains(results),
        "data": _fits(draw),
        "runs": _runs(draw),
        "quantum-surfaces": surfaces(two_means.QUANTUM_SURFACES),
        "thermal-surfaces": surfaces(two_means.THERMAL_SURFACES),
        "paths": landscapes.paths_figure(means, example.surface(1.0, 0.0), paths),
        "escapes": landscapes.escapes_figure(results["two_means"]),
    }


def _gains(results: Mapping[str, Any]) -> Figure:
    exact = results["box_rates"][FROM_BOX.index(DQAEM_PRINTED)]
    gains = {f"exact ({counted(exact['runs'], 'run', ',')})": exact["gain_over_em"]}
    for row in results["circuits"]:
        steps, runs = counted(row["steps"], "step"), counted(row["runs"], "run", ",")
        label = f"{row['backend']}, {steps} ({runs})"
        gains[label] = row["gain_over_em"]
    return success.gains_figure(gains)


def _fits(draw: Draw) -> Figure:
    fits = {}
    for title, method, quantile in (
        ("the best run of", DQAEM_DEFAULT, 1.0),
        ("the median run of", DQAEM_DEFAULT, 0.5),
        ("the median run of", EM, 0.5),
    ):
        order = np.argsort(draw.ends(method), kind="stable")
        fit = draw.refit(method, int(order[round(quantile * (len(order) - 1))])).result_
        fits[f"{title} {method.name}\nlog-likelihood {fit.log_likelihood:.1f}"] = fit.parameters
    return success.fits_figure(draw.points, fits)


def _runs(draw: Draw) -> Figure:
    runs = {method.name: draw.trials(method) for method in FROM_BOX}
    best = dict.fromkeys(runs, draw.best)
    return success.runs_figure(replace(draw.rates[EM], runs=runs, best=best, models=[list(runs)]))
