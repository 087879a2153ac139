"""The gallery's own kernels. None says that it is finite, so "auto" gets no matrix to consult."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from parrep_framework import lanes
from parrep_framework.lanes import LaneStep


@attrs.frozen
class Unlisted:
    """A finite chain or a lattice that keeps its matrix to itself."""

    kernel: Any

    def step(self, x: Any, rng: np.random.Generator) -> Any:
        return self.kernel.step(x, rng)

    def lane_step(self, x: Any) -> Any:
        return self.kernel.lane_step(x)

    def position(self, value: object) -> Any:
        return self.kernel.position(value)

    @property
    def shape(self) -> Any:
        return self.kernel.shape


@attrs.frozen
class Moves:
    """A kernel from a function of a vector, one uniform and one normal."""

    function: Any
    data: tuple[float, ...]

    def step(self, x: Any, rng: np.random.Generator) -> Any:
        self.function(x, rng.random(1), rng.standard_normal(1), self.data)
        return x

    def lane_step(self, x: Any) -> LaneStep:
        return LaneStep(self.function, self.data, uniforms=1, normals=1)


def langevin(periodic: bool, friction: float, beta: float, dt: float) -> Moves:
    def move(x: Any, uniform: Any, normal: Any, data: Any) -> None:
        dt, damping, noise = data
        q = x[0]
        v = x[1] - dt * (-math.pi / 2 * lanes.sin(math.pi * q) if periodic else 4 * q * (q * q - 1))
        x[1] = damping * v + noise * normal[0]
        x[0] = q + dt / 2 * (v + x[1])

    damping = math.exp(-friction * dt)
    return Moves(move, (dt, damping, math.sqrt((1 - damping**2) / beta)))


def gated(x: Any, uniform: Any, normal: Any, data: Any) -> None:
    """Diffusion in a double well whose height a hidden switch, `x[1]`, raises."""
    dt, noise, raised, flip = data
    q = x[0]
    x[0] = q - dt * (1 + raised * x[1]) * 4 * q * (q * q - 1) + noise * normal[0]
    x[1] = lanes.where(uniform[0] < flip, 1 - x[1], x[1])
