"""The Poisson family, for columns of counts."""

import numpy as np
from scipy.special import gammaln, xlogy

from qdqaem.arrays import Array
from qdqaem.families.averages import AveragesFamily
from qdqaem.families.base import Parameters
from qdqaem.families.cells import check_whole_numbers

# Above this rate, λ - y ln λ + ln y! loses more than 1e-10 to cancellation.
_LARGE_RATE = 3e4
_LOG_FACTORIALS = gammaln(np.arange(1.0, 4097.0))


class PoissonFamily(AveragesFamily):
    """Parameters: "weights" (K,) and "rates" (K, D), each column's mean count."""

    name = "poisson"
    mean_name = "rates"
    largest_mean = np.inf

    def check(self, rows: Array) -> None:
        remedy = (
            "the Poisson family takes whole numbers from 0 to 2**53, "
            "so leave the column out or fit a Gaussian mixture"
        )
        check_whole_numbers(rows, 2.0**53, remedy)

    def natural(self, means: Array) -> tuple[Array, Array]:
        return np.log(means), means

    def component_energies(self, rows: Array, parameters: Parameters, weights: Array) -> Array:
        rates = parameters["rates"]
        if rates.max(initial=0) <= _LARGE_RATE:
            energies = super().component_energies(rows, parameters, weights)
            energies += _log_factorials(rows)
            return energies
        large = rates.max(axis=0) > _LARGE_RATE
        energies = self.component_energies(rows[:, ~large], {"rates": rates[:, ~large]}, weights)
        return energies + _large_rate_energies(rows[:, large], rates[:, large])

    def features(self, rows: Array) -> Array:
        """Square roots, whose variance hardly depends on the rate."""
        return np.sqrt(super().features(rows))

    def sample(self, labels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> Array:
        return rng.poisson(parameters["rates"][labels]).astype(np.float64)


def _log_factorials(rows: Array) -> Array:
    """(N, 1), Σ_d ln y_d! over the observed cells."""
    counts = np.fmax(rows, 0.0)
    if counts.max(initial=0) < len(_LOG_FACTORIALS):
        return _LOG_FACTORIALS.take(counts.T.astype(np.intp)).sum(axis=0)[:, None]
    return gammaln(counts + 1).sum(axis=1, keepdims=True)


def _large_rate_energies(rows: Array, rates: Array) -> Array:
    """(N, K), as the energy at λ = y plus the deviance, neither of which cancels."""
    # Stirling's series takes over where it is exact to rounding.
    big = np.fmax(rows, 1e3)
    at_own_rate = np.where(
        rows < 1e3,
        gammaln(rows + 1) - xlogy(rows, rows) + rows,
        np.log(2 * np.pi * big) / 2 + 1 / (12 * big) - 1 / (360 * big**3),
    )
    energies = np.empty((len(rates), len(rows)))
    for energy, rate in zip(energies, rates, strict=True):
        excess = rows - rate
        # At y = 0 the logarithm is multiplied by 0, so it only has to stay finite.
        log_ratio = np.log1p(np.maximum(excess / rate, np.nextafter(-1, 0)))
        energy[:] = np.nansum(at_own_rate + (rows * log_ratio - excess), axis=1)
    return energies.T
