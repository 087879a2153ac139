"""Each lane's random numbers: the SFC64 generator, uniforms, and normals by the ziggurat method.

SFC64 needs no multiplication, which AVX2 lacks for 64 bits. The ziggurat (Marsaglia and Tsang,
2000) keeps no spare draw between steps, so a replica's stream is its four words and nothing else.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework._jit.intrinsics import bits_float, inlined, outlined

_LAYERS = 1024
_U = np.uint64
_ONE, _TWO = _U(0x3FF0000000000000), _U(0x4000000000000000)


def _layer_edges(tail_start: float) -> list[float]:
    """The widths of layers of equal area from the base up, until they cover the peak."""
    height = math.exp(-0.5 * tail_start**2)
    area = tail_start * height + math.sqrt(math.pi / 2) * math.erfc(tail_start / math.sqrt(2))
    edges = [area / height, tail_start]
    while len(edges) <= _LAYERS and (height := height + area / edges[-1]) < 1:
        edges.append(math.sqrt(-2 * math.log(height)))
    return edges


def _ziggurat() -> NDArray[np.float64]:
    low, high = 3.0, 5.0
    while low < (middle := (low + high) / 2) < high:
        if len(_layer_edges(middle)) > _LAYERS:
            high = middle
        else:
            low = middle
    return np.array([*_layer_edges(low), 0.0])


EDGES = _ziggurat()
_HEIGHTS = np.exp(-0.5 * EDGES**2)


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
def next_uniform(rng: Any) -> Any:
    return bits_float((next_bits(rng) >> _U(12)) | _ONE) - 1.0


@inlined
def propose_normal(bits: Any) -> Any:
    """A point of a layer, and whether it is surely under the density (99.6% are)."""
    layer = bits & _U(_LAYERS - 1)
    z = (bits_float((bits >> _U(12)) | _TWO) - 3.0) * EDGES[layer]
    return z, abs(z) < EDGES[layer + _U(1)]


@outlined
def finish_normal(bits: Any, rng: Any) -> Any:
    """The normal draw that begins with `bits`, taking more from `rng` as needed."""
    while True:
        z, inside = propose_normal(bits)
        layer = bits & _U(_LAYERS - 1)
        if inside:
            return z
        if layer == 0:
            while True:
                beyond = -math.log(1.0 - next_uniform(rng)) / EDGES[1]
                if -2.0 * math.log(1.0 - next_uniform(rng)) > beyond * beyond:
                    return math.copysign(EDGES[1] + beyond, z)
        floor, ceiling = _HEIGHTS[layer], _HEIGHTS[layer + _U(1)]
        if floor + next_uniform(rng) * (ceiling - floor) < math.exp(-0.5 * z * z):
            return z
        bits = next_bits(rng)
