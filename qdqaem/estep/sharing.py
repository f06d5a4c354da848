"""Circuits that several points share, and each point's weights from them.

A point's weights at Γ = 0 are a softmax, which needs no circuit. A circuit has only to measure
what the quantum term adds, and that varies slowly with the energies. So it can stand for a whole
group of points, and the same circuit at Γ = 0, the reference, shows what gate noise adds.
"""

import heapq
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from qdqaem.arrays import Array
from qdqaem.circuits.formula import ProductFormula
from qdqaem.estep.accuracy import energy_gaps, evenly_spaced, leverage
from qdqaem.estep.postselection import UNKNOWN_STDERR, ratio_stderr
from qdqaem.estep.weights import Weights

_POINTS_CLUSTERED = 4096
# The last data factor inside the circuit falls off over about this gap for each step.
_GAP_PER_STEP = 2.3
_LEAST_CONTRAST = 0.25
# The mixer scatters stray counts, so about this much of the reference's pattern recurs at Γ > 0.
_PATTERN_KEPT = 0.6
# How far the stray counts at Γ > 0 may differ from those that the reference foretells.
UNREMOVED_NOISE = 0.2


@dataclass(frozen=True, eq=False)
class Sharing:
    """Groups of points, each with one circuit.

    Attributes:
        of_point: (N,), each point's group.
        energies: (G, K), what each group's circuit is bound with.
    """

    of_point: np.ndarray
    energies: Array

    def total(self, values: Array) -> Array:
        """(G, K), the sums of (N, K) values over each group."""
        return _sums(self.of_point, values, len(self.energies))


class Observed(NamedTuple):
    """What the circuits of G groups gave.

    Attributes:
        shares: (G, K), the share of the shots that gave each kept outcome.
        variances: (G, K), the variances of those shares, or None if they are exact.
        log_scale: (G,), as in `Binding`.
    """

    shares: Array
    variances: Array | None
    log_scale: Array


def share_circuits(energies: Array, beta: float, formula: ProductFormula, most: int) -> Sharing:
    """Form at most `most` groups, finer where the M step is more sensitive. Linear in N."""
    from scipy.cluster.vq import vq

    gaps = energy_gaps(energies, beta)
    influence = (leverage(energies, beta) * formula.at_zero_gamma(energies, beta)[1]).sum(axis=1)
    # The first half tells the nearly tied states apart, and the second the farther ones.
    features = np.exp(-np.hstack([gaps / 2, gaps / (_GAP_PER_STEP * formula.steps)]))
    some = evenly_spaced(np.arange(len(energies)), _POINTS_CLUSTERED)
    nearest = vq(features, _centres(features[some], influence[some], most), check_finite=False)[0]
    return group_by(nearest, energies, beta, formula, influence)


def group_by(
    labels: np.ndarray,
    energies: Array,
    beta: float,
    formula: ProductFormula,
    influence: Array | None = None,
) -> Sharing:
    """Give each group of points with one label the energies of its mean data factors."""
    of_point = (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
    count, scale = int(of_point.max()) + 1, _GAP_PER_STEP * formula.steps
    mass = np.ones((len(labels), 1)) if influence is None else influence[:, None]
    factors = _sums(of_point, mass * np.exp(-energy_gaps(energies, beta) / scale), count)
    with np.errstate(divide="ignore"):
        gaps = -scale * np.log(factors / factors.max(axis=1, keepdims=True))
    return Sharing(of_point, gaps / beta)


def shared_weights(
    energies: Array,
    beta: float,
    formula: ProductFormula,
    sharing: Sharing,
    quantum: Observed,
    reference: Observed | None = None,
    noise_gain: float = 1.0,
) -> Weights:
    """Add to each point's own outcomes at Γ = 0 the change that its group's circuit measured.

    A group that kept no shot leaves its points at Γ = 0, with a standard error of 0.5.

    Args:
        quantum: The circuits at the E step's Γ.
        reference: The same circuits at Γ = 0, or None to take them as free of noise.
        noise_gain: The error of `quantum` over that of `reference`.
    """
    rows, (own, factors) = sharing.of_point, formula.at_zero_gamma(energies, beta)
    ideal, group_factors = formula.at_zero_gamma(sharing.energies, beta)
    measured, variances, log_trace, usable = _normalised(quantum)
    if reference is None:
        shifted = -beta * sharing.energies
        last = (ideal * group_factors).sum(axis=1)
        change, log_gain = measured - ideal, log_trace - logsumexp(shifted, axis=1) + np.log(last)
    else:
        baseline, more_variances, classical_log_trace, also_usable = _normalised(reference)
        usable &= also_usable
        lost = 1 - _contrast(baseline[usable], ideal[usable], reference.shares[usable].sum(axis=1))
        # The reference's error is an even spread over the states, plus a pattern of its own.
        even = lost * (1 / ideal.shape[1] - ideal)
        pattern = baseline - ideal - even
        contrast = max(1 - noise_gain * lost, _LEAST_CONTRAST)
        change = (measured - ideal - noise_gain * even - _PATTERN_KEPT * pattern) / contrast
        log_gain = log_trace - classical_log_trace
        unremoved = (UNREMOVED_NOISE * (baseline - ideal)) ** 2
        variances = (variances + _PATTERN_KEPT**2 * more_variances + unremoved) / contrast**2
    change[~usable], log_gain[~usable] = 0.0, 0.0

    weighted = factors * _without_negatives(own, change[rows], energies, beta, factors)
    empty = ~usable[rows] | (weighted.sum(axis=1) <= 0)
    weighted[empty] = (factors * own)[empty]
    totals = weighted.sum(axis=1, keepdims=True)
    responsibilities = weighted / totals
    log_partition = log_gain[rows] + np.log(totals[:, 0] / (factors * own).sum(axis=1))
    log_partition += np.log(np.exp(-energy_gaps(energies, beta)).sum(axis=1))
    log_partition -= beta * energies.min(axis=1)
    if quantum.variances is None:
        return Weights(responsibilities, log_partition)
    stderr = ratio_stderr(responsibilities, variances[rows] * (factors / totals) ** 2)
    stderr[empty] = UNKNOWN_STDERR
    return Weights(responsibilities, log_partition, stderr, {"empty_points": int(empty.sum())})


def with_sharing_error(
    weights: Weights,
    unshared: Array,
    energies: Array,
    beta: float,
    formula: ProductFormula,
    sharing: Sharing,
    noiseless: Observed,
) -> Weights:
    """Widen `stderr` by what sharing alone would change in the noiseless `unshared` weights."""
    assert weights.stderr is not None
    shared = shared_weights(energies, beta, formula, sharing, noiseless).responsibilities
    stderr = np.minimum(np.hypot(weights.stderr, shared - unshared), UNKNOWN_STDERR)
    return replace(weights, stderr=stderr)


def observed_counts(counts: Array, variances: Array, shots: Array, log_scale: Array) -> Observed:
    """Turn (G, K) counts and their variances, out of (G,) shots, into shares."""
    taken = np.maximum(shots, 1)[:, None]
    # Readout correction can make something of nothing. Half a shot is added to each variance, so
    # that a state that never came up is not reported as certain.
    kept = np.where(counts.sum(axis=1, keepdims=True) < 0.5, 0.0, counts)
    return Observed(kept / taken, (variances + 0.5) / taken**2, log_scale)


def _normalised(observed: Observed) -> tuple[Array, Array, Array, np.ndarray]:
    """The shares among the kept shots, their variances, ln of the trace, and who kept any."""
    kept = observed.shares.sum(axis=1)
    usable = kept > 0
    kept = np.where(usable, kept, 1.0)[:, None]
    variances = 0 * kept if observed.variances is None else observed.variances / kept**2
    return observed.shares / kept, variances, observed.log_scale + np.log(kept[:, 0]), usable


def _contrast(baseline: Array, ideal: Array, weights: Array) -> float:
    """How much of a departure from equal shares survives the noise, fitted over all references."""
    departure = (ideal - 1 / ideal.shape[1]) * weights[:, None]
    # The constant holds the fit at 1 where the ideal shares are too even to tell.
    survived, expected = ((departure * shares).sum() + 0.05 for shares in (baseline, ideal))
    return float(np.clip(survived / expected, _LEAST_CONTRAST, 1.0))


def _without_negatives(
    own: Array, change: Array, energies: Array, beta: float, factors: Array
) -> Array:
    """Return `own + change`, with what lies below 0 taken from the gains of similar points.

    Clipping alone would turn shot noise into a bias. This keeps what the points of each component
    add to the variance of every other.
    """
    outcomes = own + change
    if outcomes.min() >= 0:
        return outcomes
    pool, size = energies.argmin(axis=1), energies.shape[1]
    mass, gains = leverage(energies, beta) * factors, change.clip(min=0)
    debts, funds = (_sums(pool, mass * part, size) for part in ((-outcomes).clip(min=0), gains))
    repaid = np.divide(debts, funds, out=np.ones(debts.shape), where=funds > debts)
    return (outcomes - repaid[pool] * gains).clip(min=0)


def _centres(features: Array, weights: Array, most: int) -> Array:
    """Keep halving the group with the largest weighted scatter, across its widest feature.

    Unlike k-means this draws no random numbers, so a resumed fit forms the same groups.
    """

    def described(rows: np.ndarray) -> tuple[float, int, np.ndarray, np.ndarray, Array]:
        mass = weights[rows]
        centre = mass @ features[rows] / mass.sum()
        scatter = mass @ (features[rows] - centre) ** 2
        above = features[rows, scatter.argmax()] > centre[scatter.argmax()]
        divisible = above.any() and not above.all()
        return -scatter.sum() * divisible, int(rows[0]), rows[above], rows[~above], centre

    groups = [described(np.arange(len(features)))]
    while len(groups) < most and groups[0][0] < 0:
        for half in heapq.heappop(groups)[2:4]:
            heapq.heappush(groups, described(half))
    return np.array([group[-1] for group in sorted(groups, key=lambda group: group[1])])


def _sums(labels: np.ndarray, values: Array, count: int) -> Array:
    return np.stack([np.bincount(labels, column, count) for column in values.T], axis=1)
