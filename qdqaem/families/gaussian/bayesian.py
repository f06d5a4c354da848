"""The Gaussian family with conjugate priors, fitted by variational EM.

The E step is a softmax of expected energies, so any backend can take it. Every energy also carries
an equal share of the posterior's divergence from the prior. G is then the evidence bound itself,
which the loop raises and the search ranks by.
"""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.rows import Rows
from qdqaem.data.summary import Summary
from qdqaem.families.base import Family, Parameters
from qdqaem.families.checks import mismatch, require
from qdqaem.families.gaussian.family import GaussianFamily
from qdqaem.families.gaussian.geometry import rounding_steps
from qdqaem.families.gaussian.student import StudentFamily
from qdqaem.kernels import variational
from qdqaem.validation import check_choice

WEIGHT_PRIORS = ("dirichlet_process", "dirichlet_distribution")

# A component with fewer rows than this is not in use.
_UNUSED = 0.1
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
        weight_prior: One of `WEIGHT_PRIORS`.
        learns: Whether the priors that `priors` lacks are learned, or take scikit-learn's defaults.
        priors: Values for any of `optional_names`.
    """

    name = "bayesian gaussian"
    parameter_names = (
        *GaussianFamily.parameter_names,
        *("weight_concentration", "mean_precision", "degrees_of_freedom"),
    )
    optional_names = (
        *("weight_concentration_prior", "mean_prior", "mean_precision_prior"),
        *("covariance_prior", "degrees_of_freedom_prior"),
    )
    prunes = True
    effort = 0.25
    format_version = 2
    n_rows: float
    rounding: Array

    def __init__(
        self,
        covariance_type: str = "full",
        *,
        reg_covar: float = 0.0,
        weight_prior: str = "dirichlet_process",
        learns: bool = True,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(covariance_type, reg_covar=reg_covar)
        self.learns, self.priors = learns, dict(priors or {})
        self.weight_type = check_choice(
            "weight_concentration_prior_type", weight_prior, WEIGHT_PRIORS
        )
        self._is_process = weight_prior == "dirichlet_process"
        self._is_tied = self.structure.shared_axis == 0
        self._learned = (
            learns and "mean_precision_prior" not in self.priors,
            learns,
            learns and "degrees_of_freedom_prior" not in self.priors,
        )

    @property
    def form(self) -> str:
        prior = "learned" if self.learns else "given"
        return f"{super().form}, a {prior} covariance prior and a {self.weight_type}"

    def prepared(self, rows: Rows, summary: Summary) -> Self:
        family = super().prepared(rows, summary)
        # Sample weights that were scaled down, say to sum to 1, still stand for whole rows.
        family.n_rows = max(summary.total_weight, summary.n_rows)
        family.rounding = np.zeros(rows.shape[1])
        if self.learns:
            steps = rounding_steps(rows, summary)
            family.rounding = steps**2 / 12 + _FLOORS * family.geometry.floor
        return family

    def for_sample(self, n_rows: int) -> Self:
        """Counted as the whole table, a sample's chance clumps would be worth components."""
        family = copy.copy(self)
        family.n_rows = min(self.n_rows, n_rows)
        return family

    def least_variances(self) -> Array:
        return np.maximum(self.rounding + self.reg_covar, self.geometry.floor)

    def shapes(
        self, parameters: Parameters, n_states: int, n_columns: int
    ) -> dict[str, tuple[int, ...]]:
        return super().shapes(parameters, n_states, n_columns) | {
            "weight_concentration": (2, n_states) if self._is_process else (n_states,),
            "mean_precision": (n_states,),
            "degrees_of_freedom": () if self._is_tied else (n_states,),
            **dict.fromkeys(self.optional_names, ()),
            "mean_prior": (n_columns,),
            "covariance_prior": self.structure.single_shape(n_columns),
        }

    def completed(self, parameters: Parameters) -> Parameters:
        least = self._order(parameters["means"].shape[1]) - 1
        for name, values in parameters.items():
            if name.startswith(("weight_concentration", "mean_precision", "degrees_of_freedom")):
                bound = least if name.startswith("degrees") else 0
                require((values > bound).all(), f"{name}_ is not above {bound}; assign larger ones")
        if "covariance_prior" in parameters:
            self.structure.check_positive(parameters["covariance_prior"], "covariance_prior_")
        weights, posterior = parameters["weights"], parameters["weight_concentration"]
        # Arrays from scikit-learn break their sticks in the order of the components.
        implied = [
            variational.weight_terms(np.atleast_2d(posterior), 1.0, by_size)[0][0] * (weights > 0)
            for by_size in {self.learns, False}
        ]
        require(
            any(np.allclose(weights, each / each.sum(), atol=1e-5) for each in implied),
            "weights_ do not follow from weight_concentration_; assign arrays that agree, or copy "
            "weights_, means_ and covariances_ to a GaussianMixture and edit that",
        )
        return super().completed(parameters)

    def attributes(self, parameters: Parameters) -> dict[str, Any]:
        attributes = super().attributes(parameters)
        if (sticks := attributes["weight_concentration"]).ndim == 2:
            attributes["weight_concentration"] = tuple(sticks)
        return {name: each if np.ndim(each) else float(each) for name, each in attributes.items()}

    def facts(self, parameters: Parameters, objective: float) -> list[tuple[str, str]]:
        return [("evidence bound", f"{objective:.2f}")]

    def initial(self, n_components: int) -> Parameters:
        counts = np.full(n_components, self.n_rows / n_components)
        spread = self.structure.from_variances(counts[0] * self.summary.scale**2)
        averages = np.tile(self.summary.mean, (n_components, 1))
        scatter = np.stack([spread] * n_components)
        unread = np.ones(self.structure.shape(*averages.shape))
        priors = self._first_priors(n_components) | {"precisions_cholesky": unread}
        return self._posterior(counts, averages, scatter, priors, (False, False, False))

    def with_given(self, parameters: Parameters) -> Parameters:
        return parameters

    def resumed(self, parameters: Parameters) -> Parameters:
        priors = self._first_priors(len(parameters["weights"]))
        if self.learns:
            learned = {"mean_precision_prior", "covariance_prior", "degrees_of_freedom_prior"}
            priors |= {name: parameters[name] for name in learned & parameters.keys()}
            if self._is_process:
                counts = np.maximum(parameters["weight_concentration"][0] - 1, 0)
                prior = float(priors["weight_concentration_prior"])
                priors["weight_concentration"] = variational.stick_posterior(counts, prior, True)
        return self._with_energy_terms(parameters | priors | self._given_priors())

    def energies(self, rows: Array, parameters: Parameters) -> Array:
        energies = super().energies(rows, parameters | {"weights": parameters["_weights"]})
        energies += parameters["_offset"]
        return energies

    def update(self, statistics: Array, parameters: Parameters) -> Parameters:
        if self.n_rows != self.summary.total_weight:
            statistics = statistics * (self.n_rows / self.summary.total_weight)
        counts, averages, scatter = self.structure.centre(statistics, parameters["means"], True)
        self.check_shapes(averages, parameters)
        if len(counts) != len(averages):
            raise mismatch(statistics=statistics, means=averages)
        counts, scatter = np.ascontiguousarray(counts), np.ascontiguousarray(scatter)
        return self._posterior(counts, averages, scatter, parameters, self._learned)

    def predictive(self, parameters: Parameters) -> tuple[Family, Parameters]:
        """Student's t components, or with a given prior, the expected energies of scikit-learn."""
        means, n_columns = parameters["means"], parameters["means"].shape[1]
        plain = {name: parameters[name] for name in GaussianFamily.parameter_names}
        if not self.learns:
            # Priors bear only on the divergence, which predicting has no use for.
            priors: dict[str, Any] = dict.fromkeys(self.optional_names, np.float64(n_columns))
            priors["mean_prior"] = np.zeros(n_columns)
            priors["covariance_prior"] = self.structure.single(np.ones(n_columns))
            weights, offset, _ = self._energy_weights(parameters | priors, np.zeros(n_columns))
            plain["weights"] = weights[1] * np.exp(-offset)
            return GaussianFamily(self.covariance_type), plain
        degrees = np.broadcast_to(parameters["degrees_of_freedom"], len(means))
        tails = degrees - self._order(n_columns) + 1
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

    def in_use(self, parameters: Parameters) -> np.ndarray:
        return parameters["mean_precision"] - parameters.get("mean_precision_prior", 0.0) > _UNUSED

    def n_parameters(self, parameters: Parameters) -> int:
        """Those of an ordinary mixture of the components in use."""
        return super().n_parameters({"means": parameters["means"][self.in_use(parameters)]})

    def flaw(self, parameters: Parameters) -> None:
        """The prior keeps every covariance regular, and a component may stay empty."""

    def in_standard_order(self, parameters: Parameters) -> Parameters:
        """The largest component first, unless the order is part of the prior."""
        if not self.learns:
            return parameters
        sizes = np.atleast_2d(parameters["weight_concentration"])[0]
        order = np.argsort(-sizes, kind="stable")
        own = ["weights", "means", "mean_precision", "_weights"]
        if not self._is_tied:
            own += ["covariances", "precisions_cholesky", "degrees_of_freedom"]
        sticks = np.ascontiguousarray(parameters["weight_concentration"][..., order])
        ordered = {name: parameters[name][order] for name in own}
        return parameters | ordered | {"weight_concentration": sticks}

    def _order(self, n_columns: int) -> int:
        """The Wishart distribution's dimension. scikit-learn's is D even without correlations."""
        return n_columns if self.structure.has_correlations or not self.learns else 1

    def _pull(self, n_columns: int) -> float:
        return _PULL * n_columns if self.learns and self.structure.has_correlations else 0.0

    def _given_priors(self) -> Parameters:
        return {name: np.asarray(value, np.float64) for name, value in self.priors.items()}

    def _first_priors(self, n_components: int) -> Parameters:
        n_columns = len(self.summary.mean)
        priors: dict[str, Any] = {
            "weight_concentration_prior": np.float64(1 / n_components),
            "mean_prior": self.summary.mean,
            "mean_precision_prior": np.float64(_FIRST_MEAN_PRECISION if self.learns else 1),
            "degrees_of_freedom_prior": np.float64(
                self._order(n_columns) - 1 + (_FIRST_EXCESS if self.learns else 1)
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
        blocks, concentration = structure.blocks(scatter), previous["weight_concentration_prior"]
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
        parameters: dict[str, Any] = self.assemble(counts, means, structure.from_blocks(blocks))
        parameters.update(
            weight_concentration=variational.stick_posterior(
                counts, float(concentration), self.learns
            )
            if self._is_process
            else concentration + counts,
            mean_precision=kappa + counts,
            degrees_of_freedom=totals[0] if self._is_tied else totals,
            weight_concentration_prior=concentration,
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

    def _weight_terms(self, posterior: Array, prior: float) -> tuple[Array, float]:
        rows = posterior if self._is_process else posterior[None]
        return variational.weight_terms(rows, prior, self.learns)

    def _energy_weights(
        self, parameters: Parameters, rounding: Array
    ) -> tuple[Array, float, float]:
        """The weights and their stand-ins (2, K), the energies' offset, and the divergence."""
        means, degrees = parameters["means"], parameters["degrees_of_freedom"]
        n_components, n_columns = means.shape
        weights, divergence = self._weight_terms(
            parameters["weight_concentration"], float(parameters["weight_concentration_prior"])
        )
        offset, further = variational.energy_weights(
            weights,
            means,
            self.structure.blocks(self.structure.expand(parameters["precisions_cholesky"], means)),
            parameters["mean_precision"],
            np.full(n_components, degrees) if self._is_tied else degrees,
            parameters["mean_prior"],
            float(parameters["mean_precision_prior"]),
            self._prior_blocks(parameters, n_columns),
            float(parameters["degrees_of_freedom_prior"]),
            self._order(n_columns),
            rounding,
            self._pull(n_columns),
        )
        return weights, offset, divergence + further

    def _with_energy_terms(self, parameters: Parameters) -> Parameters:
        """Add the mixing weights and the working values."""
        weights, offset, divergence = self._energy_weights(parameters, self.rounding)
        share = np.float64(divergence / self.n_rows)
        return parameters | {
            "weights": weights[0],
            "_weights": weights[1],
            "_offset": share + offset,
            "_divergence_a_row": share,
        }
