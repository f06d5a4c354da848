"""The Gaussian family with conjugate priors, fitted by variational EM.

The E step is a softmax of expected energies, so any backend can take it. Every energy also carries
an equal share of the posterior's divergence from the prior. G is then the evidence bound itself,
which the loop raises and the search ranks by.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Rows
from qdqaem.data.summary import Summary
from qdqaem.families.base import Family, Parameters, without_working_values
from qdqaem.families.checks import mismatch
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.gaussian.geometry import rounding_steps
from qdqaem.families.gaussian.student import StudentFamily
from qdqaem.families.mixing import Mixing
from qdqaem.kernels import variational

PRIOR_NAMES = ("mean_prior", "mean_precision_prior", "covariance_prior", "degrees_of_freedom_prior")

_MOST_MEAN_PRECISION = 1.0
_FIRST_MEAN_PRECISION = 0.01
_FIRST_EXCESS = 50.0
# The rows, for each column, by which the typical covariance is drawn towards independence.
_PULL = 1.0
# Collinear columns keep this many times the plain floor, so that the bound keeps its digits.
_FLOORS = 1e3


class BayesianGaussianFamily(GaussianFamily):
    """Parameters: the posterior and the priors, named as scikit-learn's attributes are.

    Args:
        covariance_type, reg_covar: As for `GaussianFamily`.
        mixing: The owner of the weights and of their prior.
        learns: Whether the priors that `priors` lacks are learned, or take scikit-learn's defaults.
        priors: Values for any of `PRIOR_NAMES`.
    """

    name = "bayesian gaussian"
    effort = 0.25
    n_rows: float
    rounding: Array

    def __init__(
        self,
        covariance_type: str = "full",
        *,
        reg_covar: float = 0.0,
        mixing: Mixing,
        learns: bool = True,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(covariance_type, reg_covar=reg_covar)
        self.mixing, self.learns, self.priors = mixing, learns, dict(priors or {})
        self.is_tied = self.structure.shared_axis == 0
        self._learned = (
            learns and "mean_precision_prior" not in self.priors,
            learns,
            learns and "degrees_of_freedom_prior" not in self.priors,
        )

    def prepared(self, rows: Rows, summary: Summary) -> Self:
        family = super().prepared(rows, summary)
        family.n_rows = summary.counted_rows
        family.rounding = np.zeros(rows.shape[1])
        if self.learns:
            steps = rounding_steps(rows, summary)
            family.rounding = steps**2 / 12 + _FLOORS * family.geometry.floor
        return family

    def for_sample(self, n_rows: int) -> Self:
        """Counted as the whole table, a sample's chance clumps would be worth components."""
        family = super().for_sample(n_rows)
        family.n_rows = min(self.n_rows, n_rows)
        return family

    def notices(self, columns: Sequence[str]) -> list[str]:
        total, n_rows = self.summary.total_weight, self.summary.n_rows
        if n_rows == 1 or total > max(n_rows / 5, 1.001):
            return super().notices(columns)
        return [
            *super().notices(columns),
            f"the sample weights sum to {total:.3g}, so the table counts as only its {n_rows} rows "
            "and may show too few clusters; give counts as weights, not shares",
        ]

    def rounding_variances(self) -> Array:
        return self.rounding

    def initial_components(self, n_components: int) -> Parameters:
        counts = np.full(n_components, self.n_rows / n_components)
        spread = self.structure.from_variances(counts[0] * self.summary.scale**2)
        averages = np.tile(self.summary.mean, (n_components, 1))
        scatter = np.stack([spread] * n_components)
        unread = np.ones(self.structure.shape(*averages.shape))
        priors = self._first_priors() | {"precisions_cholesky": unread}
        return self._posterior(counts, averages, scatter, priors, (False, False, False))

    def resumed_components(self, parameters: Parameters) -> Parameters:
        priors = self._first_priors()
        if self.learns:
            learned = {"mean_precision_prior", "covariance_prior", "degrees_of_freedom_prior"}
            priors |= {name: parameters[name] for name in learned & parameters.keys()}
        kept = without_working_values(parameters)
        return self._with_energy_terms(kept | priors | self._given_priors())

    def component_energies(self, rows: Array, parameters: Parameters, weights: Array) -> Array:
        energies = super().component_energies(rows, parameters, weights)
        energies += parameters["_offsets"]
        return energies

    def divergence_a_row(self, parameters: Parameters) -> float:
        return super().divergence_a_row(parameters) + float(parameters["_divergence_a_row"])

    def update_components(
        self, statistics: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        if (scale := self.n_rows / self.summary.total_weight) != 1:
            statistics = statistics * scale
        counts, averages, scatter = self.structure.centre(statistics, parameters["means"], True)
        self.check_shapes(averages, parameters)
        if len(counts) != len(averages):
            raise mismatch(statistics=statistics, means=averages)
        counts, scatter = np.ascontiguousarray(counts), np.ascontiguousarray(scatter)
        posterior = self._posterior(counts, averages, scatter, parameters, self._learned)
        return counts if scale == 1 else counts / scale, posterior

    def predictive(self, parameters: Parameters) -> tuple[Family, Parameters]:
        """Student's t components, or with a given prior, the expected energies of scikit-learn."""
        means, n_columns = parameters["means"], parameters["means"].shape[1]
        if not self.learns:
            # Priors bear only on the divergence, which predicting has no use for.
            priors: dict[str, Any] = dict.fromkeys(PRIOR_NAMES, np.float64(n_columns))
            priors["mean_prior"] = np.zeros(n_columns)
            priors["covariance_prior"] = self.structure.single(np.ones(n_columns))
            offsets, _ = self._energy_terms(parameters | priors, np.zeros(n_columns))
            plain = {name: parameters[name] for name in ("covariances", "precisions_cholesky")}
            weights = np.exp(self.mixing.expected_logs(parameters) - offsets)
            plain |= {"weights": weights, "means": means}
            return GaussianFamily(self.covariance_type), plain
        degrees = np.broadcast_to(parameters["degrees_of_freedom"], len(means))
        tails = degrees - self.wishart_order(n_columns) + 1
        widening = degrees / tails * (1 + 1 / parameters["mean_precision"])
        factors = self.structure.expand(parameters["precisions_cholesky"], means)
        return StudentFamily("full" if self.structure.has_correlations else "diag"), {
            "weights": parameters["weights"],
            "means": means,
            "scales": np.ascontiguousarray((self.covariances(parameters).T * widening).T),
            "precisions_cholesky": np.ascontiguousarray((factors.T / np.sqrt(widening)).T),
            "degrees_of_freedom": tails,
        }

    def sample(self, labels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> Array:
        family, parameters = self.predictive(parameters)
        return family.sample(labels, parameters, rng)

    def flaw(self, parameters: Parameters) -> None:
        """The prior keeps every covariance regular, and a component may stay empty."""

    def in_standard_order(self, parameters: Parameters) -> Parameters:
        """The largest component first, unless the order is part of the prior."""
        if not self.learns:
            return parameters
        return self._reordered(parameters, self.mixing.largest_first(parameters))

    def reordered_components(self, parameters: Parameters, order: np.ndarray) -> Parameters:
        own = {"means", "mean_precision", "_offsets"}
        if not self.is_tied:
            own |= {"covariances", "precisions_cholesky", "degrees_of_freedom"}
        return parameters | {name: parameters[name][order] for name in own & parameters.keys()}

    def wishart_order(self, n_columns: int) -> int:
        """The Wishart distribution's dimension. scikit-learn's is D even without correlations."""
        return n_columns if self.structure.has_correlations or not self.learns else 1

    def _pull(self, n_columns: int) -> float:
        return _PULL * n_columns if self.learns and self.structure.has_correlations else 0.0

    def _given_priors(self) -> Parameters:
        return {name: np.asarray(value, np.float64) for name, value in self.priors.items()}

    def _first_priors(self) -> Parameters:
        n_columns = len(self.summary.mean)
        priors: dict[str, Any] = {
            "mean_prior": self.summary.mean,
            "mean_precision_prior": np.float64(_FIRST_MEAN_PRECISION if self.learns else 1),
            "degrees_of_freedom_prior": np.float64(
                self.wishart_order(n_columns) - 1 + (_FIRST_EXCESS if self.learns else 1)
            ),
        } | self._given_priors()
        variances = priors["degrees_of_freedom_prior"] * self.summary.scale**2
        return {"covariance_prior": self.structure.single(variances)} | priors

    def _posterior(
        self,
        counts: Array,
        averages: Array,
        scatter: Array,
        previous: Parameters,
        learned: tuple[bool, bool, bool],
    ) -> Parameters:
        """The M step, which overwrites `scatter`. `learned` says whether to improve κ, C and ν."""
        structure, n_columns = self.structure, averages.shape[1]
        blocks = structure.blocks(scatter)
        means, totals, kappa, scale, degrees = variational.component_posterior(
            counts,
            averages,
            blocks,
            structure.blocks(structure.expand(previous["precisions_cholesky"], averages)),
            previous["mean_prior"],
            float(previous["mean_precision_prior"]),
            self._prior_blocks(previous, n_columns),
            float(previous["degrees_of_freedom_prior"]),
            self.rounding + self.reg_covar,
            structure.shared_axis,
            learned,
            _MOST_MEAN_PRECISION,
            self._pull(n_columns),
        )
        parameters: dict[str, Any] = self._factorised(means, structure.from_blocks(blocks))
        parameters.update(
            mean_precision=kappa + counts,
            degrees_of_freedom=totals[0] if self.is_tied else totals,
            mean_prior=previous["mean_prior"],
            mean_precision_prior=np.float64(kappa),
            covariance_prior=structure.single_from_blocks(scale),
            degrees_of_freedom_prior=np.float64(degrees),
        )
        return self._with_energy_terms(parameters)

    def _prior_blocks(self, priors: Parameters, n_columns: int) -> Array:
        """The covariance prior as (B, P, P)."""
        scale, origin = priors["covariance_prior"], priors["mean_prior"]
        if origin.shape != (n_columns,) or scale.shape != self.structure.single_shape(n_columns):
            raise mismatch(mean_prior=origin, covariance_prior=scale)
        return self.structure.single_as_blocks(scale, n_columns)

    def _energy_terms(self, parameters: Parameters, rounding: Array) -> tuple[Array, float]:
        """What each component's uncertainty adds to its energies (K,), and the divergence."""
        means, degrees = parameters["means"], parameters["degrees_of_freedom"]
        n_components, n_columns = means.shape
        return variational.component_terms(
            means,
            self.structure.blocks(self.structure.expand(parameters["precisions_cholesky"], means)),
            parameters["mean_precision"],
            np.full(n_components, degrees) if self.is_tied else degrees,
            parameters["mean_prior"],
            float(parameters["mean_precision_prior"]),
            self._prior_blocks(parameters, n_columns),
            float(parameters["degrees_of_freedom_prior"]),
            self.wishart_order(n_columns),
            rounding,
            self._pull(n_columns),
        )

    def _with_energy_terms(self, parameters: Parameters) -> Parameters:
        offsets, divergence = self._energy_terms(parameters, self.rounding)
        share = divergence / self.n_rows
        return parameters | {"_offsets": offsets + share, "_divergence_a_row": np.array(share)}
