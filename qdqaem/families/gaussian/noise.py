"""A uniform component beside Gaussian ones, which takes the rows that belong to no cluster."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Self, cast

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Block, Rows
from qdqaem.data.summary import Summary
from qdqaem.families.base import Family, Parameters
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.gaussian.inliers import Inliers, find_inliers
from qdqaem.families.gaussian.noise_box import noise_box
from qdqaem.families.mixing import NoiseMixing

_LEAST_FIRST_SHARE = 0.01
# On a clean table the share would fall to 0, and no later outlier could be called noise.
_LEAST_SHARE = 1e-7


class NoiseFamily(Family):
    """The parameters of `clusters`, with one more weight at the end, and "noise_bounds" (2, D).

    The noise is the last hidden state. Its density is that of the uniform distribution on a box
    around the training table, and it keeps that value outside the box, so that a new outlier is
    noise however far out it lies.
    """

    inliers: Inliers
    bounds: Array
    # (D,), 0 in the columns that vary. None if they all do, and in predictions.
    _constant_rounding: Array | None = None

    def __init__(self, clusters: GaussianFamily) -> None:
        self.clusters, self.name = clusters, clusters.name
        self.mixing = NoiseMixing(clusters.mixing.prunes)
        self.effort, self.has_matrices = min(clusters.effort, 0.25), clusters.has_matrices

    def prepared(self, rows: Rows, summary: Summary) -> Self:
        family = super().prepared(rows, summary)
        family.inliers = find_inliers(rows, summary)
        family.clusters = self.clusters.prepared(rows, family.inliers.summary)
        family.bounds = noise_box(rows, family.inliers)
        if summary.constant.any():
            family._constant_rounding = summary.constant * family.clusters.rounding_variances()
        return family

    def for_sample(self, n_rows: int) -> Self:
        family = copy.copy(self)
        family.clusters = self.clusters.for_sample(n_rows)
        return family

    def features(self, rows: Array) -> Array:
        return self.clusters.features(rows)

    def notices(self, columns: Sequence[str]) -> list[str]:
        return self.clusters.notices(columns)

    def initial(self, n_components: int) -> Parameters:
        return self._first(self.clusters.initial(n_components - 1))

    def start(
        self, draw: Callable[[Family, Block, int], Parameters], block: Block, n_components: int
    ) -> Parameters:
        rows = self.inliers.or_all(block, n_components)
        start = self._first(draw(self.clusters, rows, n_components - 1))
        if self.inliers.has_background or len(rows.values) >= len(block.values):
            return start
        # A few isolated rows may be outliers, or else a small, loose cluster.
        rival = self._first(draw(self.clusters, block, n_components - 1))
        return min(start, rival, key=lambda p: block.total(self.energies(block.values, p).min(1)))

    def with_given(self, parameters: Parameters) -> Parameters:
        return self._outer(self.clusters.with_given(inner_mixture(parameters)), parameters)

    def resumed(self, parameters: Parameters) -> Parameters:
        """The model's box stays only if it holds the rows."""
        lower, upper = bounds = parameters["noise_bounds"]
        if (self.summary.minimum < lower).any() or (self.summary.maximum > upper).any():
            bounds = self.bounds
        inner = self.clusters.resumed(inner_mixture(parameters))
        return self._joined(inner, parameters["weights"][-1], bounds)

    def in_standard_order(self, parameters: Parameters) -> Parameters:
        return self._outer(self.clusters.in_standard_order(inner_mixture(parameters)), parameters)

    def predictive(self, parameters: Parameters) -> tuple[Family, Parameters]:
        family = copy.copy(self)
        clusters, inner = self.clusters.predictive(inner_mixture(parameters))
        family.clusters, family._constant_rounding = cast(GaussianFamily, clusters), None
        return family, family._outer(inner, parameters)

    def energies(self, rows: Array, parameters: Parameters) -> Array:
        *weights, noise = parameters["weights"].tolist()
        lower, upper = parameters["noise_bounds"]
        energies = np.empty((len(weights) + 1, len(rows)))
        clustered = self.clusters.energies(rows, inner_mixture(parameters))
        np.subtract(clustered.T, math.log(math.fsum(weights)), out=energies[:-1])
        offset = self.clusters.divergence_a_row(parameters)
        offset -= math.log(noise) if noise else -math.inf
        if self._constant_rounding is not None:
            # The clusters pay for a column's rounding, so in a constant one the noise does too.
            offset += math.pi * (self._constant_rounding / (upper - lower) ** 2).sum()
        energies[-1] = ~np.isnan(rows) @ np.log(upper - lower) + offset
        return energies.T

    def statistics(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        """Those of the clusters, and a last entry that holds the weight of the noise."""
        inner = self.clusters.statistics(rows, responsibilities[:, :-1], inner_mixture(parameters))
        statistics = np.zeros((len(inner) + 1, *inner.shape[1:]))
        statistics[:-1], statistics[-1, 0, 0] = inner, responsibilities[:, -1].sum()
        return statistics

    def update(self, statistics: Array, parameters: Parameters) -> Parameters:
        share = statistics[-1, 0, 0] / statistics[:, 0, 0].sum()
        if share > 1 - 1e-12:  # The clusters have no rows to be estimated from.
            return parameters
        inner = self.clusters.update(statistics[:-1], inner_mixture(parameters))
        return self._joined(inner, max(share, _LEAST_SHARE), parameters["noise_bounds"])

    def log_prior(self, parameters: Parameters) -> float:
        return self.clusters.log_prior(parameters)

    def flaw(self, parameters: Parameters) -> str | None:
        return self.clusters.flaw(without_noise(self, parameters)[1])

    def n_parameters(self, parameters: Parameters) -> int:
        """As in mclust, the noise adds two: its weight and the volume of its box."""
        return self.clusters.n_parameters(inner_mixture(parameters)) + 2

    def sample(self, labels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> Array:
        lower, upper = parameters["noise_bounds"]
        rows = rng.uniform(lower, upper, (len(labels), len(lower)))
        clustered = labels < len(parameters["means"])
        rows[clustered] = self.clusters.sample(labels[clustered], inner_mixture(parameters), rng)
        return rows

    def impute(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        expected = self.clusters.impute(rows, responsibilities[:, :-1], inner_mixture(parameters))
        return expected + responsibilities[:, -1:] * parameters["noise_bounds"].mean(axis=0)

    def _outer(self, inner: Parameters, like: Parameters) -> Parameters:
        return self._joined(inner, like["weights"][-1], like["noise_bounds"])

    def _joined(self, inner: Parameters, share: float, bounds: Array) -> Parameters:
        if self._constant_rounding is not None:
            bounds = np.where(self.summary.constant, self._as_dense_as(inner), bounds)
        weights = NoiseMixing.joined(inner["weights"], share)
        return inner | {"weights": weights, "noise_bounds": bounds}

    def _as_dense_as(self, inner: Parameters) -> Array:
        """(2, D), bounds at the clusters' peak density, so that a constant column favours none."""
        variances = self.clusters.structure.diagonals(self.clusters.covariances(inner))
        typical, value = np.exp(inner["weights"] @ np.log(variances)), self.summary.maximum
        half = np.maximum(np.sqrt(np.pi / 2 * typical), np.spacing(abs(value)))
        return np.array([value - half, value + half])

    def _first(self, inner: Parameters) -> Parameters:
        share = max(self.inliers.isolated_share, _LEAST_FIRST_SHARE)
        return self._joined(inner, share, self.bounds)


def inner_mixture(parameters: Parameters) -> Parameters:
    """The parameters of the clusters as a mixture of their own."""
    inner = parameters | {"weights": NoiseMixing.of_clusters(parameters["weights"])}
    del inner["noise_bounds"]
    return inner


def without_noise(family: Family, parameters: Parameters) -> tuple[Family, Parameters]:
    """Any mixture's clusters, with the weights that they have beside the noise."""
    if not isinstance(family, NoiseFamily):
        return family, parameters
    return family.clusters, parameters | {"weights": parameters["weights"][:-1]}
