"""The Gaussian family. Everything that depends on the covariance type is in a structure object."""

from collections.abc import Collection, Mapping, Sequence
from typing import Self

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Rows
from qdqaem.data.summary import Summary
from qdqaem.families.base import Parameters
from qdqaem.families.checks import mismatch
from qdqaem.families.components import ComponentFamily
from qdqaem.families.gaussian.diagonal import Diagonal
from qdqaem.families.gaussian.geometry import COLLAPSED, Geometry, measure_geometry
from qdqaem.families.gaussian.matrix import Full
from qdqaem.families.mixing import HeldMixing
from qdqaem.families.registry import COVARIANCE_TYPES, structure_class
from qdqaem.kernels.gaussian_update import EMPTY
from qdqaem.messages import Argument, Message
from qdqaem.validation import check_choice, check_number

STRUCTURES: dict[str, Full | Diagonal] = {
    name: structure_class(name)() for name in COVARIANCE_TYPES
}


class GaussianFamily(ComponentFamily):
    """Parameters: "weights", "means", "covariances" and "precisions_cholesky", as in scikit-learn.

    Args:
        covariance_type: A key of `STRUCTURES`.
        reg_covar: Added to every variance, in the data's units.
        prior: The strength of an inverse-Wishart prior. At 1, each component has seen D more
            points (one, without correlations) with the table's variances divided by K^(2/D).
        given: Starting values for any of "weights", "means" and "covariances".
        fixed: Those of them that the M step leaves alone.
    """

    name = "gaussian"
    #: What the parameters call the matrices, or their diagonals.
    spread_name = "covariances"
    remedy: str = Message("use fewer components or ", Argument("BayesianGaussianMixture"))
    remedy_for_size = "use diagonal covariances or fewer columns"
    geometry: Geometry

    def __init__(
        self,
        covariance_type: str = "full",
        *,
        reg_covar: float = 0.0,
        prior: float = 0.0,
        given: Mapping[str, Array] | None = None,
        fixed: Collection[str] = (),
    ) -> None:
        self.covariance_type = check_choice("covariance_type", covariance_type, STRUCTURES)
        self.structure = STRUCTURES[covariance_type]
        self.has_matrices = self.structure.has_correlations
        self.reg_covar = check_number("reg_covar", reg_covar)
        self.prior = check_number("prior", prior)
        self.given = dict(given or {})
        self.fixed = frozenset(fixed)
        self._may_be_incomplete = True
        if "weights" in self.fixed:
            self.mixing = HeldMixing()

    def prepared(self, rows: Rows, summary: Summary) -> Self:
        family = super().prepared(rows, summary)
        family._may_be_incomplete = summary.has_missing
        family.geometry = measure_geometry(rows, summary, self.structure.has_correlations)
        return family

    def notices(self, columns: Sequence[str]) -> list[str]:
        notices = []
        for indices, fault in (
            (np.flatnonzero(self.summary.constant), "constant"),
            (self.geometry.collinear, "collinear"),
        ):
            if len(indices):
                names = ", ".join(columns[index] for index in indices[:10])
                notices.append(
                    f"{fault} columns ({names}{', ...' * (len(indices) > 10)}) distort the "
                    "log-likelihood; leave out those that add nothing before comparing models"
                )
        return notices

    def covariances(self, parameters: Parameters) -> Array:
        """A covariance for each component: (K, D, D), or the diagonals (K, D) if that is all."""
        return self.structure.expand(parameters[self.spread_name], parameters["means"])

    def tails(self, parameters: Parameters) -> Array:
        """(K,), each component's degrees of freedom as a t distribution."""
        return np.full(len(parameters["means"]), np.inf)

    def divergence_a_row(self, parameters: Parameters) -> float:
        """What every energy carries for the posterior's distance from the prior, if any."""
        return self.mixing.divergence_a_row(parameters)

    def rounding_variances(self) -> Array | float:
        """(D,), the variance of each column's rounding, if the E step averages over it."""
        return 0.0

    def assemble(self, weights: Array, means: Array, covariances: Array) -> Parameters:
        """Complete parameters with their precision factors."""
        return {"weights": weights} | self._factorised(means, covariances)

    def with_given(self, parameters: Parameters) -> Parameters:
        if not self.given:
            return parameters
        merged = parameters | self.given
        return merged | self._factorised(merged["means"], merged[self.spread_name])

    def initial(self, n_components: int) -> Parameters:
        return self.with_given(super().initial(n_components))

    def initial_components(self, n_components: int) -> Parameters:
        spread = self.structure.from_variances(self.summary.scale**2)
        pooled = self.structure.pool(np.stack([spread] * n_components), np.ones(n_components), 0.0)
        return self._factorised(np.tile(self.summary.mean, (n_components, 1)), pooled)

    def component_energies(self, rows: Array, parameters: Parameters, weights: Array) -> Array:
        rows, parameters = np.asfortranarray(rows), parameters | {"weights": weights}
        self.check_shapes(rows, parameters)
        energies = self.structure.energies(rows, parameters)
        incomplete = self._incomplete(rows)
        if incomplete is not None:
            marginal = self.structure.incomplete_energies(rows[incomplete], parameters)
            with np.errstate(divide="ignore"):
                energies[incomplete] = marginal - np.log(weights)
        return energies

    def statistics(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        self.check_shapes(rows, parameters)
        if responsibilities.shape != (len(rows), len(parameters["means"])):
            raise mismatch(rows=rows, responsibilities=responsibilities, means=parameters["means"])
        return self._moments(rows, responsibilities, parameters)

    def update_components(
        self, statistics: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        structure, fixed = self.structure, self.fixed
        counts, means, scatter = structure.centre(
            statistics, parameters["means"], "means" not in fixed
        )
        if "covariances" in fixed:
            return counts, self._own(parameters) | {"means": means}
        divisors = counts
        if self.prior:
            points, variances = self._prior_points(len(counts))
            scatter = scatter + structure.from_variances(points * variances)
            divisors = counts + points
        elif min(counts.tolist()) <= EMPTY:  # Python's min beats NumPy's on so few numbers.
            empty = counts <= EMPTY
            scatter, divisors = scatter.copy(), np.maximum(counts, EMPTY)
            scatter[empty] = EMPTY * self.covariances(parameters)[empty]
        return counts, self._factorised(means, structure.pool(scatter, divisors, self.reg_covar))

    def log_prior(self, parameters: Parameters) -> float:
        if not self.prior:
            return 0.0
        means = parameters["means"]
        points, variances = self._prior_points(len(means))
        factors = self.structure.expand(parameters["precisions_cholesky"], means)
        diagonal = self.structure.diagonals(factors)
        precisions = (factors**2).sum(axis=2) if self.structure.has_correlations else factors**2
        return points * float(
            (np.log(diagonal * np.sqrt(variances)) - precisions * variances / 2).sum()
        )

    def n_component_parameters(self, parameters: Parameters, n_components: int) -> int:
        n_columns = parameters["means"].shape[1]
        free = {
            "means": n_components * n_columns,
            "covariances": self.structure.n_parameters(n_components, n_columns),
        }
        return sum(count for name, count in free.items() if name not in self.fixed)

    def flaw(self, parameters: Parameters) -> str | None:
        if "covariances" in self.fixed or self.prior:
            return super().flaw(parameters)
        counts = self.counts(parameters)
        needed = self.structure.least_points(parameters["means"].shape[1])
        if counts.min() < needed * (1 - 1e-9):
            cause = f"a component holds {counts.min():.2f} points but needs {needed}; "
            return Message(cause, self.remedy)
        if self._collapsed(parameters).any():
            cause = "a component has collapsed onto repeated values or a line or plane; "
            return Message(cause, self.remedy)
        return None

    def in_standard_order(self, parameters: Parameters) -> Parameters:
        """By their means, unless the user's starting values gave the components an order."""
        if self.given:
            return parameters
        return self._reordered(parameters, np.lexsort(parameters["means"].T[::-1]))

    def reordered_components(self, parameters: Parameters, order: np.ndarray) -> Parameters:
        stored = self.spread_name, "precisions_cholesky"
        return {
            name: self.structure.reorder(values, order) if name in stored else values[order]
            for name, values in parameters.items()
        }

    def sample(self, labels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> Array:
        means = parameters["means"]
        factors = self.structure.expand(parameters["precisions_cholesky"], means)
        noise = rng.standard_normal((len(labels), means.shape[1]))
        for k, factor in enumerate(factors):
            chosen = labels == k
            if self.structure.has_correlations:
                noise[chosen] = np.linalg.solve(factor.T, noise[chosen].T).T
            else:
                noise[chosen] /= factor
        return means[labels] + noise

    def impute(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        expected = np.zeros(rows.shape)
        for k, shares in enumerate(responsibilities.T):
            expected += shares[:, None] * self.structure.conditional_means(rows, parameters, k)
        return expected

    def _factorised(self, means: Array, covariances: Array) -> Parameters:
        covariances, factors = self.structure.factorise(covariances, self.geometry.floor)
        return {"means": means, self.spread_name: covariances, "precisions_cholesky": factors}

    def _moments(
        self, rows: Array, shares: Array, parameters: Parameters, *undiscounted: Array
    ) -> Array:
        structure, incomplete = self.structure, self._incomplete(rows)
        if incomplete is None:
            return structure.moments(rows, shares, parameters["means"])
        complete = structure.moments(rows[~incomplete], shares[~incomplete], parameters["means"])
        further = (weights[incomplete] for weights in undiscounted)
        return complete + structure.incomplete_moments(
            rows[incomplete], shares[incomplete], parameters, *further
        )

    def check_shapes(self, rows: Array, parameters: Parameters) -> None:
        weights = parameters.get("weights")
        table = (len(parameters["means"]) if weights is None else weights.size, rows.shape[1])
        stored = parameters["precisions_cholesky"].shape
        if parameters["means"].shape != table or stored != self.structure.shape(*table):
            raise mismatch(rows=rows, **parameters)

    def _incomplete(self, rows: Array) -> np.ndarray | None:
        """Which rows have a missing cell, or None if none has."""
        if not self._may_be_incomplete:
            return None
        incomplete = np.asarray(np.isnan(rows).any(axis=1))
        return incomplete if incomplete.any() else None

    def _prior_points(self, n_components: int) -> tuple[float, Array]:
        n_columns = len(self.summary.mean)
        points = self.prior * (n_columns if self.structure.has_correlations else 1)
        return points, self.summary.scale**2 / n_components ** (2 / n_columns)

    def _collapsed(self, parameters: Parameters) -> np.ndarray:
        """(K,), True where a covariance is thin and its points do not vouch for it."""
        means, directions = parameters["means"], self.geometry.directions
        if not directions.any():
            return np.zeros(len(means), dtype=bool)
        # The trace of the standardised precisions bounds the eigenvalues, and mostly settles it.
        factors, scale = parameters["precisions_cholesky"], self.summary.scale[:, None]
        if self.structure.has_correlations and np.square(factors * scale).sum() < 1 / COLLAPSED:
            return np.zeros(len(means), dtype=bool)
        covariances = self.covariances(parameters)
        thin = self.structure.smallest_variances(covariances, directions) < COLLAPSED
        if not thin.any():
            return thin
        # Clusters far apart are thin beside the whole table, yet real: they hold many points and
        # are wider than the floor and the ridge alone would make them.
        least = self.structure.from_variances(50 * self.geometry.floor + 1.01 * self.reg_covar)
        wide = self.structure.smallest_variances(covariances - least, directions) > 0
        populous = (self.counts(parameters) >= 10 * (means.shape[1] + 1)) & (
            parameters["weights"] >= 0.2 / len(means)
        )
        return thin & ~(wide & populous)
