"""Student's t components: Gaussians whose variance is drawn anew for every row."""

from collections.abc import Callable
from typing import Self

import numpy as np
from scipy.special import digamma, gammaln, zeta

from qdqaem.arrays import Array
from qdqaem.data.rows import Block, Rows
from qdqaem.data.summary import Summary
from qdqaem.families.base import Family, Parameters
from qdqaem.families.checks import mismatch
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.gaussian.inliers import Inliers, find_inliers
from qdqaem.families.mixing import weight_energies
from qdqaem.kernels.gaussian_energies import HALF_LOG_TWO_PI
from qdqaem.kernels.tails import discount, tail_energies

# From Cauchy's tails to nearly Gaussian ones.
_LEAST_DEGREES, _FIRST_DEGREES, _MOST_DEGREES = 1.0, 8.0, 200.0


class StudentFamily(GaussianFamily):
    """Parameters: "weights", "means", "scales", "precisions_cholesky" and "degrees_of_freedom".

    EM's own step for the degrees of freedom ν takes thousands of iterations on light tails. So each
    M step proposes a ν by Fisher scoring, and the next pass gathers statistics under both the
    present and the proposed one. Each component then takes the likelier, and G never falls.
    """

    name = "student"
    spread_name = "scales"
    effort = 0.15
    remedy = "use fewer components"
    remedy_for_size = "use fewer columns, or a Gaussian mixture with diagonal covariances"
    inliers: Inliers

    def prepared(self, rows: Rows, summary: Summary) -> Self:
        inliers = find_inliers(rows, summary)
        family = super().prepared(rows, inliers.summary)
        family.inliers = inliers
        return family

    def start(
        self, draw: Callable[[Family, Block, int], Parameters], block: Block, n_components: int
    ) -> Parameters:
        return draw(self, self.inliers.or_all(block, n_components), n_components)

    def tails(self, parameters: Parameters) -> Array:
        return parameters["degrees_of_freedom"]

    def initial_components(self, n_components: int) -> Parameters:
        degrees = {"degrees_of_freedom": np.full(n_components, _FIRST_DEGREES)}
        return self.resumed_components(super().initial_components(n_components) | degrees)

    def resumed_components(self, parameters: Parameters) -> Parameters:
        return {"_proposed": parameters["degrees_of_freedom"]} | parameters

    def component_energies(self, rows: Array, parameters: Parameters, weights: Array) -> Array:
        distances, log_volumes, n_cells = self._distances(rows, parameters)
        degrees = parameters["degrees_of_freedom"][:, None]
        energies, cells = np.empty(distances.shape), np.full(len(rows), n_cells, np.float64)
        tail_energies(distances, degrees.flatten(), cells, energies)
        energies += log_volumes - _log_norm(degrees, n_cells) + weight_energies(weights)
        return energies.T

    def statistics(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        """(2, K, 3 + M): for each ν, the weight, the log-likelihood, its slope and the moments."""
        distances, _, n_cells = self._distances(rows, parameters)
        shares = responsibilities.T
        if shares.shape != distances.shape:
            raise mismatch(rows=rows, responsibilities=responsibilities, means=parameters["means"])
        shares, cells = np.ascontiguousarray(shares), np.full(len(rows), n_cells, np.float64)
        counts, statistics = shares.sum(axis=1), []
        # Without missing cells, what depends on ν and the number of cells is the same in all rows.
        masses = shares if np.ndim(n_cells) else counts[:, None]
        for name in ("degrees_of_freedom", "_proposed"):
            degrees = parameters[name][:, None]
            # A row's expected precision, relative to its component's, discounts distant rows.
            discounted, sums = np.empty(shares.shape), np.empty((2, len(shares)))
            discount(distances, degrees.flatten(), cells, shares, discounted, sums)
            digammas = digamma((degrees + n_cells) / 2) - digamma(degrees / 2)
            fit = (masses * _log_norm(degrees, n_cells)).sum(axis=1) - sums[0]
            slope = ((masses * (digammas + 1)).sum(axis=1) - sums[1]) / 2
            moments = self._moments(rows, discounted.T, parameters, responsibilities)
            statistics.append(np.column_stack([counts, fit, slope, moments.reshape(len(fit), -1)]))
        return np.array(statistics)

    def update_components(
        self, statistics: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        present, proposed = parameters["degrees_of_freedom"], parameters["_proposed"]
        accepted = statistics[1, :, 1] >= statistics[0, :, 1]
        chosen = np.where(accepted[:, None], statistics[1], statistics[0])
        degrees, counts = np.where(accepted, proposed, present), chosen[:, 0]
        n_columns = parameters["means"].shape[1]
        # The Gaussian step divides by the discounted weight, not the weight. That is the
        # parameter-expanded EM step, which has the same optimum and reaches it sooner.
        moments = np.ascontiguousarray(chosen[:, 3:]).reshape(-1, n_columns + 1, n_columns + 1)
        step = chosen[:, 2] / (counts * _information(degrees, n_columns) + 1e-300)
        reach = np.where(accepted, 2.0, np.sqrt(np.maximum(proposed / present, present / proposed)))
        # The step is taken in 1 / ν, in which the likelihood is nearly quadratic.
        factor = np.clip(1 - step / degrees, 1 / reach, reach)
        return counts, super().update_components(moments, parameters)[1] | {
            "degrees_of_freedom": degrees,
            "_proposed": np.clip(degrees / factor, _LEAST_DEGREES, _MOST_DEGREES),
        }

    def n_component_parameters(self, parameters: Parameters, n_components: int) -> int:
        return super().n_component_parameters(parameters, n_components) + n_components

    def sample(self, labels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> Array:
        centres, degrees = parameters["means"][labels], parameters["degrees_of_freedom"][labels]
        stretch = np.sqrt(degrees / rng.chisquare(degrees))[:, None]
        return centres + stretch * (super().sample(labels, parameters, rng) - centres)

    def _distances(self, rows: Array, parameters: Parameters) -> tuple[Array, Array, Array | int]:
        """Over each row's observed cells: squared distances (K, N), ½ ln |Σ|, and their number."""
        means, factors = parameters["means"], parameters["precisions_cholesky"]
        if parameters["degrees_of_freedom"].shape != means.shape[:1]:
            raise mismatch(**parameters)
        energies = super().component_energies(rows, parameters, np.ones(len(means))).T
        n_cells: Array | int = rows.shape[1]
        peaks = (HALF_LOG_TWO_PI - np.log(self.structure.diagonals(factors))).sum(1, keepdims=True)
        if (incomplete := self._incomplete(rows)) is not None:
            n_cells = (~np.isnan(rows)).sum(axis=1, dtype=np.float64)
            # A peak is the energy of a row at the centre that lacks the same cells.
            centres = np.where(np.isnan(rows[incomplete]), np.nan, 0.0)
            at_origin = parameters | {"means": np.zeros(means.shape)}
            peaks = peaks.repeat(len(rows), axis=1)
            peaks[:, incomplete] = self.structure.incomplete_energies(centres, at_origin).T
        energies -= peaks
        energies *= 2
        return np.maximum(energies, 0, out=energies), peaks - n_cells * HALF_LOG_TWO_PI, n_cells


def _log_norm(degrees: Array, n_cells: Array | int) -> Array:
    """The log-density at the centre of a t distribution with unit scale."""
    halves = degrees / 2
    return gammaln(halves + n_cells / 2) - gammaln(halves) - n_cells / 2 * np.log(np.pi * degrees)


def _information(degrees: Array, n_columns: int) -> Array:
    """One row's Fisher information about ν. ζ(2, x) is the trigamma function."""
    total = degrees + n_columns
    trigammas = (zeta(2, degrees / 2) - zeta(2, total / 2)) / 4
    return trigammas - n_columns * (total + 4) / (2 * degrees * total * (total + 2))
