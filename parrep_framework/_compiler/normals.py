"""Standard normals, from one 64-bit word each and with no logarithm, root or sine.

The word is a signed integer. Its magnitude lies in the octave k, counted from the top, with
probability 2**-(k+1), and there its mantissa t is uniform on [1, 2). For the top 11 octaves the
result is a polynomial g_k(t), with the word's sign. These polynomials follow the inverse of the
normal distribution function so closely that their density is just below the normal's everywhere.

What they leave out has the mass 2**-11: slivers over the polynomials, and the tail. So the other
words draw from exactly that remainder, by rejection. The mixture is normal, to within rounding and
without a largest value.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

OCTAVES = 11
# Highest power first. They fall from g_k(1) = g_(k+1)(2) to g_k(2), and g_0(2) = 0.
POLYNOMIALS = np.array([
    (-0.014519738615293949, 0.13067778237767028, -0.5146678282276234,
     1.1109161319337895, -1.9147053037547583, 1.876875823242027),
    (-0.012229031509830462, 0.11449574731036606, -0.4547370527667528,
     1.0088385944668108, -1.6576901675750841, 2.151896297721477),
    (-0.011251865969475354, 0.10546407992566349, -0.41845314461396443,
     0.9308055253253804, -1.4804076698898432, 2.408427215249462),
    (-0.010484786373896172, 0.0982585038605906, -0.38955972029932584,
     0.8657074018200628, -1.3480944868328737, 2.6477983710025534),
    (-0.009875484690532897, 0.09252802745097541, -0.36656493795388856,
     0.8131065790400853, -1.2470792790514829, 2.87344409963229),
    (-0.009439528562731423, 0.08840423290525759, -0.3498165581668362,
     0.773809989107153, -1.1713128108031816, 3.0890743224631714),
    (-0.00923798871086911, 0.08637533472851067, -0.3409084313353593,
     0.7505769687421955, -1.1199224735373905, 3.299134452823347),
    (-0.009343165534969767, 0.08717304285280858, -0.3428093544753129,
     0.7495547678763158, -1.0978673579524447, 3.510220954386659),
    (-0.010172112586210081, 0.09441301850449113, -0.36831715999998815,
     0.7942569750279098, -1.1274802133255042, 3.7362980003791946),
    (-0.012752621848030258, 0.11724370304220097, -0.450682895319163,
     0.947338211900213, -1.2715767711619534, 4.010447015738006),
    (-0.022050826455757996, 0.1990305542579407, -0.7435731934819737,
     1.488312407226752, -1.797629216682831, 4.45174857312292),
])  # fmt: skip
EDGE = 3.5758382979870507
"""Where the last polynomial ends, and the tail begins."""
CEILINGS = (
    0.000234, 0.000167, 9.63e-05, 5.35e-05, 2.87e-05, 1.48e-05,
    7.95e-06, 4.32e-06, 2.53e-06, 1.68e-06, 1.47e-06,
)  # fmt: skip
"""Bounds on `sliver`, for each octave."""

_DENSITY_AT_0 = math.sqrt(2 / math.pi)
_TAIL_CEILING = _DENSITY_AT_0 * math.exp(-EDGE * EDGE / 2) / EDGE
_THRESHOLDS = np.cumsum([*CEILINGS, _TAIL_CEILING])


def sliver(octave: int, t: Any) -> tuple[Any, Any]:
    """g(t), and the density in t of what the polynomial leaves out of the law of |normal|."""
    value, slope = 0.0, 0.0
    for coefficient in POLYNOMIALS[octave]:
        value, slope = value * t + coefficient, slope * t + value
    return value, -slope * _DENSITY_AT_0 * np.exp(-value * value / 2) - 1 / (2 << octave)


def remainder(rng: Any) -> Any:
    """A draw from the part of the law of |normal| that the polynomials leave out."""
    while True:
        place, octave = rng.uniform_bits(53) * _THRESHOLDS[-1], 0
        while octave < OCTAVES and place >= _THRESHOLDS[octave]:
            octave += 1
        uniform = rng.uniform_bits(53)
        if octave < OCTAVES:
            value, density = sliver(octave, 1.0 + uniform)
            if rng.uniform_bits(53) * CEILINGS[octave] < density:
                return value
        else:
            # Past 10 log 2 an exponential starts afresh, as its law does, so 53 bits never run out.
            passed = 0.0
            while uniform < 2.0**-10:
                passed, uniform = passed + 10 * math.log(2), rng.uniform_bits(53)
            value = math.sqrt(EDGE * EDGE + 2.0 * (passed - math.log(uniform)))
            if rng.uniform_bits(53) * value < EDGE:
                return value
