"""Cost a fit on an IBM device, run it, and see what the circuits did.

    python examples/ibm_device.py                   # rehearse on a simulated device
    python examples/ibm_device.py ibm:least-busy    # asks before a real one is charged

Needs the ibm extra.
"""

import sys

import numpy as np
from scipy.stats import multivariate_normal
from sklearn.datasets import load_iris

import qdqaem

X = load_iris().data[50:, 2:]  # The petals of the two species that overlap.
schedule = qdqaem.Schedule.linear(iterations=6)
means, covariance = X[[0, -1]], np.cov(X.T)
start = {
    "weights_init": [0.5, 0.5],
    "means_init": means,
    "precisions_init": np.linalg.inv([covariance, covariance]),
}

device = sys.argv[1] if len(sys.argv) > 1 else "fake:manila"
backend = qdqaem.RuntimeBackend(device, seed=0, max_device_seconds=30)
energies = np.log(2) - np.column_stack(
    [multivariate_normal(m, covariance).logpdf(X) for m in means]
)
print(backend.estimate(energies, schedule))
if backend.charged:
    backend.confirmed = (
        input(f"Run this on {backend.name}, charged to that instance? [y/N] ") == "y"
    )
    if not backend.confirmed:
        sys.exit("Nothing was submitted.")

model = qdqaem.GaussianMixture(2, backend=backend, schedule=schedule, **start).fit(X)
exact = qdqaem.GaussianMixture(2, search=None, schedule=schedule, **start).fit(X)

print("\n    Γ   kept shots   error against the noiseless circuit")
for step in model.result_.history:
    if step.diagnostics.get("circuits"):
        report = step.diagnostics
        print(f"{step.gamma:5.2f}   {report['kept_share']:10.0%}   {report['device_error']:.4f}")
if handover := model.result_.handover:
    print(f"The closed form took over at iteration {handover.iteration}.")
for name, fit in ((backend.name, model), ("exact", exact)):
    print(f"log-likelihood, {name}: {fit.result_.log_likelihood:.2f}")
