"""Each lane's random numbers: the SFC64 generator, uniforms, and normals by Box and Muller.

SFC64 needs no multiplication, which AVX2 lacks for 64 bits. No spare normal is kept between steps,
so a replica's stream is its four words and nothing else.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from parrep_framework._jit.intrinsics import bits_float, inlined
from parrep_framework._jit.maths import central_sin, unguarded_log, with_sign_bit

_U = np.uint64
_ONE = _U(0x3FF0000000000000)


@inlined
def next_bits(rng: Any) -> Any:
    a, b, c, counter = rng[0], rng[1], rng[2], rng[3]
    bits = a + b + counter
    rng[0] = b ^ (b >> _U(11))
    rng[1] = c + (c << _U(3))
    rng[2] = ((c << _U(24)) | (c >> _U(40))) + bits
    rng[3] = counter + _U(1)
    return bits


@inlined
def _from_one_to_two(bits: Any) -> Any:
    return bits_float((bits >> _U(12)) | _ONE)


@inlined
def next_uniform(rng: Any) -> Any:
    return _from_one_to_two(next_bits(rng)) - 1.0


@inlined
def next_radius_squared(rng: Any) -> Any:
    """At most 8.49², beyond which a normal lies with probability 2e-17."""
    return -2.0 * unguarded_log(2.0 - _from_one_to_two(next_bits(rng)), 0.0)


@inlined
def next_normals(rng: Any, radius_squared: float) -> tuple[float, float]:
    """The angle covers half the circle, and a spare bit picks the half."""
    bits, radius = next_bits(rng), math.sqrt(radius_squared)
    turn = _from_one_to_two(bits) - 1.5
    cosine = with_sign_bit(central_sin(math.pi * (0.5 - abs(turn))), bits)
    return radius * central_sin(math.pi * turn), radius * cosine
