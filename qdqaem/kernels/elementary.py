"""exp and log on lanes, each within a few units in the last place."""

import math
from collections.abc import Sequence

from qdqaem.kernels.lanes import Lanes, exponent_field, formula, low_bits_to_exponent, where_less

# ln 2 in two parts. The first has few enough bits that its product with an exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
# Adding this rounds to an integer n and leaves 2^n's exponent field, n + 1023, in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
# Chebyshev approximations, to 1e-15: of (e^x - 1)/x for |x| ≤ ln(2)/2, and, as a polynomial in
# x², of 2 atanh(x)/x for |x| ≤ (√2 - 1)/(√2 + 1).
_EXP_SERIES = (
    1.0000000000000013, 0.5000000000000001, 0.16666666666615607, 0.04166666666662413,
    0.008333333367332009, 0.0013888888917213717, 0.0001984119061583585, 2.4801521295954376e-05,
    2.763265575933203e-06, 2.7620088445409746e-07,
)  # fmt: skip
_ATANH_SERIES = (
    2.0000000000000004, 0.6666666666655285, 0.40000000061773056, 0.2857141601597565,
    0.22223434921408206, 0.18121922003893642, 0.16837813568898644,
)  # fmt: skip
# Smaller results are flushed to 0: their products would be subnormal, which is very slow.
_EXP_CUTOFF = -600.0


def _polynomial(c: Sequence[Lanes], x: Lanes) -> Lanes:
    """By Estrin's scheme, whose short chains keep the pipeline full."""
    while len(c) > 1:
        c, x = [c[i] + c[i + 1] * x if c[i + 1 :] else c[i] for i in range(0, len(c), 2)], x * x
    return c[0]


@formula
def exp(x: Lanes) -> Lanes:
    """e^x for x ≤ 709, and 0 below -600. NaN stays NaN."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    power = rounded - _ROUNDER
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    series = _polynomial((1.0, *_EXP_SERIES), rest)
    return where_less(x, _EXP_CUTOFF, 0.0, series * low_bits_to_exponent(rounded))


@formula
def log(x: Lanes) -> Lanes:
    """ln x for 1e-300 < x < 1e300. NaN stays NaN."""
    power = exponent_field(x * math.sqrt(2)) - 1023.0
    mantissa = x * low_bits_to_exponent(_ROUNDER - power)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return power * math.log(2) + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)
