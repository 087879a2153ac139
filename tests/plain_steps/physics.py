"""Chains from physics and chemistry."""

import math
from dataclasses import dataclass, field, replace
from math import cos, pi, sin, sqrt
from typing import NamedTuple

import attrs
import numba
import numpy as np
from plain_steps.case import Case

from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.partitions import Boxes, Function, Grid, NearestCentre

KT = 0.6


class Switch:
    noise = 0.7

    def step(self, x, rng):
        return 3 * x / (1 + 2 * abs(x)) + self.noise * rng.normal()


class Side:
    def state_of(self, x):
        return "left" if x < 0 else "right"


class DrivenSwitch(Switch):
    def __init__(self, drive):
        self.drive = drive

    def step(self, x, rng):
        return super().step(x, rng) - self.drive


class Pushed(EulerMaruyama):
    def step(self, x, rng):
        return super().step(x, rng) - 0.05


def double_well(x):
    return (x**2 - 1) ** 2


class Metropolis:
    def __init__(self, potential, beta, width=1.0):
        self.potential = potential
        self.beta = beta
        self.width = width

    def step(self, x, rng):
        y = x + rng.uniform(-self.width, self.width)
        change = self.potential(y) - self.potential(x)
        if change <= 0 or rng.random() < math.exp(-self.beta * change):
            return y
        return x


class MetropolisInTen:
    def energy(self, x):
        return (x[0] ** 2 - 1) ** 2 + 0.5 * np.sum(x[1:] ** 2)

    def step(self, x, rng):
        proposal = x + 0.5 * rng.standard_normal(len(x))
        accept = np.log(rng.random()) < self.energy(x) - self.energy(proposal)
        return proposal if accept else x


@dataclass(frozen=True)
class Baoab:
    dt: float = 0.2
    gamma: float = 1.0
    mass: float = 1.0

    def force(self, q):
        return -4 * q * (q * q - 1)

    @property
    def damping(self):
        return np.exp(-self.gamma * self.dt)

    def step(self, state, rng):
        q, p = state
        p += 0.5 * self.dt * self.force(q)
        q += 0.5 * self.dt * p / self.mass
        p = self.damping * p + np.sqrt((1 - self.damping**2) * 2 * KT * self.mass) * rng.normal()
        q += 0.5 * self.dt * p / self.mass
        p += 0.5 * self.dt * self.force(q)
        return q, p


class Phase(NamedTuple):
    angle: float
    speed: float


class Pendulum:
    def step(self, x: Phase, rng: np.random.Generator) -> Phase:
        speed = 0.9 * x.speed - 0.3 * sin(x.angle) + rng.normal(0.0, 0.5)
        return Phase(angle=x.angle + 0.3 * speed, speed=speed)


class Turns:
    def state_of(self, x):
        return round(x.angle / (2 * pi))


@dataclass
class Swimmer:
    position: np.ndarray = field(default_factory=lambda: np.zeros(2))
    heading: float = 0.0
    tumbles: int = 0


class RunAndTumble:
    speed, rate = 0.3, 0.25

    def step(self, cell, rng):
        if rng.random() < self.rate:
            cell.heading = rng.uniform(0, 2 * np.pi)
            cell.tumbles += 1
        cell.position += self.speed * np.array([cos(cell.heading), sin(cell.heading)])
        return cell


class Dish:
    def state_of(self, cell):
        if np.linalg.norm(cell.position) < 1.4:
            return "centre"
        return None


@dataclass(frozen=True)
class Neuron:
    voltage: float
    open: bool


class Channel:
    def step(self, n, rng):
        chance = 0.5 * (1 + math.tanh(n.voltage))
        if rng.random() < 0.3:
            n = replace(n, open=rng.random() < chance)
        return replace(n, voltage=0.9 * n.voltage + (0.3 if n.open else -0.05))


class Ising:
    def __init__(self, size, beta):
        self.size, self.beta = size, beta

    def step(self, spins, rng):
        size = self.size
        for _ in range(4):
            i, j = rng.integers(size, size=2)
            around = (
                spins[i - 1, j]
                + spins[(i + 1) % size, j]
                + spins[i, j - 1]
                + spins[i, (j + 1) % size]
            )
            if rng.random() < np.exp(-2 * self.beta * spins[i, j] * around):
                spins[i, j] *= -1
        return spins


class Rotors:
    def step(self, theta, rng):
        pull = np.sin(np.roll(theta, 1) - theta) + np.sin(np.roll(theta, -1) - theta)
        return np.mod(theta + 0.2 * pull + 0.5 * rng.normal(size=theta.shape), 2 * np.pi)


def coherence(theta):
    return bool(np.hypot(np.cos(theta).mean(), np.sin(theta).mean()) > 0.8)


@attrs.frozen
class Coupled:
    drift: np.ndarray
    covariance: np.ndarray

    def step(self, x, rng):
        return self.drift @ x + np.dot(self.covariance, rng.standard_normal(2))


@numba.njit
def mueller_force(x, y):
    return -4 * x * (x * x - 1) - y, -2 * y - x


def overdamped(x, rng):
    fx, fy = mueller_force(x[0], x[1])
    x[0] += 0.05 * fx + sqrt(0.3 * KT) * rng.standard_normal()
    x[1] += 0.05 * fy + sqrt(0.3 * KT) * rng.standard_normal()
    return x


def quadrant(x):
    return int(x[0] > 0), int(x[1] > 0)


def make_ratchet(tilt, temperature):
    def slope(x):
        return np.cos(x) + 0.5 * np.cos(2 * x) - tilt

    def step(x, rng):
        for _ in range(3):
            x = x - 0.1 * slope(x) + rng.normal(scale=np.sqrt(0.2 * temperature))
        return x

    return step


class Schloegl:
    rates = {"birth": 3.0, "death": 0.9, "forward": 0.06, "back": 0.002}  # noqa: RUF012

    def step(self, n, rng):
        k = self.rates
        up = k["birth"] + k["forward"] * n * (n - 1)
        down = k["death"] * n + k["back"] * n * (n - 1) * (n - 2)
        return n + 1 if rng.uniform(0, up + down) < up else n - 1


class Toggle:
    changes = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])

    def step(self, state, rng):
        counts, time = state
        a, b = counts
        rates = np.array([3 / (1 + b**2), 3 / (1 + a**2), a, b])
        total = rates.sum()
        reaction = np.searchsorted(np.cumsum(rates), total * rng.random())
        return counts + self.changes[reaction], time + rng.exponential(1 / total)


class Leader:
    def state_of(self, state):
        a, b = state[0]
        if a > b:
            return "A"
        elif b > a:
            return "B"


class Hamiltonian:
    def step(self, q, rng):
        p = rng.normal(size=q.size)
        new_q, new_p = q.copy(), p.copy()
        for _ in range(3):
            new_p -= 0.1 * self.gradient(new_q)
            new_q += 0.2 * new_p
            new_p -= 0.1 * self.gradient(new_q)
        error = self.energy(new_q, new_p) - self.energy(q, p)
        return new_q if rng.exponential() > error else q

    @staticmethod
    def gradient(q):
        return 4 * q * (q**2 - 1)

    def energy(self, q, p):
        return double_well(q).sum() + p @ p / 2


class Dimers:
    """Three particles on a line, with a soft repulsion between walls."""

    def step(self, x, rng):
        force = np.zeros_like(x)
        for i in range(len(x)):
            for j in range(i + 1, len(x)):
                gap = x[i] - x[j]
                if abs(gap) > 1.5:
                    continue
                push = gap * math.exp(-(gap**2))
                force[i] += push
                force[j] -= push
        return np.clip(x + 0.2 * force + rng.normal(0, 0.6, 3), -2, 2)


class Reflected:
    def step(self, x, rng):
        while True:
            y = x + rng.normal(0, 0.4)
            if -1 < y < 1.2:
                return y


class Polymer:
    def step(self, beads, rng):
        bonds = beads[1:] - beads[:-1]
        force = np.zeros((3, 2))
        force[:-1] += bonds
        force[1:] -= bonds
        return beads + 0.1 * force + 0.3 * rng.standard_normal(beads.shape)


def extended(beads):
    return "open" if np.sqrt(((beads[-1] - beads[0]) ** 2).sum()) > 1.8 else "closed"


CASES = {
    "switch": Case(Switch(), Side(), 1.0),
    "switch from an integer": Case(Switch(), Side(), 1),
    "super": Case(DrivenSwitch(0.1), Side(), 1.0),
    "subclass of a built-in": Case(Pushed("(x^2 - 1)^2", beta=1.0, dt=0.04), Side(), 0.8),
    "metropolis": Case(Metropolis(double_well, 1.0), NearestCentre({"l": -1, "r": 1}), 1.0),
    "metropolis in ten": Case(MetropolisInTen(), Function(lambda x: x[0] > 0), np.full(10, 0.3)),
    "baoab": Case(Baoab(), Function(lambda x: "L" if x[0] < 0 else "R"), (1.0, 0.0)),
    "pendulum": Case(Pendulum(), Turns(), Phase(2.9, 0.5)),
    "run and tumble": Case(RunAndTumble(), Dish(), Swimmer()),
    "channel": Case(Channel(), Function(lambda n: n.voltage > 1), Neuron(0.0, False)),
    "ising": Case(Ising(4, 0.15), Function(lambda s: int(np.sign(s.sum()))), np.ones((4, 4), int)),
    "rotors": Case(Rotors(), coherence, np.zeros(4)),
    "coupled": Case(
        Coupled(np.array([[0.8, 0.2], [-0.1, 0.9]]), np.array([[0.3, 0], [0.1, 0.2]])),
        Boxes({"inner": [[-1, -1], [1, 1]], "east": [[1, -1], [9, 1]]}),
        np.zeros(2),
    ),
    "njit": Case(overdamped, quadrant, np.array([1.0, -0.5])),
    "closure": Case(make_ratchet(0.3, 1.0), Grid(-4, 5), -1.0),
    "schloegl": Case(Schloegl(), Function(lambda n: "low" if n < 8 else "high"), 4),
    "toggle": Case(Toggle(), Leader(), (np.array([2, 1]), 0.0)),
    "hamiltonian": Case(Hamiltonian(), lambda q: tuple(q > 0), np.ones(2)),
    "dimers": Case(Dimers(), lambda x: int(np.argmax(x)), np.array([-0.5, 0.0, 0.6])),
    "reflected": Case(Reflected(), Side(), 0.8),
    "polymer": Case(Polymer(), extended, np.zeros((3, 2))),
}
