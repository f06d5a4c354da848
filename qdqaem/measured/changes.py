"""What the quantum term changed in each group's state, told apart from gate and shot noise."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qdqaem.arrays import Array
from qdqaem.circuits.bases import fitted_states
from qdqaem.measured import fitted
from qdqaem.measured.counts import Tally
from qdqaem.measured.grouping import Groups
from qdqaem.measured.plan import Plan

#: Below this, the probabilities of a point's lesser states underflow.
SMALLEST_SHARE = 1e-290
_LEAST_CONTRAST, _ROUNDING = 0.25, 1e-12
# The variance that a plane leaves even without noise, and the rounds in which it is fitted.
_LEAST_MISFIT, _ROUNDS = 1e-7, 8

Denoiser = Callable[[Plan, "Observed", Array, Any], tuple[Array, Array]]


class Observed(NamedTuple):
    """Each group's state among its kept shots, the variances, and the share that it kept, or 0."""

    shares: Array
    variances: Array
    kept: Array


def changes(
    plan: Plan, tally: Tally, ideal: Array, flat: Array | float, denoise: Denoiser
) -> Observed:
    """What the quantum term changed in each group's `ideal` state at Γ = 0."""
    shots, count = np.maximum(tally.shots, 1)[:, None], len(ideal)
    shares, variances = tally.counts / shots, (tally.variances + 0.5) / shots**2
    if plan.shots is None:
        variances = np.square(_ROUNDING * shares.sum(axis=1, keepdims=True)) + 0 * shares
    rows = count * (2 if plan.repeats else 1)
    kept, fewest = shares.sum(axis=1), tally.shots.reshape(rows, -1).min(axis=1)
    if plan.placement.turned:
        shares, variances = (
            each.reshape(rows, -1, shares.shape[1]) for each in (shares, variances)
        )
        states = fitted_states(shares[:count], variances[:count], plan.labels, plan.width)
        # The references all measure the diagonal.
        share = shots.reshape(rows, -1, 1)[count:]
        share = share / share.sum(axis=1, keepdims=True)
        diagonals = (shares[count:] * share, variances[count:] * share**2)
        shares, variances = (
            np.vstack([state, each.sum(axis=1)[:, None, plan.labels] * np.eye(len(plan.labels))])
            for state, each in zip(states, diagonals, strict=True)
        )
        kept = np.trace(shares, axis1=1, axis2=2)
    kept[kept * fewest < (0.5 if plan.shots else SMALLEST_SHARE)] = 0.0
    scale = np.where(kept > 0, kept, 1.0)[:, None]
    found = Observed(
        shares.reshape(rows, -1) / scale, variances.reshape(rows, -1) / scale / scale, kept
    )
    if plan.repeats:
        change, variances = denoise(plan, found, ideal, flat)
        kept = kept[: len(ideal)] * (kept[len(ideal) :] > 0)
    else:
        change, variances = found.shares - ideal, found.variances
    return Observed(change * (kept > 0)[:, None], variances, kept)


def smoothed(
    groups: Groups, change: Array, variances: Array, usable: np.ndarray, own: Array, ideal: Array
) -> tuple[Array, Array]:
    """Each row's change and each group's variance, with the groups' trend taken into account.

    The change is nearly linear in the shares at Γ = 0, which are `own` for the rows and `ideal`
    for the groups. A fitted plane carries it from a group to its rows, and stands in for as much
    of the group's departure from the plane as is noise. An entry of the state depends on few of
    the shares, so each slope's prior is learned from the counts, which sends the others to 0.
    """
    weights = usable[:, None] / (variances + np.median(variances) / 10 + _LEAST_MISFIT)
    gram, moments = np.einsum("ge,gk,gl->ekl", weights, ideal, ideal), (weights * change).T @ ideal
    prior = np.ones(moments.shape)
    for _ in range(_ROUNDS):
        spread = np.linalg.inv(gram + np.eye(ideal.shape[1]) / prior[:, None])
        slopes = np.einsum("ekl,el->ek", spread, moments)
        prior = slopes**2 + np.einsum("ekk->ek", spread)
    departure = change - ideal @ slopes.T
    real = (weights * (departure**2 - variances)).sum(axis=0) / (weights.sum(axis=0) + 1e-300)
    trusted = real.clip(min=0) / (real.clip(min=0) + variances + 1e-300)
    of_rows = own @ slopes.T + groups.spread(trusted * departure)
    variances = np.einsum("gk,ekl,gl->ge", ideal, spread, ideal) + trusted * variances
    return of_rows * groups.spread(usable)[:, None], variances


def less_noise(
    plan: Plan, found: Observed, ideal: Array, flat: Array | float
) -> tuple[Array, Array]:
    """What the quantum term changed in each group, and its variance, without the gate noise.

    The second half of what was `found` is the references', which should have been `ideal`. Their
    error is a pull towards the `flat` state, plus a pattern of its own. The pull is stronger at
    Γ > 0, since the mixer discards shots and an error can bring one back.
    """
    (measured, baseline), (own, more), (kept, kept_at_zero) = (np.split(each, 2) for each in found)
    departure = (ideal - flat) * (kept_at_zero * (kept > 0))[:, None]
    # The constant holds the fit at 1 where the ideal shares are too even to tell.
    survived, expected = ((departure * each).sum() + 0.05 for each in (baseline, ideal))
    lost = 1 - np.clip(survived / expected, _LEAST_CONTRAST, 1.0)
    discarded_per_kept = (kept_at_zero / np.where(kept > 0, kept, np.inf) - 1).clip(min=0)
    strays = lost * (1 + fitted.REVIVED[plan.leaks] * discarded_per_kept)[:, None]
    contrast = np.maximum((1 - lost) / (1 - lost + strays), _LEAST_CONTRAST)
    pattern = fitted.PATTERN_KEPT * (baseline - ideal - lost * (flat - ideal))
    change = measured - ideal - (1 - contrast) * (flat - ideal) - pattern
    unremoved = (fitted.UNREMOVED_NOISE * (baseline - ideal)) ** 2
    variances = own + fitted.PATTERN_KEPT**2 * more + unremoved
    return change / contrast, variances / contrast**2
