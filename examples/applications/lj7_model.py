"""Seven Lennard-Jones atoms in the plane. A position is x₁, y₁, …, x₇, y₇, in reduced units."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework.lanes import LaneStep, LaneValue, where

Cluster = NDArray[np.float64]

ATOMS = 7
_TETHER = 4.0
"""A pair farther apart than this is pulled back, so that no atom evaporates."""
_DESCENT_STEP = 0.003
_BELOW_ALL_BUT_THE_HEXAGON = -11.51


def hexagon() -> Cluster:
    angles = np.arange(6) * np.pi / 3
    return np.append(2 ** (1 / 6) * np.stack([np.cos(angles), np.sin(angles)], axis=1), [0, 0])


def _push_pair(x: Any, scale: float, moves: Any, i: int, j: int) -> Any:
    dx, dy = x[i] - x[j], x[i + 1] - x[j + 1]
    square = dx * dx + dy * dy
    inverse, stretch = 1 / square, where(square > _TETHER**2, square - _TETHER**2, 0.0)
    sixth = inverse * inverse * inverse
    factor = scale * (24 * sixth * (2 * sixth - 1) * inverse - stretch)
    moves[i] += factor * dx
    moves[i + 1] += factor * dy
    moves[j] -= factor * dx
    moves[j + 1] -= factor * dy
    return 4 * sixth * (sixth - 1) + stretch * stretch / 4


def _over(pairs: Sequence[tuple[int, ...]]) -> Callable[[Any, float, Any], Any]:
    """The loop over pairs, written out: a lane function with a long loop does not vectorise."""
    if len(pairs) == 1:
        i, j = pairs[0]
        return lambda x, scale, moves: _push_pair(x, scale, moves, i, j)
    first, second = _over(pairs[: len(pairs) // 2]), _over(pairs[len(pairs) // 2 :])
    return lambda x, scale, moves: first(x, scale, moves) + second(x, scale, moves)


push = _over(list(itertools.combinations(range(0, 2 * ATOMS, 2), 2)))
"""`push(x, scale, moves)` adds `scale` times the forces to `moves`, and returns the energy."""


def energy(x: Cluster) -> float:
    return float(push(x, 0.0, np.zeros(2 * ATOMS)))


def inertia(x: Cluster) -> float:
    """The sum of the squared distances from the centre of mass."""
    return float(ATOMS * (x[0::2].var() + x[1::2].var()))


def _move(x: Any, uniform: Any, normal: Any, data: Any) -> None:
    dt, sigma = data
    for axis in range(2 * ATOMS):
        normal[axis] *= sigma
    push(x, dt, normal)
    for axis in range(2 * ATOMS):
        x[axis] += normal[axis]


@attrs.frozen
class Brownian:
    """Overdamped Langevin dynamics by the Euler–Maruyama scheme."""

    beta: float
    dt: float

    def step(self, x: Cluster, rng: np.random.Generator) -> Cluster:
        _move(x, None, rng.standard_normal(2 * ATOMS), self.lane_step(x).data)
        return x

    def lane_step(self, x: Cluster) -> LaneStep:
        return LaneStep(_move, (self.dt, math.sqrt(2 * self.dt / self.beta)), normals=2 * ATOMS)


def descend(x: Cluster, floor: float) -> float:
    """Steepest descent in place, to a minimum or to an energy below `floor`. Gives the energy."""
    moves = np.empty(2 * ATOMS)
    while True:
        moves[:] = 0
        height: float = push(x, _DESCENT_STEP, moves)
        length = math.sqrt((moves * moves).sum())
        if height < floor or not length > 1e-3 * _DESCENT_STEP:
            return height
        shrink = min(1.0, 0.02 / length)  # a longer move could pass a ridge
        for axis in range(2 * ATOMS):
            x[axis] += shrink * moves[axis]


@functools.cache
def _ground() -> float:
    return round(descend(hexagon(), -math.inf), 3)


def _quenched_energy(x: Any, data: Any) -> float:
    own = np.empty(2 * ATOMS)
    for axis in range(2 * ATOMS):
        own[axis] = x[axis]
    # Descent never climbs, so below every other minimum its end is known.
    height = descend(own, _BELOW_ALL_BUT_THE_HEXAGON)
    return float(data[0] if height < _BELOW_ALL_BUT_THE_HEXAGON else np.rint(1000 * height) / 1000)


@attrs.frozen
class Minima:
    """The label is the energy of the minimum that a quench reaches, to three decimals.

    Permuting, shifting, turning or mirroring the atoms does not change it.
    """

    def state_of(self, x: Cluster) -> float:
        return _quenched_energy(x, (_ground(),))

    def lane_value(self, x: Cluster) -> LaneValue:
        return LaneValue(_quenched_energy, (_ground(),))
