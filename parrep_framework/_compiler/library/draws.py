"""The generator itself. `stream.py` has the same in Python, and builds all other laws on it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from parrep_framework._compiler import arrays, containers, maths, normals, samplers
from parrep_framework._compiler.code import Op, Table, both, intrinsic
from parrep_framework._compiler.errors import Unsupported
from parrep_framework._compiler.known import concrete, evaluate, is_concrete
from parrep_framework._compiler.registry import implements
from parrep_framework._compiler.stream import Stream
from parrep_framework._compiler.trace import trace
from parrep_framework._compiler.values import is_number, lower, scalar

# By the last four bits of the word's exponent. A word that rounds up to 2**63 gives 0.
_BY_EXPONENT = np.zeros((16, normals.POLYNOMIALS.shape[1]))
_BY_EXPONENT[(1023 + 62 - np.arange(normals.OCTAVES)) % 16] = normals.POLYNOMIALS
_COEFFICIENTS = Table.columns(_BY_EXPONENT)


def next_word() -> Op:
    now = trace()
    a, b, c, counter = (variable.get() for variable in now.stream)
    word = a + b + counter
    following = (
        b ^ b.unsigned_shift(11),
        c + (c << 3),
        intrinsic("fshl", c, c, 24) + word,
        counter + 1,
    )
    for variable, value in zip(now.stream, following, strict=True):
        variable.set_where(now.lanes, value)
    return word


@implements(Stream.next_word, always=True)
def _next_word(rng: Stream) -> Any:
    return scalar(next_word())


@implements(Stream.uniform_bits, always=True)
def uniform_bits(rng: Stream, bits: int) -> Any:
    if bits == 52:
        return scalar((next_word().unsigned_shift(12) | maths.ONE).reinterpreted() - 1.0)
    return scalar(next_word().unsigned_shift(64 - bits).to("f") * math.ldexp(1, -bits))


@implements(samplers.standard_exponential, always=True)
def _standard_exponential(rng: Stream) -> Any:
    return scalar(0.0 - maths.log_of_normal(1.0 - lower(uniform_bits(rng, 53), "f")))


@implements(Stream.next_normal, always=True)
def next_normal(rng: Stream) -> Any:
    word = next_word().to("f")
    bits = word.reinterpreted()
    octave, t = bits.unsigned_shift(52) & 15, ((bits & maths.MANTISSA) | maths.ONE).reinterpreted()
    size = maths.polynomial([table.load(octave) for table in _COEFFICIENTS], t)
    is_rare = both(trace().lanes, abs(word) < 2.0 ** (63 - normals.OCTAVES))
    size = trace().add(Op("remainder", "f", (is_rare, size), None, uniform=False))
    return scalar(intrinsic("copysign", size, word))


@implements(Stream.each, always=True)
def _each(rng: Stream, draw: Any, size: Any, *parameters: Any) -> Any:
    call = trace().call
    if size is None and all(map(is_number, parameters)):
        return call(draw, rng, *parameters)
    if not is_concrete(size):
        raise Unsupported("draws an array whose size varies", "Draw one at a time, in a loop")
    given = [one if is_number(one) else containers.symbolic(one) for one in parameters]
    if size is None:
        shape = arrays.common_shape(*(getattr(one, "shape", ()) for one in given))
    else:
        shape = evaluate(np.broadcast_shapes, concrete(size))
    spread = [one if is_number(one) else arrays.broadcast(one, shape) for one in given]
    return arrays.build(
        shape,
        lambda at: call(draw, rng, *(one if is_number(one) else one.get(at) for one in spread)),
    )
