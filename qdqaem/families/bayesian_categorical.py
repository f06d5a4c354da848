"""Categorical columns with a Dirichlet prior, fitted by variational EM.

As in the Bayesian Gaussian family, every energy carries an equal share of the posterior's
divergence from the prior, so that G is the evidence bound.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.special import digamma, gammaln

from qdqaem.arrays import Array
from qdqaem.data.rows import Rows
from qdqaem.data.summary import Summary
from qdqaem.families.base import Family, Parameters
from qdqaem.families.categorical import CategoricalFamily

# Jeffreys' prior: each component has seen every level half a time.
_CONCENTRATION = 0.5


class BayesianCategoricalFamily(CategoricalFamily):
    """Parameters: the posterior mean "probabilities" (K, D, L), and "probability_concentration"
    (K, D), the number of rows that the posterior is worth.

    Args:
        n_levels: How many levels each column has, whether or not the training rows show them all.

    Attributes:
        exists: (D, L), True for those levels.
    """

    names = (
        *("probabilities", "probability_concentration"),
        *("_probabilities_in_energies", "_level_divergence_a_row"),
    )
    n_rows: float

    def __init__(self, n_levels: Sequence[int]) -> None:
        self.n_levels = np.array(n_levels)
        self.exists = np.arange(self.n_levels.max()) < self.n_levels[:, None]
        # The logarithm of the prior's normalising constant, for one component.
        terms = self.n_levels * gammaln(_CONCENTRATION) - gammaln(self.n_levels * _CONCENTRATION)
        self._log_normaliser = float(terms.sum())

    def prepared(self, rows: Rows, summary: Summary) -> Self:
        family = super().prepared(rows, summary)
        unseen = self.exists.shape[1] - family.frequencies.shape[1]
        family.frequencies = np.pad(family.frequencies, ((0, 0), (0, unseen)))
        family.n_rows = summary.counted_rows
        return family

    def for_sample(self, n_rows: int) -> Self:
        family = super().for_sample(n_rows)
        family.n_rows = min(self.n_rows, n_rows)
        return family

    def initial_components(self, n_components: int) -> Parameters:
        shares = super().initial_components(n_components)["probabilities"]
        return self._posterior(shares * (self.n_rows / n_components) + _CONCENTRATION)

    def resumed_components(self, parameters: Parameters) -> Parameters:
        totals = parameters["probability_concentration"][..., None]
        return self._posterior(np.maximum(parameters["probabilities"] * totals, _CONCENTRATION))

    def component_energies(self, rows: Array, parameters: Parameters, weights: Array) -> Array:
        expected = {"probabilities": parameters["_probabilities_in_energies"]}
        energies = super().component_energies(rows, expected, weights)
        energies += parameters["_level_divergence_a_row"]
        return energies

    def update_components(
        self, statistics: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        tallies = statistics[:, :-2].transpose(2, 0, 1) * (self.n_rows / self.summary.total_weight)
        return statistics[0].sum(axis=0), self._posterior(tallies + _CONCENTRATION)

    def reordered_components(self, parameters: Parameters, order: np.ndarray) -> Parameters:
        return {name: each[order] if each.ndim else each for name, each in parameters.items()}

    def predictive(self, parameters: Parameters) -> tuple[Family, Parameters]:
        return CategoricalFamily(), {n: parameters[n] for n in ("weights", "probabilities")}

    def _posterior(self, concentrations: Array) -> Parameters:
        """From the Dirichlet parameters (K, D, L). Levels that do not exist are ignored."""
        own = concentrations[:, self.exists]
        concentrations = concentrations * self.exists
        totals = concentrations.sum(axis=2)
        logs = digamma(own) - digamma(totals).repeat(self.n_levels, axis=1)
        divergence = ((own - _CONCENTRATION) * logs - gammaln(own)).sum() + gammaln(totals).sum()
        divergence += len(totals) * self._log_normaliser
        expected = np.zeros(concentrations.shape)
        expected[:, self.exists] = np.exp(logs)
        return {
            "probabilities": concentrations / totals[..., None],
            "probability_concentration": totals,
            "_probabilities_in_energies": expected,
            "_level_divergence_a_row": np.array(divergence / self.n_rows),
        }
