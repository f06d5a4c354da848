"""The variational M step of a Gaussian mixture with conjugate priors, and its evidence bound.

`prior_learning` explains the notation. A posterior on the weights is (1, K), the concentrations of
a Dirichlet distribution, or (2, K), the Beta parameters of the sticks of a Dirichlet process.
"""

import math

import numpy as np

from qdqaem.arrays import Array
from qdqaem.kernels.compiler import inline, kernel
from qdqaem.kernels.prior_learning import (
    learn_covariance_prior,
    learn_mean_precision,
    log_gamma_sum,
    shape_penalty,
    squared_length,
)


@kernel
def _digamma(x: float) -> float:
    """By recurrence and the asymptotic series, to about 1e-14."""
    total = 0.0
    while x < 12:
        total -= 1 / x
        x += 1
    y = 1 / (x * x)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    return total + math.log(x) - 0.5 / x - series


@inline
def _add_mean_prior(
    scatter: Array, counts: Array, averages: Array, origin: Array, kappa: float, ridge: Array
) -> Array:
    """The posterior means. Adds their offsets, and `ridge` (D,) a row, to `scatter` in place."""
    size, means = scatter.shape[2], np.empty(averages.shape)
    for k in range(len(counts)):
        share = counts[k] / (kappa + counts[k])
        for d in range(len(origin)):
            b, i, offset = d // size, d % size, averages[k, d] - origin[d]
            means[k, d] = averages[k, d] - kappa / (kappa + counts[k]) * offset
            scatter[k, b, i, i] += counts[k] * ridge[d]
            for j in range(size):
                other = averages[k, b * size + j] - origin[b * size + j]
                scatter[k, b, i, j] += kappa * share * (offset * other)
    return means


@inline
def _average(values: Array, axis: int) -> None:
    """Replace the entries of a (K, M) array by their averages along an axis."""
    totals = np.zeros(values.shape[1 - axis])
    for k in range(len(values)):
        for m in range(values.shape[1]):
            totals[k if axis else m] += values[k, m] / values.shape[axis]
    for k in range(len(values)):
        for m in range(values.shape[1]):
            values[k, m] = totals[k if axis else m]


@kernel
def component_posterior(
    counts: Array,
    averages: Array,
    scatter: Array,
    factors: Array,
    origin: Array,
    kappa: float,
    scale: Array,
    degrees: float,
    ridge: Array,
    shared_axis: int,
    learned: tuple[bool, bool, bool],
    most_kappa: float,
    pull: float,
) -> tuple[Array, Array, float, Array, float]:
    """The means (K, D) and degrees of freedom (K,), and the priors κ, ν C and ν that they are for.

    The covariances replace `scatter` (K, B, P, P). They are shared along `shared_axis`, unless that
    is -1. `learned` says which of κ, C and ν to improve first; κ needs the precision `factors`.
    """
    if learned[0]:
        kappa = learn_mean_precision(counts, averages, origin, factors, kappa, most_kappa)
    means, totals = _add_mean_prior(scatter, counts, averages, origin, kappa, ridge), counts.copy()
    entries, typical = scatter.reshape(len(counts), -1), scale.copy()
    if shared_axis >= 0:
        _average(entries, shared_axis)
        _average(totals.reshape(-1, 1), shared_axis)
    if learned[1]:
        _multiply(typical, 1 / degrees)
        typical, degrees = learn_covariance_prior(
            scatter, totals, typical, degrees, pull, learned[2]
        )
        _multiply(typical, degrees)
    prior = typical.reshape(-1)
    for k in range(len(counts)):
        totals[k] += degrees
        for m in range(len(prior)):
            entries[k, m] = (entries[k, m] + prior[m]) / totals[k]
    return means, totals, kappa, typical, degrees


@inline
def _multiply(blocks: Array, factor: float) -> None:
    entries = blocks.reshape(-1)
    for m in range(len(entries)):
        entries[m] *= factor


@inline
def _breaks_before(sizes: Array, j: int, k: int, by_size: bool) -> bool:
    """Largest first has the highest bound, and makes it independent of the numbering."""
    return sizes[j] > sizes[k] if by_size and sizes[j] != sizes[k] else j < k


@kernel
def stick_posterior(counts: Array, prior: float, by_size: bool) -> Array:
    """The posterior (2, K) of a Dirichlet process."""
    sticks = np.empty((2, len(counts)))
    for k in range(len(counts)):
        sticks[0, k], sticks[1, k] = 1 + counts[k], prior
    for k in range(len(counts)):
        for j in range(len(counts)):
            sticks[1, k] += counts[j] * _breaks_before(sticks[0], k, j, by_size)
    return sticks


@kernel
def weight_terms(posterior: Array, prior: float, by_size: bool) -> tuple[Array, float]:
    """E π and E ln π as (2, K), and the posterior's divergence from the prior."""
    count, divergence = posterior.shape[1], 0.0
    terms = np.zeros((2, count))
    if len(posterior) == 1:
        total = 0.0
        for k in range(count):
            total += posterior[0, k]
        for k in range(count):
            a = posterior[0, k]
            terms[0, k], terms[1, k] = a / total, _digamma(a) - _digamma(total)
            divergence += (a - prior) * terms[1, k] - math.lgamma(a) + math.lgamma(prior)
        return terms, divergence + math.lgamma(total) - math.lgamma(count * prior)
    for k in range(count):
        terms[0, k] = posterior[0, k] / (posterior[0, k] + posterior[1, k])
    for k in range(count):
        a, b = posterior[0, k], posterior[1, k]
        log_taken, log_kept = _digamma(a) - _digamma(a + b), _digamma(b) - _digamma(a + b)
        terms[1, k] += log_taken
        for j in range(count):
            if _breaks_before(posterior[0], k, j, by_size):
                terms[0, j] *= b / (a + b)
                terms[1, j] += log_kept
        divergence += math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b) - math.log(prior)
        divergence += (a - 1) * log_taken + (b - prior) * log_kept
    return terms, divergence


@kernel
def component_terms(
    means: Array,
    factors: Array,
    kappas: Array,
    degrees: Array,
    origin: Array,
    kappa: float,
    scale: Array,
    prior_degrees: float,
    order: int,
    rounding: Array,
    pull: float,
) -> tuple[Array, float]:
    """What the expected energies add to those of the expected Gaussians (K,), and the divergence.

    That is the components' divergence from their prior, with the penalty on C.
    `scale` is the prior's ν C, and `order` the dimension of its Wishart distributions.
    """
    n_components, n_blocks, size, _ = factors.shape
    n_columns, offsets = len(origin), np.empty(n_components)
    log_scale, divergence = shape_penalty(scale, np.empty((size, size)))
    divergence *= pull
    at_prior = n_columns / order * log_gamma_sum(prior_degrees, order)
    for k in range(n_components):
        digammas = trace = blur = log_covariance = 0.0
        for i in range(order):
            digammas += n_columns / order * _digamma((degrees[k] - i) / 2)
        for b in range(n_blocks):
            for i in range(size):
                log_covariance -= 2 * math.log(factors[k, b, i, i])
                for j in range(i + 1):
                    precision = 0.0
                    for m in range(i, size):
                        precision += factors[k, b, i, m] * factors[k, b, j, m]
                    trace += (1 if i == j else 2) * precision * scale[b, i, j]
                blur += precision * rounding[b * size + i]
        uncertainty = n_columns * (math.log(degrees[k] / 2) + 1 / kappas[k]) - digammas
        offsets[k] = (uncertainty + blur) / 2
        # An empty component's posterior is the prior.
        if degrees[k] == prior_degrees and kappas[k] == kappa:
            continue
        ratio = kappa / kappas[k]
        twice = n_columns * (ratio - 1 - math.log(ratio))
        twice += kappa * squared_length(factors, means, origin, k)
        twice += (degrees[k] - prior_degrees) * digammas - degrees[k] * n_columns + trace
        twice += prior_degrees * (n_columns * math.log(degrees[k]) + log_covariance - log_scale)
        divergence += twice / 2 + at_prior - n_columns / order * log_gamma_sum(degrees[k], order)
    return offsets, divergence
