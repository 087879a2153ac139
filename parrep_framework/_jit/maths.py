"""exp, log, sin and cos without calls or branches, so that loops over lanes vectorise.

Each reduces its argument and evaluates a Chebyshev interpolant, highest power first.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from parrep_framework._jit.intrinsics import bits_float, float_bits, fma, inlined, select

# (sin r - r) / r³ in r², for |r| <= π/2
_SIN = (
    2.731428986122616e-15, -7.643969031052769e-13, 1.6058977272815506e-10,
    -2.5052107616384595e-08, 2.755731921915843e-06, -0.00019841269841254955,
    0.008333333333333316, -0.16666666666666666,
)  # fmt: skip
# (exp r - 1 - r) / r² in r, for |r| <= (log 2)/2
_EXP = (
    2.51004110820149e-08, 2.7620121717381933e-07, 2.7557268406190795e-06,
    2.4801521225986432e-05, 0.00019841269863088255, 0.0013888888917258759,
    0.008333333333330055, 0.04166666666662404, 0.16666666666666669, 0.5000000000000001,
)  # fmt: skip
# (2 atanh s - 2s) / s³ in s², for |s| <= 3 - 2√2
_LOG = (
    0.14616562422104645, 0.15331712479381301, 0.1818288939967772, 0.2222221113102852,
    0.2857142862599856, 0.39999999999899455, 0.666666666666667,
)  # fmt: skip

_PI_REST, _LN2, _LN2_REST = 1.2246467991473532e-16, math.log(2), 2.3190468138462996e-17
_ROUND = 1.5 * 2.0**52
"""Adding this rounds to an integer, which the low bits of the sum then hold."""
_U = np.uint64
_ROOT_HALF, _ONE = _U(0x3FE6A09E667F3BCD), _U(0x3FF0000000000000)


@inlined
def _polynomial(coefficients: Any, x: float) -> Any:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = fma(total, x, coefficients[index])
    return total


@inlined
def central_sin(r: float) -> Any:
    """For |r| <= π/2."""
    return fma(r * (r * r), _polynomial(_SIN, r * r), r)


@inlined
def with_sign_bit(value: float, word: Any) -> Any:
    """`value`, negated if `word` is odd."""
    return bits_float(float_bits(value) ^ (word << _U(63)))


@inlined
def _signed_sine(x: float, half_turns: float, rounded: float) -> Any:
    r = fma(-half_turns, _PI_REST, fma(-half_turns, math.pi, x))
    return with_sign_bit(central_sin(r), float_bits(rounded))


@inlined
def sin(x: float) -> Any:
    rounded = fma(x, 1 / math.pi, _ROUND)
    return _signed_sine(x, rounded - _ROUND, rounded)


@inlined
def cos(x: float) -> Any:
    rounded = fma(x, 1 / math.pi, 0.5) + _ROUND
    return _signed_sine(x, (rounded - _ROUND) - 0.5, rounded)


@inlined
def _power_of_two(rounded: float) -> Any:
    return bits_float((float_bits(rounded) << _U(52)) + _ONE)


@inlined
def exp(x: float) -> Any:
    x = select(x > 710.0, 710.0, select(x < -746.0, -746.0, x))
    k = fma(x, 1 / _LN2, _ROUND) - _ROUND
    r = fma(-k, _LN2_REST, fma(-k, _LN2, x))
    value = 1.0 + fma(r * r, _polynomial(_EXP, r), r)
    # In two factors, so that results near overflow and underflow come out right.
    half = fma(k, 0.5, _ROUND)
    return value * _power_of_two(half) * _power_of_two(k - (half - _ROUND) + _ROUND)


@inlined
def unguarded_log(x: float, halvings: float) -> Any:
    """log(x / 2**halvings), for x positive, finite and not subnormal."""
    bits = float_bits(x) + (_ONE - _ROOT_HALF)
    k = bits_float((bits >> _U(52)) | float_bits(2.0**52)) - (2.0**52 + 1023 + halvings)
    mantissa = bits_float((bits & _U(2**52 - 1)) + _ROOT_HALF)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(k, _LN2, fma(k, _LN2_REST, fma(s * (s * s), _polynomial(_LOG, s * s), 2.0 * s)))


@inlined
def log(x: float) -> Any:
    subnormal = x < 2.0**-1022
    value = unguarded_log(select(subnormal, x * 2.0**54, x), select(subnormal, 54.0, 0.0))
    special = select(x == 0.0, -np.inf, select(x > 0.0, x, np.nan))
    return select((x > 0.0) & (x < np.inf), value, special)
