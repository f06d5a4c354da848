"""From the counts of an E step's circuits to its weights, for simulators and devices alike.

The mixer and the exact weights at Γ > 0 play no part here.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from qdqaem.arrays import Array
from qdqaem.circuits.formula import Scaling
from qdqaem.errors import InputError
from qdqaem.estep.accuracy import energy_gaps, leverage
from qdqaem.estep.weights import Weights
from qdqaem.measured import fitted
from qdqaem.measured.counts import Tally
from qdqaem.measured.grouping import Groups, sums_by
from qdqaem.measured.interpolation import interpolate
from qdqaem.measured.plan import Plan

# The largest standard deviation that a number between 0 and 1 can have.
UNKNOWN_STDERR = 0.5
# Below this, the probabilities of a point's lesser states underflow.
_SMALLEST_SHARE = 1e-290
_LEAST_CONTRAST = 0.25


def decode(plan: Plan, tally: Tally, energies: Array) -> Weights:
    """Turn what each of the plan's circuits has gathered into the weights of the rows.

    With shots, a row whose circuit kept none is empty. It gets the weights of Γ = 0 and a
    standard error of 0.5, and is counted in the diagnostic `empty_points`.
    """
    # Readout correction can make something of nothing.
    tally = replace(tally, counts=np.where(tally.kept[:, None] > 0, tally.counts, 0.0))
    return DECODERS[plan.decoder](plan, tally, energies)


def weights_from_shares(shares: Array, scaling: Scaling) -> Weights:
    """Return the weights from the exact (N, K) probabilities of the kept outcomes."""
    weighted = shares * scaling.state_factors
    totals = weighted.sum(axis=1)
    if (totals < _SMALLEST_SHARE).any():
        raise InputError(
            f"the circuit keeps less than {_SMALLEST_SHARE:g} of some point's shots; "
            "lower gamma or use the trotter backend"
        )
    return Weights(weighted / totals[:, None], scaling.log_scale + np.log(totals))


def weights_from_shots(tally: Tally, scaling: Scaling, energies: Array, beta: float) -> Weights:
    """Estimate the weights of rows that each have a row of the tally.

    A row is empty if its counts, times the last data factor, come to less than half a shot.
    """
    weighted = np.maximum(tally.counts, 0.0) * scaling.state_factors
    totals = weighted.sum(axis=1, keepdims=True)
    empty = totals[:, 0] < 0.5
    totals[empty] = 1.0
    responsibilities = weighted / totals
    log_partition = scaling.log_scale + np.log(totals[:, 0] / np.maximum(tally.shots, 1))
    # Half a shot is added, so that a state that never came up is not reported as certain.
    variances = (tally.variances + 0.5) * (scaling.state_factors / totals) ** 2
    stderr = _ratio_stderr(responsibilities, variances)
    responsibilities[empty] = softmax(-energy_gaps(energies[empty], beta), axis=1)
    log_partition[empty], stderr[empty] = logsumexp(-beta * energies[empty], axis=1), UNKNOWN_STDERR
    return Weights(responsibilities, log_partition, stderr, {"empty_points": int(empty.sum())})


def _direct(plan: Plan, tally: Tally, energies: Array) -> Weights:
    """Take each row's counts, or its group's, as they are."""
    scaling = plan.formula.scaling(energies, plan.beta, plan.log_norm)
    tally = tally[plan.groups.spread(np.arange(len(plan.groups)))]
    if plan.shots is None:
        return weights_from_shares(tally.counts, scaling)
    return weights_from_shots(tally, scaling, energies, plan.beta)


def _interpolated(plan: Plan, tally: Tally, energies: Array) -> Weights:
    """Interpolate between the first round's rows. Those of the second have their own weights."""
    rows, nodes, bound = plan.groups.rows, plan.runs > 0, plan.groups.energies
    assert rows is not None
    at_nodes, own = (
        _direct(replace(plan, groups=Groups(bound[some])), tally[some], bound[some])
        for some in (nodes, ~nodes)
    )
    weights = interpolate(energies, plan.beta, rows[nodes], at_nodes)
    weights.responsibilities[rows[~nodes]] = own.responsibilities
    weights.log_partition[rows[~nodes]] = own.log_partition
    return weights


def _shared(plan: Plan, tally: Tally, energies: Array) -> Weights:
    """Add to each row's own outcomes at Γ = 0 the change that its group's circuit measured."""
    groups, beta, count = plan.groups, plan.beta, len(plan.groups)
    own, factors = plan.formula.at_zero_gamma(energies, beta)
    ideal, group_factors = plan.formula.at_zero_gamma(groups.energies, beta)
    kept = tally.counts.sum(axis=1, keepdims=True)
    usable = kept[:, 0] >= (0.5 if plan.shots else _SMALLEST_SHARE)
    kept[~usable] = 1.0
    shares, variances = tally.counts / kept, (tally.variances + 0.5) / kept**2
    survival = kept[:, 0] / np.maximum(tally.shots, 1)
    log_gain = plan.log_norm + np.log(survival[:count])
    if plan.repeats:
        usable = usable[:count] & usable[count:]
        weights = np.where(usable, survival[count:], 0.0)
        change, variances = _less_noise(shares, variances, ideal, weights, plan.noise_gain)
        log_gain -= np.log(survival[count:])
    else:
        change = shares - ideal
        log_gain += plan.formula.scaling(groups.energies, beta, 0.0).log_scale
        log_gain += np.log((ideal * group_factors).sum(axis=1))
        log_gain -= logsumexp(-beta * groups.energies, axis=1)
    change[~usable], log_gain[~usable] = 0.0, 0.0

    weighted = factors * _without_negatives(own, groups.spread(change), energies, beta, factors)
    empty = ~groups.spread(usable) | (weighted.sum(axis=1) <= 0)
    weighted[empty] = (factors * own)[empty]
    totals = weighted.sum(axis=1, keepdims=True)
    responsibilities = weighted / totals
    log_partition = groups.spread(log_gain) + np.log(totals[:, 0] / (factors * own).sum(axis=1))
    log_partition += np.log(np.exp(-energy_gaps(energies, beta)).sum(axis=1))
    log_partition -= beta * energies.min(axis=1)
    if plan.shots is None:
        return Weights(responsibilities, log_partition)
    stderr = _ratio_stderr(responsibilities, groups.spread(variances) * (factors / totals) ** 2)
    stderr[empty] = UNKNOWN_STDERR
    return Weights(responsibilities, log_partition, stderr, {"empty_points": int(empty.sum())})


def _less_noise(
    shares: Array, variances: Array, ideal: Array, weights: Array, gain: float
) -> tuple[Array, Array]:
    """What the quantum term changed in each group, and its variance, without the gate noise.

    The second half of the `shares` are the references', which should have been `ideal`. Their
    error is an even spread over the states, plus a pattern of its own.
    """
    (measured, baseline), (own, more) = np.split(shares, 2), np.split(variances, 2)
    departure = (ideal - 1 / ideal.shape[1]) * weights[:, None]
    # The constant holds the fit at 1 where the ideal shares are too even to tell.
    survived, expected = ((departure * each).sum() + 0.05 for each in (baseline, ideal))
    lost = 1 - np.clip(survived / expected, _LEAST_CONTRAST, 1.0)
    even = lost * (1 / ideal.shape[1] - ideal)
    pattern = fitted.PATTERN_KEPT * (baseline - ideal - even)
    contrast = max(1 - gain * lost, _LEAST_CONTRAST)
    unremoved = (fitted.UNREMOVED_NOISE * (baseline - ideal)) ** 2
    variances = own + fitted.PATTERN_KEPT**2 * more + unremoved
    return (measured - ideal - gain * even - pattern) / contrast, variances / contrast**2


def _without_negatives(
    own: Array, change: Array, energies: Array, beta: float, factors: Array
) -> Array:
    """Return `own + change`, with what lies below 0 taken from the gains of similar rows.

    Clipping alone would turn shot noise into a bias. This keeps what the rows of each component
    add to the variance of every other.
    """
    outcomes = own + change
    if outcomes.min() >= 0:
        return outcomes
    pool, size = energies.argmin(axis=1), energies.shape[1]
    mass, gains = leverage(energies, beta) * factors, change.clip(min=0)
    debts, funds = (sums_by(pool, mass * part, size) for part in ((-outcomes).clip(min=0), gains))
    repaid = np.divide(debts, funds, out=np.ones(debts.shape), where=funds > debts)
    return (outcomes - repaid[pool] * gains).clip(min=0)


def _ratio_stderr(shares: Array, variances: Array) -> Array:
    """The (N, K) standard errors of `shares`, given the variances of their independent terms."""
    others = variances.sum(axis=1, keepdims=True) - variances
    return np.minimum(np.sqrt((1 - shares) ** 2 * variances + shares**2 * others), UNKNOWN_STDERR)


DECODERS: dict[str, Callable[[Plan, Tally, Array], Weights]] = {
    "direct": _direct,
    "interpolated": _interpolated,
    "shared": _shared,
}
