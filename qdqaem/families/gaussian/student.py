"""Student's t components: Gaussians whose variance is drawn anew for every row."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
from scipy.special import digamma, gammaln, zeta

from qdqaem.arrays import Array
from qdqaem.data.rows import Block, Rows
from qdqaem.data.summary import Summary
from qdqaem.families.base import Family, Parameters, Profiles
from qdqaem.families.cells import weight_energies
from qdqaem.families.checks import mismatch, require
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.gaussian.inliers import Inliers, find_inliers
from qdqaem.kernels.gaussian_energies import HALF_LOG_TWO_PI

# From Cauchy's tails to nearly Gaussian ones.
_LEAST_DEGREES, _FIRST_DEGREES, _MOST_DEGREES = 1.0, 8.0, 200.0


class StudentFamily(GaussianFamily):
    """Parameters: "weights", "means", "scales", "precisions_cholesky" and "degrees_of_freedom".

    EM's own step for the degrees of freedom ν takes thousands of iterations on light tails. So each
    M step proposes a ν by Fisher scoring, and the next pass gathers statistics under both the
    present and the proposed one. Each component then takes the likelier, and G never falls.
    """

    name = "student"
    parameter_names = ("weights", "means", "scales", "precisions_cholesky", "degrees_of_freedom")
    spellings = ("scales", "precisions_cholesky", "precisions")
    effort = 0.15
    format_version = 2
    remedy = "use fewer components"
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

    @property
    def form(self) -> str:
        return "the student family"

    def shapes(
        self, parameters: Parameters, n_states: int, n_columns: int
    ) -> dict[str, tuple[int, ...]]:
        return super().shapes(parameters, n_states, n_columns) | {"degrees_of_freedom": (n_states,)}

    def completed(self, parameters: Parameters) -> Parameters:
        positive = (parameters["degrees_of_freedom"] > 0).all()
        require(positive, "degrees_of_freedom_ has a value that is not above 0; assign larger ones")
        return super().completed(parameters)

    def profiles(
        self, parameters: Parameters, columns: list[str], levels: list[list[str]] | None = None
    ) -> Profiles:
        return super().profiles(parameters, columns)._replace(spread="scales")

    def facts(self, parameters: Parameters, objective: float) -> list[tuple[str, str]]:
        degrees = ", ".join(f"{value:.3g}" for value in parameters["degrees_of_freedom"])
        return [("tails", f"{degrees} degrees of freedom")]

    def tails(self, parameters: Parameters) -> Array:
        return parameters["degrees_of_freedom"]

    def initial(self, n_components: int) -> Parameters:
        degrees = np.full(n_components, _FIRST_DEGREES)
        return self.resumed(super().initial(n_components) | {"degrees_of_freedom": degrees})

    def resumed(self, parameters: Parameters) -> Parameters:
        return {"_proposed": parameters["degrees_of_freedom"]} | parameters

    def energies(self, rows: Array, parameters: Parameters) -> Array:
        distances, log_volumes, n_cells = self._distances(rows, parameters)
        degrees = parameters["degrees_of_freedom"][:, None]
        energies = (degrees + n_cells) / 2 * np.log1p(distances / degrees)
        energies += (
            log_volumes - _log_norm(degrees, n_cells) + weight_energies(parameters["weights"])
        )
        return energies.T

    def statistics(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        """(2, K, 3 + M): for each ν, the weight, the log-likelihood, its slope and the moments."""
        distances, _, n_cells = self._distances(rows, parameters)
        shares = responsibilities.T
        if shares.shape != distances.shape:
            raise mismatch(rows=rows, responsibilities=responsibilities, means=parameters["means"])
        statistics = []
        for name in ("degrees_of_freedom", "_proposed"):
            degrees = parameters[name][:, None]
            halves, ratios = (degrees + n_cells) / 2, distances / degrees
            weighted_logs = shares * np.log1p(ratios)
            # A row's expected precision, relative to its component's, discounts distant rows.
            discounted = shares * (2 * halves / degrees) / (1 + ratios)
            fit = shares * _log_norm(degrees, n_cells) - halves * weighted_logs
            slope = (
                shares * (digamma(halves) - digamma(degrees / 2) + 1) - weighted_logs - discounted
            )
            moments = self._moments(rows, discounted.T, parameters, responsibilities)
            totals = (shares.sum(axis=1), fit.sum(axis=1), slope.sum(axis=1) / 2)
            statistics.append(np.column_stack([*totals, moments.reshape(len(shares), -1)]))
        return np.array(statistics)

    def update(self, statistics: Array, parameters: Parameters) -> Parameters:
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
        return super().update(moments, parameters) | {
            "weights": counts / counts.sum(),
            "degrees_of_freedom": degrees,
            "_proposed": np.clip(degrees / factor, _LEAST_DEGREES, _MOST_DEGREES),
        }

    def n_parameters(self, parameters: Parameters) -> int:
        return super().n_parameters(parameters) + len(parameters["weights"])

    def sample(self, labels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> Array:
        centres, degrees = parameters["means"][labels], parameters["degrees_of_freedom"][labels]
        stretch = np.sqrt(degrees / rng.chisquare(degrees))[:, None]
        return centres + stretch * (super().sample(labels, parameters, rng) - centres)

    def _distances(self, rows: Array, parameters: Parameters) -> tuple[Array, Array, Array | int]:
        """Over each row's observed cells: squared distances (K, N), ½ ln |Σ|, and their number."""
        unweighted = parameters | {"weights": np.ones(len(parameters["weights"]))}
        energies, factors = super().energies(rows, unweighted).T, parameters["precisions_cholesky"]
        n_cells: Array | int = rows.shape[1]
        peaks = (HALF_LOG_TWO_PI - np.log(self.structure.diagonals(factors))).sum(1, keepdims=True)
        if (incomplete := self._incomplete(rows)) is not None:
            n_cells = (~np.isnan(rows)).sum(axis=1, dtype=np.float64)
            # Halving Σ doubles a distance and lowers a peak by a known amount, which parts them.
            narrow = unweighted | {"precisions_cholesky": factors * math.sqrt(2)}
            doubled = self.structure.incomplete_energies(rows[incomplete], narrow).T
            doubled += n_cells[incomplete] * math.log(2) / 2
            peaks = peaks.repeat(len(rows), axis=1)
            peaks[:, incomplete] = 2 * energies[:, incomplete] - doubled
        return np.maximum(2 * (energies - peaks), 0), peaks - n_cells * HALF_LOG_TWO_PI, n_cells


def _log_norm(degrees: Array, n_cells: Array | int) -> Array:
    """The log-density at the centre of a t distribution with unit scale."""
    halves = degrees / 2
    return gammaln(halves + n_cells / 2) - gammaln(halves) - n_cells / 2 * np.log(np.pi * degrees)


def _information(degrees: Array, n_columns: int) -> Array:
    """One row's Fisher information about ν. ζ(2, x) is the trigamma function."""
    total = degrees + n_columns
    trigammas = (zeta(2, degrees / 2) - zeta(2, total / 2)) / 4
    return trigammas - n_columns * (total + 4) / (2 * degrees * total * (total + 2))
