"""A chain in plain Python, whose step can be made to cost more."""

from __future__ import annotations

import time

import numpy as np


class Ring:
    """Moves on with probability `chance`, after `effort` rounds of idle arithmetic."""

    def __init__(self, chance: float, effort: int = 0) -> None:
        self.chance, self.effort = chance, effort

    def step(self, x: int, rng: np.random.Generator) -> int:
        if self.effort:
            sum(n * n % 7 for n in range(self.effort))
        return (x + 1) % 4 if rng.random() < self.chance else x


class TimedRing(Ring):
    """Busy for `effort` nanoseconds, so that a core that slows down does not lengthen a step."""

    def step(self, x: int, rng: np.random.Generator) -> int:
        until = time.perf_counter_ns() + self.effort
        while time.perf_counter_ns() < until:
            pass
        return (x + 1) % 4 if rng.random() < self.chance else x


class OwnState:
    def state_of(self, x: int) -> int:
        return x
