"""Seven Lennard-Jones atoms in the plane. A position is x₁, y₁, …, x₇, y₇, in reduced units."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

Cluster = NDArray[np.float64]

ATOMS = 7
_PAIRS = tuple(itertools.combinations(range(0, 2 * ATOMS, 2), 2))
_TETHER = 4.0
"""A pair farther apart than this is pulled back, so that no atom evaporates."""
_DESCENT_STEP = 0.003
_BELOW_ALL_BUT_THE_HEXAGON = -11.51


def hexagon() -> Cluster:
    angles = np.arange(6) * np.pi / 3
    return np.append(2 ** (1 / 6) * np.stack([np.cos(angles), np.sin(angles)], axis=1), [0, 0])


def _push_pair(x: Cluster, scale: float, moves: Cluster, i: int, j: int) -> Any:
    dx, dy = x[i] - x[j], x[i + 1] - x[j + 1]
    square = dx * dx + dy * dy
    inverse, stretch = 1 / square, max(square - _TETHER**2, 0.0)
    sixth = inverse * inverse * inverse
    factor = scale * (24 * sixth * (2 * sixth - 1) * inverse - stretch)
    moves[i] += factor * dx
    moves[i + 1] += factor * dy
    moves[j] -= factor * dx
    moves[j + 1] -= factor * dy
    return 4 * sixth * (sixth - 1) + stretch * stretch / 4


def push(x: Cluster, scale: float, moves: Cluster) -> float:
    """Adds `scale` times the forces to `moves`, and returns the energy."""
    # The compiler writes a comprehension out, which keeps the atoms in registers.
    energies: list[float] = [_push_pair(x, scale, moves, i, j) for i, j in _PAIRS]
    return sum(energies)


def energy(x: Cluster) -> float:
    return float(push(x, 0.0, np.zeros(2 * ATOMS)))


def inertia(x: Cluster) -> float:
    """The sum of the squared distances from the centre of mass."""
    return float(ATOMS * (x[0::2].var() + x[1::2].var()))


@attrs.frozen
class Brownian:
    """Overdamped Langevin dynamics by the Euler–Maruyama scheme."""

    beta: float
    dt: float

    def step(self, x: Cluster, rng: np.random.Generator) -> Cluster:
        moves = math.sqrt(2 * self.dt / self.beta) * rng.standard_normal(2 * ATOMS)
        push(x, self.dt, moves)
        return x + moves


def descend(x: Cluster, floor: float) -> float:
    """Steepest descent in place, to a minimum or to an energy below `floor`. Gives the energy."""
    moves = np.empty(2 * ATOMS)
    while True:
        moves[:] = 0
        height = push(x, _DESCENT_STEP, moves)
        length = math.sqrt((moves * moves).sum())
        if height < floor or not length > 1e-3 * _DESCENT_STEP:
            return height
        x += min(1.0, 0.02 / length) * moves  # a longer move could pass a ridge


@functools.cache
def _ground() -> float:
    return round(descend(hexagon(), -math.inf), 3)


@attrs.frozen
class Minima:
    """The label is the energy of the minimum that a quench reaches, to three decimals.

    Permuting, shifting, turning or mirroring the atoms does not change it.
    """

    def state_of(self, x: Cluster) -> float:
        # Descent never climbs, so below every other minimum its end is known.
        height = descend(x.copy(), _BELOW_ALL_BUT_THE_HEXAGON)
        if height < _BELOW_ALL_BUT_THE_HEXAGON:
            return _ground()
        return float(np.rint(1000 * height) / 1000)
