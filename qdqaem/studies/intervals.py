"""95 % confidence intervals for shares, paired differences of shares, and means."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats


class Interval(NamedTuple):
    """An estimate and its 95 % confidence interval."""

    value: float
    low: float
    high: float


def share_interval(outcomes: NDArray[np.bool_]) -> Interval:
    """The share of successes among independent trials, with Wilson's interval."""
    test = stats.binomtest(int(outcomes.sum()), outcomes.size)
    low, high = test.proportion_ci(method="wilson")
    return Interval(float(outcomes.mean()), float(low), float(high))


def paired_interval(first: NDArray[np.bool_], second: NDArray[np.bool_]) -> Interval:
    """By how much the first share exceeds the second, in trials that were made in pairs.

    This is method 10 of Newcombe (1998), Statistics in Medicine 17, 2635. Unlike Student's
    interval, it does not shrink to a point when every pair agrees.
    """
    one, other, count = share_interval(first), share_interval(second), first.size
    covariance = float((first & second).mean()) - one.value * other.value
    if covariance > 0:
        covariance = max(covariance - 1 / (2 * count), 0.0)
    spread = float(first.std() * second.std())
    correlation = covariance / spread if spread else 0.0

    def margin(a: float, b: float) -> float:
        return math.sqrt(max(a * a - 2 * correlation * a * b + b * b, 0.0))

    value = one.value - other.value
    below = margin(one.value - one.low, other.high - other.value)
    above = margin(one.high - one.value, other.value - other.low)
    return Interval(value, value - below, value + above)


def mean_interval(
    values: ArrayLike, within: tuple[float, float] = (-math.inf, math.inf)
) -> Interval:
    """The mean of two or more independent values, with Student's interval, cut to `within`."""
    sample = np.asarray(values, dtype=np.float64)
    mean, margin = sample.mean(), stats.t.ppf(0.975, len(sample) - 1) * stats.sem(sample)
    return Interval(float(mean), *np.clip([mean - margin, mean + margin], *within).tolist())
