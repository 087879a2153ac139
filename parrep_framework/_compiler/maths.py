"""Elementary functions without calls or branches, so that they fill vectors.

Each reduces its argument and evaluates a Chebyshev interpolant, highest power first.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from parrep_framework._compiler.code import Op, float_bits, fma, intrinsic, select

# (sin r - r) / r³ in r², for |r| <= π/2
SIN = (
    2.731428986122616e-15, -7.643969031052769e-13, 1.6058977272815506e-10,
    -2.5052107616384595e-08, 2.755731921915843e-06, -0.00019841269841254955,
    0.008333333333333316, -0.16666666666666666,
)  # fmt: skip
# (exp r - 1 - r) / r² in r, for |r| <= (log 2)/2
EXP = (
    2.51004110820149e-08, 2.7620121717381933e-07, 2.7557268406190795e-06,
    2.4801521225986432e-05, 0.00019841269863088255, 0.0013888888917258759,
    0.008333333333330055, 0.04166666666662404, 0.16666666666666669, 0.5000000000000001,
)  # fmt: skip
# (2 atanh s - 2s) / s³ in s², for |s| <= 3 - 2√2
LOG = (
    0.14616562422104645, 0.15331712479381301, 0.1818288939967772, 0.2222221113102852,
    0.2857142862599856, 0.39999999999899455, 0.666666666666667,
)  # fmt: skip

_BIAS = 2.0**52 + 1023
PI_REST, LN2, LN2_REST = 1.2246467991473532e-16, math.log(2), 2.3190468138462996e-17
ROUND = 1.5 * 2.0**52
"""Adding this rounds to an integer, which the low bits of the sum then hold."""
ONE, MANTISSA = float_bits(1.0), 2**52 - 1
LARGEST_ANGLE = 1e9
"""Beyond this, `sin` and `cos` lose accuracy."""
_ROOT_HALF = 0x3FE6A09E667F3BCD


def polynomial(coefficients: Sequence[Op | float], x: Op) -> Op:
    total = fma(coefficients[0], x, coefficients[1])
    for coefficient in coefficients[2:]:
        total = fma(total, x, coefficient)
    return total


def _signed_sine(x: Op, half_turns: Op, rounded: Op) -> Op:
    r = fma(half_turns, -PI_REST, fma(half_turns, -math.pi, x))
    square = r * r
    value = fma(r * square, polynomial(SIN, square), r)
    return (value.reinterpreted() ^ (rounded.reinterpreted() << 63)).reinterpreted()


def sin(x: Op) -> Op:
    rounded = fma(x, 1 / math.pi, ROUND)
    return _signed_sine(x, rounded - ROUND, rounded)


def cos(x: Op) -> Op:
    rounded = fma(x, 1 / math.pi, 0.5) + ROUND
    return _signed_sine(x, (rounded - ROUND) - 0.5, rounded)


def at_most_one(x: Op) -> Op:
    """Rounding may carry a sine past 1, where a root or an arc cosine of it would fail."""
    return clamped(x, -1.0, 1.0)


def clamped(x: Op, low: float, high: float) -> Op:
    """NaN stays NaN."""
    x = select(x < low, low, x)
    return select(x > high, high, x)


def _power_of_two(rounded: Op) -> Op:
    return ((rounded.reinterpreted() << 52) + ONE).reinterpreted()


def _reduced_expm1(x: Op) -> tuple[Op, Op]:
    """k and p, such that exp x = 2**k (1 + p)."""
    k = fma(x, 1 / LN2, ROUND) - ROUND
    r = fma(k, -LN2_REST, fma(k, -LN2, x))
    return k, fma(r * r, polynomial(EXP, r), r)


def exp(x: Op) -> Op:
    k, rest = _reduced_expm1(clamped(x, -746.0, 710.0))
    return intrinsic("scale", 1.0 + rest, k)


def tanh(x: Op) -> Op:
    k, rest = _reduced_expm1(2.0 * clamped(abs(x), 0.0, 20.0))
    scale = _power_of_two(k + ROUND)
    growth = fma(scale, rest, scale - 1.0)
    return intrinsic("copysign", growth / (growth + 2.0), x)


def log(x: Op) -> Op:
    subnormal = x < 2.0**-1022
    bias = select(subnormal, _BIAS + 54, _BIAS)
    value = log_of_normal(select(subnormal, x * 2.0**54, x), bias)
    special = select(x.equals(0.0), -math.inf, select(x > 0.0, x, math.nan))
    return select((x > 0.0) & (x < math.inf), value, special)


def log_of_normal(x: Op, bias: Op | float = _BIAS) -> Op:
    """For an x that is positive, finite and not subnormal."""
    bits = x.reinterpreted() + (ONE - _ROOT_HALF)
    k = (bits.unsigned_shift(52) | float_bits(2.0**52)).reinterpreted() - bias
    mantissa = ((bits & MANTISSA) + _ROOT_HALF).reinterpreted()
    s = (mantissa - 1.0) / (mantissa + 1.0)
    square = s * s
    return fma(k, LN2, fma(k, LN2_REST, fma(s * square, polynomial(LOG, square), 2.0 * s)))


def power(x: Op, exponent: Op) -> Op:
    """Within a relative 5e-16 (1 + |exponent log x|). A negative x needs a whole exponent."""
    size = exp(exponent * clamped(log(abs(x)), -1e300, 1e300))
    parity = fma(intrinsic("floor", 0.5 * exponent), -2.0, exponent)
    of_negative = select(parity.equals(0.0), size, select(parity.equals(1.0), -size, math.nan))
    return select(x < 0.0, of_negative, size)


def log1p(x: Op) -> Op:
    """The quotient undoes the rounding of 1 + x."""
    rounded = 1.0 + x
    corrected = log(rounded) * (x / (rounded - 1.0))
    return select(rounded.equals(1.0) | x.equals(math.inf), x, corrected)
