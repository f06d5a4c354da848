"""Run the E step on circuits: first one step on its own, then a whole fit."""

import numpy as np
from sklearn.datasets import load_iris

import qdqaem

energies = np.array([[0.0, 1.0, 3.0]])
backends: list[qdqaem.WeightBackend] = [
    qdqaem.ExactBackend(),
    qdqaem.AerCircuitBackend(formula="filtered", steps=1),
    qdqaem.AerCircuitBackend(),
    qdqaem.AerCircuitBackend(shots=4096, seed=0),
]
print("Weights of one point at β = 1, Γ = 1.2")
for backend in backends:
    step = backend.weights(energies, beta=1.0, gamma=1.2)
    error_bars = "" if step.stderr is None else f" ± {step.stderr[0].round(4)}"
    print(f"  {backend!r}\n    {step.responsibilities[0].round(4)}{error_bars}")

flowers = load_iris().data
print("Log-likelihood of three Gaussians on iris")
# With search=None and the same seed, both make a single run from the same start.
for backend in (qdqaem.ExactBackend(), qdqaem.AerCircuitBackend(shots=4096, seed=0)):
    model = qdqaem.GaussianMixture(3, backend=backend, search=None, random_state=0).fit(flowers)
    print(f"  {model.score_samples(flowers).sum():.3f} with {backend!r}")
