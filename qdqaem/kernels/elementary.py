"""exp and log on lanes, each within a few units in the last place."""

import math

from qdqaem.kernels.lanes import Lanes, exponent_field, formula, low_bits_to_exponent, where_less

# ln 2 in two parts. The first has few enough bits that its product with an exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
# Adding this rounds to an integer n and leaves 2^n's exponent field, n + 1023, in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(1, 13))
_ATANH_SERIES = tuple(2 / power for power in range(1, 24, 2))
# Smaller results are flushed to 0: their products would be subnormal, which is very slow.
_EXP_CUTOFF = -600.0


def _polynomial(c: tuple[float, ...], x: Lanes) -> Lanes:
    """Twelve terms by Estrin's scheme, whose short chains keep the pipeline full."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@formula
def exp(x: Lanes) -> Lanes:
    """e^x for x ≤ 709, and 0 below -600. NaN stays NaN."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    power = rounded - _ROUNDER
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    series = 1.0 + rest * _polynomial(_EXP_SERIES, rest)
    return where_less(x, _EXP_CUTOFF, 0.0, series * low_bits_to_exponent(rounded))


@formula
def log(x: Lanes) -> Lanes:
    """ln x for 1e-300 < x < 1e300. NaN stays NaN."""
    power = exponent_field(x * math.sqrt(2)) - 1023.0
    mantissa = x * low_bits_to_exponent(_ROUNDER - power)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return power * math.log(2) + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)
