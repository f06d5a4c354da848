"""Scoring a Gaussian mixture with SciPy alone, so that no method is taken at its word."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from qdqaem.arrays import Array


class Fit(NamedTuple):
    """Weights (K,), means (K, D) and covariances (K, D, D)."""

    weights: Array
    means: Array
    covariances: Array

    @classmethod
    def of_model(cls, model: object) -> "Fit":
        return cls(*(getattr(model, f"{name}_") for name in cls._fields))

    @classmethod
    def of_parameters(cls, parameters: dict[str, Array]) -> "Fit":
        return cls(*(parameters[name] for name in cls._fields))

    def is_sound(self, values: Array) -> bool:
        """Every component has D + 1 points' weight and no standardised eigenvalue below 1e-5."""
        n_rows, n_columns = values.shape
        scale = values.std(axis=0)
        thinnest = np.linalg.eigvalsh(self.covariances / np.outer(scale, scale)).min()
        return bool(self.weights.min() * n_rows >= n_columns + 1 and thinnest >= 1e-5)

    def log_joint(self, values: Array) -> Array:
        """(K, N), ln p(row, component)."""
        return np.array(
            [
                np.log(weight) + multivariate_normal(mean, covariance).logpdf(values)
                for weight, mean, covariance in zip(*self, strict=True)
            ]
        )

    def log_likelihood(self, values: Array) -> float:
        return float(logsumexp(self.log_joint(values), axis=0).sum())

    def score(self, values: Array) -> float:
        """The log-likelihood if the fit is sound, else -inf."""
        return self.log_likelihood(values) if self.is_sound(values) else -math.inf
