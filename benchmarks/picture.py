"""Draw the README's picture: one fit with the exact E step, on Aer, and on a simulated device.

python benchmarks/picture.py faithful.csv docs/images/circuits-against-exact.png
"""

import sys
import warnings

import numpy as np

import qdqaem
from qdqaem.plots.canvas import new_figure
from qdqaem.plots.palette import BLUE, GREEN, ORANGE, SKY, VERMILION
from qdqaem.studies.handover import check_handover


def main(table: str, picture: str) -> None:
    warnings.simplefilter("ignore", qdqaem.FitWarning)
    X = np.loadtxt(table, delimiter=",", skiprows=1)
    backends = {
        "Aer, 8 Strang steps": (qdqaem.AerCircuitBackend(8, formula="strang"), ORANGE),
        "simulated ibm_fez": (qdqaem.RuntimeBackend("fake:fez", seed=0), BLUE),
        "Aer, default": (qdqaem.AerCircuitBackend(), GREEN),
    }
    checks = {
        label: check_handover(qdqaem.GaussianMixture(3, backend=backend, random_state=0).fit(X), X)
        for label, (backend, _) in backends.items()
    }
    device = checks["simulated ibm_fez"]
    figure = new_figure(10, 4)
    left, right = figure.subplots(1, 2)

    left.plot(*X.T, ".", color="0.75", markersize=4)
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = 2 * np.array([np.cos(angles), np.sin(angles)])
    for label, parameters, style in (
        ("exact E step", device.exact, {"color": "black", "linewidth": 3}),
        ("simulated ibm_fez", device.circuits, {"color": SKY, "linewidth": 1.3}),
        ("no quantum term", device.classical, {"color": VERMILION, "linestyle": "--"}),
    ):
        for mean, covariance in zip(parameters["means"], parameters["covariances"], strict=True):
            (line,) = left.plot(*(mean[:, None] + np.linalg.cholesky(covariance) @ circle), **style)
        line.set_label(label)
    left.set(title=f"The components after {device.iteration} iterations")
    left.set(xlabel="eruption (minutes)", ylabel="waiting time (minutes)")

    iterations = np.arange(device.iteration)
    without = [100 * each.classical_error for each in device.iterations]
    right.semilogy(iterations, without, "--", color=VERMILION, label="no quantum term")
    for label, check in checks.items():
        errors = [100 * each.error for each in check.iterations[: device.iteration]]
        right.semilogy(iterations, errors, "o-", color=backends[label][1], label=label)
    right.set(title="Distance from the exact run", xlabel="iteration", ylim=(0.003, 150))
    right.set_ylabel("covariance error (%)")
    right.yaxis.set_major_formatter("{x:g}")
    left.legend(loc="lower right")
    right.legend(loc="lower right", ncols=2, fontsize="small")
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
