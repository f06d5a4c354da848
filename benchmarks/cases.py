"""The tables on which E steps are judged, and the error of the M step that follows one."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.stats import multivariate_normal
from sklearn.datasets import load_iris
from sklearn.mixture import GaussianMixture

from qdqaem import ExactBackend, WeightBackend
from qdqaem.arrays import Array

STEP = {"beta": 1.0, "gamma": 1.2}
EIGHT = (
    ("faithful", 2), ("faithful", 3), ("iris", 3), ("thyroid", 3),
    ("crabs", 4), ("galaxies", 4), ("aggregation", 7), ("r15", 15),
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Case:
    """A table and a number of components."""

    name: str
    n_states: int
    X: Array

    def __str__(self) -> str:
        return f"{self.name}, K = {self.n_states}"

    @cached_property
    def energies(self) -> Array:
        """Those of scikit-learn's default fit with seed 0."""
        fit = GaussianMixture(self.n_states, random_state=0).fit(self.X)
        densities = map(multivariate_normal, fit.means_, fit.covariances_)
        return -np.log(fit.weights_) - np.column_stack([d.logpdf(self.X) for d in densities])

    def error(self, backend: WeightBackend, gamma: float = STEP["gamma"]) -> float:
        """The covariance error after one M step from `backend`'s weights."""
        step = STEP | {"gamma": gamma}
        return self.error_of(backend.weights(self.energies, **step).responsibilities, **step)

    def error_of(self, responsibilities: Array, **step: Any) -> float:
        exact = ExactBackend().weights(self.energies, **STEP | step).responsibilities
        return covariance_error(self._covariances(responsibilities), self._covariances(exact))

    @cached_property
    def classical_error(self) -> float:
        """The error of leaving the quantum term out."""
        return self.error_of(
            ExactBackend().weights(self.energies, beta=1.0, gamma=0.0).responsibilities
        )

    def _covariances(self, responsibilities: Array) -> Array:
        found = [np.cov(self.X.T, aweights=column, bias=True) for column in responsibilities.T]
        return np.reshape(found, (self.n_states, self.X.shape[1], -1))


def covariance_error(found: Array, exact: Array) -> float:
    """The largest relative difference of a variance, over all components and directions."""
    ratios = [eigh(one, other, eigvals_only=True) for one, other in zip(found, exact, strict=True)]
    return float(np.abs(np.subtract(ratios, 1)).max())


def public_case(folder: Path, name: str, n_states: int) -> Case:
    """Read NAME.csv, a table of numbers under a header. Iris comes with scikit-learn."""
    if name == "iris":
        return Case(name, n_states, load_iris().data)
    return Case(
        name, n_states, np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1, ndmin=2)
    )


def generated_case(n_rows: int, n_states: int, n_columns: int, seed: int) -> Case:
    """Overlapping Gaussians of unequal sizes and shapes."""
    rng = np.random.default_rng(seed)
    means = rng.normal(scale=2.5 * np.sqrt(n_states / n_columns), size=(n_states, n_columns))
    roots = np.eye(n_columns) + rng.normal(scale=0.3, size=(n_states, n_columns, n_columns))
    labels = rng.choice(n_states, n_rows, p=rng.dirichlet(np.full(n_states, 8.0)))
    noise = rng.normal(size=(n_rows, n_columns))
    X = means[labels] + np.einsum("nij,nj->ni", roots[labels], noise)
    return Case(f"{n_rows:,} generated rows", n_states, X)
