"""exp, log, sin and cos without calls or branches, so that loops over lanes vectorise.

Each reduces its argument and evaluates a Chebyshev interpolant, highest power first.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from parrep_framework._compiler.maths import EXP, LN2, LN2_REST, LOG, PI_REST, ROUND, SIN
from parrep_framework._jit.intrinsics import bits_float, float_bits, fma, inlined, select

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
    return fma(r * (r * r), _polynomial(SIN, r * r), r)


@inlined
def with_sign_bit(value: float, word: Any) -> Any:
    """`value`, negated if `word` is odd."""
    return bits_float(float_bits(value) ^ (word << _U(63)))


@inlined
def _signed_sine(x: float, half_turns: float, rounded: float) -> Any:
    r = fma(-half_turns, PI_REST, fma(-half_turns, math.pi, x))
    return with_sign_bit(central_sin(r), float_bits(rounded))


@inlined
def sin(x: float) -> Any:
    rounded = fma(x, 1 / math.pi, ROUND)
    return _signed_sine(x, rounded - ROUND, rounded)


@inlined
def cos(x: float) -> Any:
    rounded = fma(x, 1 / math.pi, 0.5) + ROUND
    return _signed_sine(x, (rounded - ROUND) - 0.5, rounded)


@inlined
def _power_of_two(rounded: float) -> Any:
    return bits_float((float_bits(rounded) << _U(52)) + _ONE)


@inlined
def exp(x: float) -> Any:
    x = select(x > 710.0, 710.0, select(x < -746.0, -746.0, x))
    k = fma(x, 1 / LN2, ROUND) - ROUND
    r = fma(-k, LN2_REST, fma(-k, LN2, x))
    value = 1.0 + fma(r * r, _polynomial(EXP, r), r)
    # In two factors, so that results near overflow and underflow come out right.
    half = fma(k, 0.5, ROUND)
    return value * _power_of_two(half) * _power_of_two(k - (half - ROUND) + ROUND)


@inlined
def unguarded_log(x: float, halvings: float) -> Any:
    """log(x / 2**halvings), for x positive, finite and not subnormal."""
    bits = float_bits(x) + (_ONE - _ROOT_HALF)
    k = bits_float((bits >> _U(52)) | float_bits(2.0**52)) - (2.0**52 + 1023 + halvings)
    mantissa = bits_float((bits & _U(2**52 - 1)) + _ROOT_HALF)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(k, LN2, fma(k, LN2_REST, fma(s * (s * s), _polynomial(LOG, s * s), 2.0 * s)))


@inlined
def log(x: float) -> Any:
    subnormal = x < 2.0**-1022
    value = unguarded_log(select(subnormal, x * 2.0**54, x), select(subnormal, 54.0, 0.0))
    special = select(x == 0.0, -np.inf, select(x > 0.0, x, np.nan))
    return select((x > 0.0) & (x < np.inf), value, special)
