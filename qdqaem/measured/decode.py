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
from qdqaem.estep.states import States
from qdqaem.estep.weights import Weights
from qdqaem.measured.changes import SMALLEST_SHARE, Denoiser, changes, less_noise, smoothed
from qdqaem.measured.counts import Tally
from qdqaem.measured.grouping import Groups, sums_by
from qdqaem.measured.interpolation import interpolate
from qdqaem.measured.plan import Plan

# The largest standard deviation that a number between 0 and 1 can have.
UNKNOWN_STDERR = 0.5
_TRIALS = 16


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
    if (totals < SMALLEST_SHARE).any():
        raise InputError(
            f"the circuit keeps less than {SMALLEST_SHARE:g} of some point's shots; "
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


def shared_weights(
    plan: Plan, tally: Tally, energies: Array, denoise: Denoiser = less_noise
) -> Weights:
    """Add to each row's own outcomes at Γ = 0 the change that its group's circuit measured."""
    groups, beta = plan.groups, plan.beta
    own, factors = plan.formula.at_zero_gamma(energies, beta)
    ideal = plan.formula.at_zero_gamma(groups.energies, beta)[0]
    change, variances, kept = changes(plan, tally, ideal, 1 / own.shape[1], denoise)
    weighted = factors * _without_negatives(own, groups.spread(change), energies, beta, factors)
    empty = groups.spread(kept == 0) | (weighted.sum(axis=1) <= 0)
    weighted[empty] = (factors * own)[empty]
    totals = weighted.sum(axis=1, keepdims=True)
    responsibilities = weighted / totals
    log_partition = _log_traces(plan, kept, energies, own * factors) + np.log(totals[:, 0])
    if plan.shots is None:
        return Weights(responsibilities, log_partition)
    stderr = _ratio_stderr(responsibilities, groups.spread(variances) * (factors / totals) ** 2)
    stderr[empty] = UNKNOWN_STDERR
    return Weights(responsibilities, log_partition, stderr, {"empty_points": int(empty.sum())})


def _log_traces(plan: Plan, kept: Array, energies: Array, shares: Array) -> Array:
    """(N,), ln of the trace of each row's state before the last data factor.

    `shares` are the rows' at Γ = 0, with that factor.
    """

    def at_zero_gamma(table: Array, shares: Array) -> Array:
        gaps = np.exp(-energy_gaps(table, plan.beta)).sum(axis=1) / shares.sum(axis=1)
        return np.log(gaps) - plan.beta * table.min(axis=1)

    bound = plan.groups.energies
    gain = plan.formula.scaling(bound, plan.beta, plan.log_norm).log_scale
    gain -= at_zero_gamma(bound, np.multiply(*plan.formula.at_zero_gamma(bound, plan.beta)))
    gain = np.where(kept > 0, gain + np.log(np.where(kept > 0, kept, 1.0)), 0.0)
    return at_zero_gamma(energies, shares) + plan.groups.spread(gain)


def _states(plan: Plan, tally: Tally, energies: Array) -> Weights:
    """The same for whole states, which are then raised to the power."""
    groups, identity = plan.groups, np.eye(energies.shape[1])
    own, factors = plan.formula.at_zero_gamma(energies, plan.beta)
    diagonals, group_factors = plan.formula.at_zero_gamma(groups.energies, plan.beta)
    ideal = diagonals[:, None] * identity
    flat = identity.ravel() / len(identity)
    change, variances, kept = changes(plan, tally, ideal.reshape(len(groups), -1), flat, less_noise)
    if groups.of_row is None:
        of_rows = change
    else:
        of_rows, variances = smoothed(groups, change, variances, kept > 0, own, ideal.sum(axis=1))
    roots = own[:, None] * identity + of_rows.reshape(-1, *identity.shape)
    scale = _log_traces(plan, kept, energies, own * factors)
    found = States.of(roots, scale, np.sqrt(factors), plan.power)
    if plan.shots is None:
        return found
    # The power is far from linear, so each group's errors are carried through it by trial.
    centre = ideal + change.reshape(ideal.shape)
    last = np.sqrt(group_factors)
    rng, spread = np.random.default_rng(0), np.sqrt(variances).reshape(ideal.shape)
    noises = (np.triu(rng.normal(size=ideal.shape)) * spread for _ in range(_TRIALS))
    tried = [
        States.of(centre + noise + np.triu(noise, 1).mT, kept, last, plan.power).responsibilities
        for noise in noises
    ]
    relative = np.std(tried, axis=0, ddof=1) / np.maximum(np.mean(tried, axis=0), 1e-300)
    stderr = np.minimum(groups.spread(relative) * found.responsibilities, UNKNOWN_STDERR)
    stderr[empty := groups.spread(kept == 0)] = UNKNOWN_STDERR
    return replace(found, stderr=stderr, diagnostics={"empty_points": int(empty.sum())})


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
    "shared": shared_weights,
    "states": _states,
}
