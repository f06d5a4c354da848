"""A backend of your own: the E step by one eigendecomposition for each point."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax
from sklearn.datasets import load_iris

import qdqaem


class EighBackend:
    expensive = True  # A default fit then makes one run instead of a search.

    def weights(
        self, energies: ArrayLike, *, beta: float, gamma: float, mixer: str | ArrayLike = "ring"
    ) -> qdqaem.Weights:
        energies = np.asarray(energies)
        n_states = energies.shape[1]
        lowest = energies.min(axis=1, keepdims=True)
        # eigh cannot take the +inf of an impossible state. A gap of 1e6 is as good.
        gaps = np.minimum(energies - lowest, 1e6)
        coupling = gamma * qdqaem.mixer_matrix(mixer, n_states)
        levels, vectors = np.linalg.eigh(gaps[:, :, None] * np.eye(n_states) + coupling)
        occupation = softmax(-beta * levels, axis=1)
        return qdqaem.Weights(
            responsibilities=np.einsum("nkj,nj->nk", vectors**2, occupation),
            log_partition=logsumexp(-beta * (levels + lowest), axis=1),
        )


X = load_iris().data
for backend in (EighBackend(), qdqaem.ExactBackend()):
    model = qdqaem.GaussianMixture(3, backend=backend, search=None, random_state=0).fit(X)
    first, last = model.history_[0].free_energy, model.log_likelihood_
    print(f"{model.backend_name_:12} G at the start {first:.6f}, log-likelihood {last:.6f}")
