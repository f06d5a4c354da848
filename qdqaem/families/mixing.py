"""The mixing weights and their prior. No built-in family estimates them itself."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from qdqaem.arrays import Array
from qdqaem.data.summary import Summary
from qdqaem.kernels import variational

# A component with fewer rows than this is not in use.
_UNUSED = 0.1


@dataclass(frozen=True)
class Mixing:
    """The likeliest weights: each component's share of the rows.

    The methods take all of a mixture's parameters, and return only those in `names`.

    Attributes:
        prunes: Whether the number of components is only an upper limit, so some may stay empty.
    """

    names: ClassVar[tuple[str, ...]] = ("weights",)
    prunes: bool = False

    def prepared(self, summary: Summary) -> Self:
        """The mixing for this table."""
        return self

    def for_sample(self, n_rows: int) -> Self:
        """The mixing for a sample of so many rows that stands for the whole table."""
        return self

    def initial(self, n_components: int) -> dict[str, Array]:
        return {"weights": np.full(n_components, 1 / n_components)}

    def update(self, counts: Array, parameters: dict[str, Array]) -> dict[str, Array]:
        """The M step, from each component's total responsibility (K,)."""
        # Python's sum beats NumPy's on so few numbers.
        return {"weights": counts / math.fsum(counts.tolist())}

    def resumed(self, parameters: dict[str, Array]) -> dict[str, Array]:
        """A model's weights, with the working values that a warm start needs."""
        return {"weights": parameters["weights"]}

    def in_energies(self, parameters: dict[str, Array]) -> Array:
        """(K,), what multiplies each component's density in the E step."""
        return parameters["weights"]

    def expected_logs(self, parameters: dict[str, Array]) -> Array:
        """(K,), E ln π."""
        return -weight_energies(parameters["weights"])[:, 0]

    def divergence_a_row(self, parameters: dict[str, Array]) -> float:
        """What `in_energies` adds to every energy for the posterior's distance from the prior."""
        return 0.0

    def n_parameters(self, n_components: int) -> int:
        return n_components - 1

    def in_use(self, parameters: dict[str, Array]) -> np.ndarray:
        """(K,), False for a component that the fit chose to leave empty."""
        return np.ones(len(parameters["weights"]), dtype=bool)

    def largest_first(self, parameters: dict[str, Array]) -> np.ndarray:
        """(K,), the components in the order of their sizes."""
        return np.argsort(-parameters["weights"], kind="stable")

    def reordered(self, parameters: dict[str, Array], order: np.ndarray) -> dict[str, Array]:
        own = {name: parameters[name] for name in self.names if name in parameters}
        return {
            name: np.ascontiguousarray(values[..., order]) if np.ndim(values) else values
            for name, values in own.items()
        }

    def n_states(self, n_components: int) -> int:
        """The number of hidden states in a mixture of so many components."""
        return n_components

    def labels(self, states: np.ndarray, n_states: int) -> np.ndarray:
        """What users call these hidden states."""
        return states


class HeldMixing(Mixing):
    """Weights that stay as they were given."""

    def update(self, counts: Array, parameters: dict[str, Array]) -> dict[str, Array]:
        return {"weights": parameters["weights"]}

    def n_parameters(self, n_components: int) -> int:
        return 0


class NoiseMixing(Mixing):
    """One more state, the last, whose share of the rows is taken off the clusters' weights."""

    def n_states(self, n_components: int) -> int:
        return n_components + 1

    def labels(self, states: np.ndarray, n_states: int) -> np.ndarray:
        return np.where(states == n_states - 1, -1, states)

    @staticmethod
    def of_clusters(weights: Array) -> Array:
        """(K,), the clusters' weights among themselves."""
        return weights[:-1] / math.fsum(weights[:-1].tolist())

    @staticmethod
    def joined(weights: Array, share: float) -> Array:
        """(K + 1,), from `of_clusters` and the share of the noise."""
        return np.concatenate([weights * (1 - share), [share]])


@dataclass(frozen=True, kw_only=True)
class DirichletMixing(Mixing):
    """A variational posterior on the weights, with scikit-learn's names. "weights" is its mean.

    Attributes:
        is_process: Whether the prior is a Dirichlet process, or a Dirichlet distribution.
        concentration: The prior's. None means 1 / K.
        by_size: Whether a process breaks its sticks largest first, or in the components' order.
        n_rows, total_weight: How many rows the table counts as, and the sum of their weights.
    """

    names = (
        *("weights", "weight_concentration", "weight_concentration_prior"),
        *("_weights_in_energies", "_weight_divergence_a_row"),
    )
    is_process: bool = False
    concentration: float | None = None
    by_size: bool = True
    n_rows: float = math.nan
    total_weight: float = math.nan

    def prepared(self, summary: Summary) -> Self:
        return replace(self, n_rows=summary.counted_rows, total_weight=summary.total_weight)

    def for_sample(self, n_rows: int) -> Self:
        return replace(self, n_rows=min(self.n_rows, n_rows))

    def initial(self, n_components: int) -> dict[str, Array]:
        return self._posterior(np.full(n_components, self.n_rows / n_components))

    def update(self, counts: Array, parameters: dict[str, Array]) -> dict[str, Array]:
        scale = self.n_rows / self.total_weight
        return self._posterior(counts if scale == 1 else counts * scale)

    def resumed(self, parameters: dict[str, Array]) -> dict[str, Array]:
        posterior = parameters["weight_concentration"]
        if self.is_process and self.by_size:
            return self._posterior(np.maximum(posterior[0] - 1, 0))
        return self._with_terms(posterior, self._prior(posterior.shape[-1]))

    def in_energies(self, parameters: dict[str, Array]) -> Array:
        return parameters["_weights_in_energies"]

    def expected_logs(self, parameters: dict[str, Array]) -> Array:
        return self.moments(parameters["weight_concentration"], 1.0)[0][1]

    def divergence_a_row(self, parameters: dict[str, Array]) -> float:
        return float(parameters.get("_weight_divergence_a_row", 0.0))

    def in_use(self, parameters: dict[str, Array]) -> np.ndarray:
        sizes = np.atleast_2d(parameters["weight_concentration"])[0]
        # A model that was built from arrays may not say what its prior was.
        if not self.prunes or "weight_concentration_prior" not in parameters:
            return np.ones(len(sizes), dtype=bool)
        empty = 1.0 if self.is_process else parameters["weight_concentration_prior"]
        return (sizes - empty > _UNUSED) | (np.arange(len(sizes)) == sizes.argmax())

    def largest_first(self, parameters: dict[str, Array]) -> np.ndarray:
        return np.argsort(-np.atleast_2d(parameters["weight_concentration"])[0], kind="stable")

    def moments(self, posterior: Array, prior: float) -> tuple[Array, float]:
        """E π and E ln π as (2, K), and the posterior's divergence from the prior."""
        rows = posterior if self.is_process else posterior[None]
        return variational.weight_terms(rows, prior, self.by_size)

    def _prior(self, n_components: int) -> float:
        return 1 / n_components if self.concentration is None else self.concentration

    def _posterior(self, counts: Array) -> dict[str, Array]:
        prior = self._prior(len(counts))
        if self.is_process:
            return self._with_terms(variational.stick_posterior(counts, prior, self.by_size), prior)
        return self._with_terms(prior + counts, prior)

    def _with_terms(self, posterior: Array, prior: float) -> dict[str, Array]:
        moments, divergence = self.moments(posterior, prior)
        means, share = moments[0], divergence / self.n_rows
        return {
            "weights": means / math.fsum(means.tolist()),
            "weight_concentration": posterior,
            "weight_concentration_prior": np.array(prior),
            "_weights_in_energies": np.exp(moments[1] - share),
            "_weight_divergence_a_row": np.array(share),
        }


def weight_energies(weights: Array) -> Array:
    """(K, 1), -ln π_k, which is +inf for an empty component."""
    with np.errstate(divide="ignore"):
        return -np.log(weights)[:, None]
