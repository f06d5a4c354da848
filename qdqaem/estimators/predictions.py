"""What a fitted mixture can tell. All of it is classical: β = 1, Γ = 0."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import xlogy
from sklearn.utils.validation import check_is_fitted

from qdqaem.arrays import Array
from qdqaem.backends.base import Weights
from qdqaem.backends.exact import ExactBackend
from qdqaem.errors import check_integer
from qdqaem.estimators.inputs import as_generator, as_sample_weight, map_rows
from qdqaem.families.base import Family, Parameters

_Answer = Callable[[Array, Weights, Family, Parameters], NDArray[Any]]


class Predictions(ABC):
    """The methods of a fitted mixture. In X (N, D), NaN marks a missing cell."""

    random_state: Any

    @abstractmethod
    def _family(self) -> Family:
        """The family, not prepared for any table."""

    @abstractmethod
    def _parameters(self) -> Parameters:
        """The fitted parameters."""

    def predict(self, X: ArrayLike) -> NDArray[np.intp]:
        """(N,), each row's likeliest component."""
        return self._for_rows(X, lambda _, weights, *__: weights.responsibilities.argmax(axis=1))

    def predict_proba(self, X: ArrayLike) -> Array:
        """(N, K), each component's probability given the row."""
        return self._for_rows(X, lambda _, weights, *__: weights.responsibilities)

    def score_samples(self, X: ArrayLike) -> Array:
        """(N,), the log-likelihood of each row's observed cells."""
        return self._for_rows(X, lambda _, weights, *__: weights.log_partition)

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean log-likelihood of a row. `y` is ignored."""
        total, n_rows = _weighted_total(self.score_samples(X), sample_weight)
        return total / n_rows

    def aic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Akaike's information criterion. Lower is better."""
        total, _ = _weighted_total(self.score_samples(X), sample_weight)
        return -2 * total + 2 * self._n_parameters()

    def bic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The Bayesian information criterion. Lower is better."""
        total, n_rows = _weighted_total(self.score_samples(X), sample_weight)
        return -2 * total + self._n_parameters() * math.log(n_rows)

    def icl(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """BIC plus twice the entropy of the labels, which penalises overlap. Lower is better."""
        entropy, _ = _weighted_total(self._for_rows(X, _entropies), sample_weight)
        return self.bic(X, sample_weight) + 2 * entropy

    def impute(self, X: ArrayLike) -> Array:
        """(N, D), X with each missing cell filled in from the row's observed cells."""
        return self._for_rows(X, _imputed)

    def sample(self, n_samples: int = 1) -> tuple[Array, NDArray[np.intp]]:
        """Draw rows (n_samples, D) and their labels (n_samples,), grouped by component."""
        check_is_fitted(self)
        parameters, rng = self._parameters(), as_generator(self.random_state)
        weights = parameters["weights"]
        counts = rng.multinomial(check_integer("n_samples", n_samples), weights / weights.sum())
        labels = np.repeat(np.arange(len(counts)), counts)
        return self._family().sample(labels, parameters, rng), labels

    def _n_parameters(self) -> int:
        return self._family().n_parameters(self._parameters())

    def _for_rows(self, X: ArrayLike, answer: _Answer) -> NDArray[Any]:
        check_is_fitted(self)
        parameters = self._parameters()
        function = partial(_answer_block, answer, self._family(), parameters)
        return map_rows(self, X, function, len(parameters["weights"]))


def _answer_block(
    answer: _Answer, family: Family, parameters: Parameters, rows: Array
) -> NDArray[Any]:
    family.check(rows)
    weights = ExactBackend().weights(family.energies(rows, parameters), beta=1.0, gamma=0.0)
    return answer(rows, weights, family, parameters)


def _entropies(rows: Array, weights: Weights, *_: Any) -> Array:
    return -xlogy(weights.responsibilities, weights.responsibilities).sum(axis=1)


def _imputed(rows: Array, weights: Weights, family: Family, parameters: Parameters) -> Array:
    return np.where(np.isnan(rows), family.impute(rows, weights.responsibilities, parameters), rows)


def _weighted_total(per_row: Array, sample_weight: ArrayLike | None) -> tuple[float, float]:
    """The weighted sum, and the sum of the weights."""
    weight = as_sample_weight(sample_weight, len(per_row))
    if weight is None:
        return float(per_row.sum()), len(per_row)
    return float(per_row @ weight), float(weight.sum())
