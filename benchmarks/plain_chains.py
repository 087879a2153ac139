"""Chains as a user writes them, with parameters that make a state last over 10⁴ steps."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass
class Switch:
    noise: float = 0.2

    def step(self, x: float, rng: np.random.Generator) -> float:
        return 3 * x / (1 + 2 * abs(x)) + self.noise * rng.normal()


@dataclass
class Queue:
    free: float = 0.25
    jammed: float = 0.75

    def step(self, length: int, rng: np.random.Generator) -> int:
        arrival = self.free if length < 8 else self.jammed
        return min(16, max(0, length + (1 if rng.random() < arrival else -1)))


@dataclass
class Voters:
    size: int = 100
    conformity: float = 1.3

    def step(self, yes: int, rng: np.random.Generator) -> int:
        lean = self.conformity * (2 * yes / self.size - 1)
        said_yes = rng.random() < yes / self.size
        says_yes = rng.random() < 1 / (1 + np.exp(-2 * lean))
        return yes - int(said_yes) + int(says_yes)


@dataclass
class Baoab:
    beta: float = 8.0
    gamma: float = 1.0
    dt: float = 0.1

    def position(self, value: list[float]) -> tuple[float, ...]:
        return tuple(value)

    def step(self, x: tuple[float, float], rng: np.random.Generator) -> tuple[float, float]:
        q, p = x
        damping = math.exp(-self.gamma * self.dt)
        p -= 0.5 * self.dt * 4 * q * (q * q - 1)
        q += 0.5 * self.dt * p
        p = damping * p + math.sqrt((1 - damping**2) / self.beta) * rng.normal()
        q += 0.5 * self.dt * p
        p -= 0.5 * self.dt * 4 * q * (q * q - 1)
        return q, p


@dataclass
class Metropolis:
    beta: float = 9.0
    width: float = 0.25

    def step(self, x: float, rng: np.random.Generator) -> float:
        y = x + self.width * rng.normal()
        if rng.random() < math.exp(-self.beta * ((y**2 - 1) ** 2 - (x**2 - 1) ** 2)):
            return y
        return x


@dataclass
class MetropolisInTen:
    """A double well along the first axis, and a harmonic one along the others."""

    beta: float = 8.0
    width: float = 0.2

    def position(self, value: list[float]) -> NDArray[np.float64]:
        return np.array(value)

    def step(self, x: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]:
        y = x + self.width * rng.standard_normal(10)
        before = (x[0] ** 2 - 1) ** 2 + 0.5 * np.sum(x[1:] ** 2)
        after = (y[0] ** 2 - 1) ** 2 + 0.5 * np.sum(y[1:] ** 2)
        return y if rng.random() < math.exp(-self.beta * (after - before)) else x


@dataclass
class WrightFisher:
    """Selection against the rarer allele. A binomial draw loops a random number of times."""

    size: int = 100
    selection: float = 0.47
    mutation: float = 0.04

    def step(self, copies: int, rng: np.random.Generator) -> int:
        p = copies / self.size
        p += self.selection * p * (1 - p) * (2 * p - 1) + self.mutation * (1 - 2 * p)
        return rng.binomial(self.size, p)


class Side:
    def state_of(self, x: float) -> str:
        return "left" if x < 0 else "right"


class FirstCoordinate:
    def state_of(self, x: Any) -> str:
        return "left" if x[0] < 0 else "right"


class Congestion:
    def state_of(self, length: int) -> str:
        return "free" if length < 8 else "jammed"


class Majority:
    def state_of(self, yes: int) -> str:
        return "yes" if yes >= 50 else "no"
