"""One refit: drawing half of the rows, fitting them, and matching the components to the model's.

The halves are drawn without replacement, because repeated rows would look like tight clusters.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from qdqaem.arrays import Array
from qdqaem.data.rows import MemoryRows
from qdqaem.data.summary import summarise
from qdqaem.errors import InputError
from qdqaem.estimators.base import BaseMixture
from qdqaem.estimators.description import Description, describe, model_input
from qdqaem.estimators.inputs import training_rows
from qdqaem.families.base import Parameters, without_working_values
from qdqaem.families.components import ComponentFamily

#: A refit gets at most this many rows, out of a sample of four times as many.
MOST_ROWS = 50_000
# Parameters with these endings follow from others, or describe the table's size and extent.
_NO_ESTIMATES = (
    "_cholesky",
    "_prior",
    "_concentration",
    "mean_precision",
    "noise_bounds",
    "floors",
)
_REFIT_SETTINGS = {
    "backend": "exact",
    "warm_start": False,
    "callback": None,
    "verbose": 0,
    "n_jobs": None,
}


class Refit(NamedTuple):
    """Each cluster's Jaccard index (K,), and the estimates in the model's order of components."""

    jaccard: Array
    parameters: Parameters


class Refitter:
    """Makes a `Refit` from a seed, or says why the fit failed. It can be sent to other processes.

    Attributes:
        values, weight, labels: The rows to draw from, with the model's labels.
        estimates: The model's parameters that get a standard error.
        share: The part of the table that a refit gets.
        error_scale: Turns the spread between refits into a standard error for the whole table.
    """

    def __init__(
        self,
        model: BaseMixture,
        X: ArrayLike,
        sample_weight: ArrayLike | None,
        rng: np.random.Generator,
    ) -> None:
        rows = training_rows(model, X, sample_weight, reset=False, once=True)
        is_whole = isinstance(rows, MemoryRows) and rows.shape[0] <= 4 * MOST_ROWS
        pool = (
            rows if isinstance(rows, MemoryRows) and is_whole else rows.sample(4 * MOST_ROWS, rng)
        ).whole
        self.values, self.weight = pool.values, pool.row_weights
        self._copies = np.ceil(self.weight).astype(np.int64)
        n_pool = int(self._copies.sum())
        n_table = n_pool if rows.shape[0] <= 4 * MOST_ROWS else _counted_rows(rows)
        if n_pool < 4:
            raise InputError("the table is too small to be halved; give at least 4 rows")
        self._size = min(n_pool // 2, MOST_ROWS)
        self.share = self._size / n_table
        # An estimate from m of P rows varies by σ²(1/m - 1/P), and the table's by σ²/N.
        self.error_scale = math.sqrt(1 / n_table / (1 / self._size - 1 / n_pool))

        # The user's backend and callback stay behind: they may be costly, or hold a connection.
        self._settings = model.get_params(deep=False) | _REFIT_SETTINGS
        self._blank = type(model)(**self._settings)
        for name in ("feature_names_in_", "categories_", "kinds_"):
            if hasattr(model, name):
                setattr(self._blank, name, getattr(model, name))
        fitted = describe(model)
        self._probabilities = model.predict_proba(model_input(model, self.values))
        self.labels = fitted.labels[self._probabilities.argmax(axis=1)]
        self.estimates, self._used = _estimates(fitted.parameters), fitted.used
        self._n_clusters = len(fitted.clusters[1]["weights"])
        self._sizes = np.array([self.weight @ (self.labels == k) for k in range(self._n_clusters)])
        self._is_major = 2 * self._sizes > self._sizes.sum()
        self._by_component = _by_component(fitted)

    def __call__(self, seed: int) -> Refit | str:
        rng = np.random.default_rng(seed)
        drawn = rng.choice(int(self._copies.sum()), self._size, replace=False, shuffle=False)
        chosen, copies = np.unique(
            self._copies.cumsum().searchsorted(drawn, "right"), return_counts=True
        )
        weight = self.weight[chosen] * copies / self._copies[chosen]
        half = model_input(self._blank, self.values[chosen])
        twin = type(self._blank)(**self._settings | {"random_state": seed})
        try:
            with warnings.catch_warnings(action="ignore"):
                probabilities = twin.fit(half, sample_weight=weight).predict_proba(half)
        except InputError as error:
            return str(error)
        return self._matched(describe(twin), probabilities, self._probabilities[chosen], weight)

    def _matched(self, twin: Description, theirs: Array, ours: Array, weight: Array) -> Refit:
        """Pair each of the model's clusters with one of the refit's, for the most overlap."""
        states, clusters = np.eye(ours.shape[1]), slice(self._n_clusters)
        labelled = states[ours.argmax(axis=1)], states[theirs.argmax(axis=1)]
        overlap = _jaccard(*labelled, weight)[self._used, clusters]
        # A component that is no row's likeliest is paired by its probabilities.
        faint = _jaccard(ours, theirs, weight)[self._used, clusters]
        pairs = linear_sum_assignment(overlap + 1e-3 * faint, maximize=True)
        jaccard, partners = np.full(self._n_clusters, np.nan), pairs[1]
        # A half without any of a cluster's rows says nothing of it, unless it never had any.
        absent = ~labelled[0][:, self._used].any(axis=0) & (self._sizes[self._used] > 0)
        # A cluster with most of the rows overlaps with any other such, however they were cut. The
        # rows that it leaves to the other clusters show whether its boundary came back.
        ours_out, theirs_out = (each[:, clusters].sum(axis=1)[:, None] - each for each in labelled)
        outside = _jaccard(ours_out, theirs_out, weight)[self._used, partners]
        is_major = self._is_major[self._used] & ours_out[:, self._used].any(axis=0)
        jaccard[self._used] = np.where(absent, np.nan, np.where(is_major, outside, overlap[pairs]))

        parameters, kept = {}, np.isin(partners, twin.used)
        for name, like in self.estimates.items():
            found = _padded(twin.parameters[name], np.shape(like))
            if name in self._by_component:
                # An emptied component has a weight of 0, and otherwise only its prior.
                pair = slice(None) if name == "weights" else kept
                ordered = found.copy()
                ordered[clusters] = np.nan
                ordered[self._used[pair]] = found[partners[pair]]
                found = ordered
            parameters[name] = found
        return Refit(jaccard, parameters)


def _counted_rows(rows: Any) -> float:
    summary = summarise(rows)
    return max(summary.total_weight, summary.n_rows)


def _jaccard(ours: Array, theirs: Array, weight: Array) -> Array:
    """(K, K), the rows that two clusters share over the rows in either, from memberships (N, K)."""
    shared = (ours * weight[:, None]).T @ theirs
    either = (weight @ ours)[:, None] + weight @ theirs - shared
    return np.divide(shared, either, out=np.zeros_like(shared), where=either > 0)


def _estimates(parameters: Parameters) -> Parameters:
    # In a posterior, the degrees of freedom count rows. In Student's t they are estimated.
    is_posterior = any(name.endswith("mean_precision") for name in parameters)
    endings = (*_NO_ESTIMATES, *["degrees_of_freedom"] * is_posterior)
    shown = without_working_values(parameters)
    return {name: values for name, values in shown.items() if not name.endswith(endings)}


def _by_component(fitted: Description) -> set[str]:
    """The parameters whose first axis is the component. A shape does not tell, when K = D."""
    family, parameters = fitted.clusters
    if not isinstance(family, ComponentFamily):
        return set(parameters)
    order = np.roll(np.arange(len(parameters["weights"])), 1)
    marks: Parameters = {
        name: np.arange(float(np.size(each))).reshape(np.shape(each))
        for name, each in parameters.items()
        if name not in (*family.mixing.names, "noise_bounds")
    }
    moved = family.reordered_components(marks, order)
    return {"weights"} | {name for name in marks if not np.array_equal(moved[name], marks[name])}


def _padded(values: Array, shape: tuple[int, ...]) -> Array:
    """A half may lack a column's last categories, whose probabilities are then 0."""
    padded = np.zeros(shape)
    common = tuple(map(slice, np.minimum(shape, np.shape(values))))
    padded[common] = np.asarray(values)[common]
    return padded
