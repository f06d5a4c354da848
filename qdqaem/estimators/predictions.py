"""What a fitted mixture can tell. All of it is classical: β = 1, Γ = 0."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import entr
from sklearn.utils.validation import check_is_fitted

from qdqaem.arrays import Array
from qdqaem.backends.exact import ExactBackend
from qdqaem.data.rows import Block, Rows
from qdqaem.errors import FitWarning
from qdqaem.estep.weights import Weights
from qdqaem.estimators.inputs import (
    Coded,
    as_array,
    as_generator,
    check_cells,
    checked_frame,
    is_frame,
    map_rows,
    needs_coding,
    training_rows,
)
from qdqaem.families.base import Family, Parameters
from qdqaem.problem import checked_energies
from qdqaem.validation import check_integer


class Scores(NamedTuple):
    """Weighted totals over a table, and the criteria that follow from them."""

    log_likelihood: float
    entropy: float
    total_weight: float
    n_parameters: int

    @property
    def bic(self) -> float:
        return -2 * self.log_likelihood + self.n_parameters * math.log(self.total_weight)

    @property
    def icl(self) -> float:
        return self.bic + 2 * self.entropy


class _Model(NamedTuple):
    """All that predicting needs. Workers get this and not the estimator, which holds a backend."""

    family: Family
    parameters: Parameters
    columns: Sequence[str]

    def energies(self, rows: Array) -> Array:
        check_cells(self.family, self.columns or [f"x{d}" for d in range(rows.shape[1])], rows)
        return checked_energies(self.family, rows, self.parameters)

    def weights(self, rows: Array) -> Weights:
        return ExactBackend().weights(self.energies(rows), beta=1.0, gamma=0.0)


_Answer = Callable[[_Model, Array], NDArray[Any]]


class Predictions(ABC):
    """The methods of a fitted mixture. In X (N, D), NaN marks a missing cell.

    For a Dask array or frame, the methods that return a value a row give a lazy Dask array.
    """

    random_state: Any

    @abstractmethod
    def _family(self) -> Family:
        """The family, not prepared for any table."""

    @abstractmethod
    def _parameters(self) -> Parameters:
        """The fitted parameters."""

    @abstractmethod
    def _column_names(self) -> list[str]:
        """What messages call the columns."""

    def predict(self, X: ArrayLike) -> NDArray[np.intp]:
        """(N,), each row's likeliest component, or -1 for noise."""
        return self._for_rows(X, _labels, np.intp)

    def predict_proba(self, X: ArrayLike) -> Array:
        """(N, K), each component's probability given the row. Noise adds a last column."""
        return self._for_rows(X, _probabilities, axes="K")

    def energies(self, X: ArrayLike) -> Array:
        """(N, K), h_ik = -ln p(y_i, k), the input of a backend or of an `EStepCircuit`."""
        return self._for_rows(X, _Model.energies, axes="K")

    def score_samples(self, X: ArrayLike) -> Array:
        """(N,), the log-likelihood of each row's observed cells."""
        return self._for_rows(X, _log_likelihoods)

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean log-likelihood per sample. `y` is ignored."""
        scores = self._scores(X, sample_weight)
        return scores.log_likelihood / scores.total_weight

    def aic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Akaike's information criterion. Lower is better."""
        scores = self._scores(X, sample_weight)
        return -2 * scores.log_likelihood + 2 * scores.n_parameters

    def bic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The Bayesian information criterion. Lower is better."""
        return _penalised(self._scores(X, sample_weight), sample_weight).bic

    def icl(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """BIC plus twice the entropy of the labels, which penalises overlap. Lower is better."""
        return _penalised(self._scores(X, sample_weight, entropy=True), sample_weight).icl

    def impute(self, X: ArrayLike, *, as_frame: bool | None = None) -> Any:
        """(N, D), X with each missing cell filled in from the row's observed cells.

        With `as_frame`, the result is a frame with X's names, index and types, and a column of
        whole numbers gets whole numbers within the range that the fit saw. That is the default for
        a frame with text or categories, and for any frame in the mixed family. Otherwise it is an
        array, in which a measurement gets its expected value.
        """
        model = self._frozen()
        if isinstance(X, Coded) or not (as_frame or needs_coding(self, X)):
            return self._for_rows(X, _imputed, axes="D")
        from qdqaem.estimators.column_kinds import coding_for, has_names
        from qdqaem.estimators.frames import imputed_frame, like_input

        frame = checked_frame(self, X, reset=False)
        coding, is_named = coding_for(self, frame), has_names(frame)
        if as_frame is None:
            as_frame = is_frame(X) and (is_named or self._takes() == "mixed")
        guess = partial(
            map_rows,
            function=partial(_imputed, model),
            n_states=len(model.parameters["weights"]),
            empty=np.empty((0, frame.shape[1])),
        )
        ranges = getattr(self, "_whole_ranges", None)
        if as_frame:
            return like_input(imputed_frame(frame, coding, guess, ranges), X)
        filled = imputed_frame(frame, coding, guess, np.full((frame.shape[1], 2), np.nan))
        return (filled if is_named else filled.astype(np.float64)).values

    def sample(
        self, n_samples: int = 1, *, as_frame: bool | None = None
    ) -> tuple[Any, NDArray[np.intp]]:
        """Draw rows (n_samples, D) and their labels (n_samples,), grouped by component.

        With `as_frame`, the rows are a pandas frame with the names of the columns and categories.
        That is the default for a mixed model that was fitted to a frame.
        """
        check_is_fitted(self)
        parameters, rng = self._parameters(), as_generator(self.random_state)
        weights = parameters["weights"]
        counts = rng.multinomial(check_integer("n_samples", n_samples), weights / weights.sum())
        labels = np.repeat(np.arange(len(counts)), counts)
        family, is_mixed = self._family(), self._takes() == "mixed"
        rows: Any = family.sample(labels, parameters, rng)
        if as_frame or is_mixed:
            from qdqaem.estimators.frames import decoded_frame

            rows = decoded_frame(rows, getattr(self, "categories_", None))
            if is_named := hasattr(self, "feature_names_in_"):
                rows.columns = self._column_names()
            if not (is_named if as_frame is None else as_frame):
                rows = rows.to_numpy()
        return rows, family.mixing.labels(labels, len(weights))

    def _takes(self) -> str:
        """What the columns may hold: "numbers", or the name of a family that takes text."""
        return "numbers"

    def _n_parameters(self) -> int:
        return self._family().n_parameters(self._parameters())

    def _for_rows(
        self, X: ArrayLike | Coded, answer: _Answer, dtype: type = np.float64, axes: str = ""
    ) -> NDArray[Any]:
        """`answer` for every row. `axes` names those that its result has after the rows'."""
        model, values = self._frozen(), as_array(self, X, reset=False)
        sizes = {"K": len(model.parameters["weights"]), "D": values.shape[1]}
        empty: NDArray[Any] = np.empty((0, *(sizes[axis] for axis in axes)), dtype)
        return map_rows(values, partial(answer, model), sizes["K"], empty)

    def _scores(
        self, X: ArrayLike, sample_weight: ArrayLike | None, *, entropy: bool = False
    ) -> Scores:
        """All totals in one pass. The entropy takes longest, so it is 0 unless asked for."""
        check_is_fitted(self)
        rows = training_rows(self, X, sample_weight, reset=False, once=True)
        return self._scores_of_rows(rows, entropy=entropy)

    def _scores_of_rows(self, rows: Rows, *, entropy: bool) -> Scores:
        model = self._frozen()
        totals = rows.reduce(partial(_totals, model, entropy), len(model.parameters["weights"]))
        log_likelihood, label_entropy, total_weight = totals.tolist()
        return Scores(log_likelihood, label_entropy, total_weight, int(self._n_parameters()))

    def _frozen(self) -> _Model:
        check_is_fitted(self)
        return _Model(*self._family().predictive(self._parameters()), self._column_names())


def total_log_likelihood(rows: Rows, family: Family, parameters: Parameters) -> float:
    """What `score_samples` adds up to over the rows, with their weights."""
    model = _Model(*family.predictive(parameters), ())
    return float(rows.reduce(partial(_totals, model, False), len(parameters["weights"]))[0])


def total_entropy(rows: Rows, family: Family, parameters: Parameters) -> float:
    """The entropy of the rows' labels, with their weights."""
    model = _Model(*family.predictive(parameters), ())
    return float(rows.reduce(partial(_totals, model, True), len(parameters["weights"]))[1])


def _penalised(scores: Scores, sample_weight: ArrayLike | None) -> Scores:
    """The scores, with a warning if ln N is too small to penalise anything."""
    if sample_weight is not None and scores.total_weight < 2:
        message = (
            f"sample weights count as rows, and these sum to {scores.total_weight:.3g}, so the "
            "criterion has no penalty; scale them so that they sum to the number of observations"
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    return scores


def _labels(model: _Model, rows: Array) -> NDArray[np.intp]:
    shares = model.weights(rows).responsibilities
    return model.family.mixing.labels(shares.argmax(axis=1), shares.shape[1])


def _probabilities(model: _Model, rows: Array) -> Array:
    return model.weights(rows).responsibilities


def _log_likelihoods(model: _Model, rows: Array) -> Array:
    return model.weights(rows).log_partition


def _imputed(model: _Model, rows: Array) -> Array:
    guesses = model.family.impute(rows, _probabilities(model, rows), model.parameters)
    return np.where(np.isnan(rows), guesses, rows)


def _totals(model: _Model, entropy: bool, block: Block) -> Array:
    weights = model.weights(block.values)
    label_entropy = block.total(entr(weights.responsibilities).sum(axis=1)) if entropy else 0.0
    total_weight = block.total(np.ones(len(block.values)))
    return np.array([block.total(weights.log_partition), label_entropy, total_weight])
