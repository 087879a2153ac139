"""Chains from biology, queueing and economics."""

import enum
import functools
import math
from collections import namedtuple
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from plain_steps.case import Case

from parrep_plugins.finite import Labels
from parrep_plugins.partitions import Function

PARAMETERS = SimpleNamespace(growth=0.8, capacity=20.0)
MOVES = [(0, 1), (1, 0), (0, -1), (-1, 0)]
WEATHER = np.array([[0.6, 0.3, 0.1, 0], [0.4, 0.5, 0, 0.1], [0.1, 0, 0.6, 0.3], [0, 0.1, 0.5, 0.4]])


class Queue:
    def step(self, length, rng):
        arrival = 0.45 if length < 8 else 0.65
        return min(16, max(0, length + (1 if rng.random() < arrival else -1)))


class Congestion:
    def state_of(self, length):
        return "free" if length < 8 else "jammed"


@dataclass
class Voters:
    size: int = 10
    conformity: float = 1.1

    def step(self, yes: int, rng: np.random.Generator) -> int:
        lean = self.conformity * (2 * yes / self.size - 1)
        said_yes = rng.random() < yes / self.size
        says_yes = rng.random() < 1 / (1 + np.exp(-2 * lean))
        return yes - int(said_yes) + int(says_yes)


class WrightFisher:
    def __init__(self, size, selection, mutation):
        self.size, self.selection, self.mutation = size, selection, mutation

    def step(self, copies, rng):
        p = copies / self.size
        p = p * (1 + self.selection) / (1 + self.selection * p)
        p += self.mutation * (1 - 2 * p)
        return rng.binomial(self.size, p)


def ricker(n, rng):
    if n == 0:
        return rng.poisson(0.5)
    return rng.poisson(n * math.exp(PARAMETERS.growth * (1 - n / PARAMETERS.capacity)))


Town = namedtuple("Town", "susceptible infected recovered")


class Epidemic:
    contact, recovery, waning = 0.5, 0.3, 0.1

    def step(self, town, rng):
        s, i, r = town
        infections = rng.binomial(s, 1 - np.exp(-self.contact * i / sum(town)))
        recoveries = rng.binomial(i, self.recovery)
        lapses = rng.binomial(n=r, p=self.waning)
        return town._replace(
            susceptible=s - infections + lapses,
            infected=i + infections - recoveries,
            recovered=r + recoveries - lapses,
        )


class Outbreak:
    def state_of(self, town):
        if town.infected == 0:
            return "over"
        return "large" if town.infected > 12 else "small"


class Bursts:
    """A gene makes protein in bursts, each of which takes its own draw."""

    def step(self, level, rng):
        for _ in range(rng.poisson(0.7)):
            level += rng.gamma(shape=0.5, scale=2.0)
        return 0.8 * level


class Patches:
    def __init__(self):
        self.dispersal = np.array([[0.8, 0.1, 0.1], [0.2, 0.7, 0.1], [0.0, 0.3, 0.7]])

    def step(self, n, rng):
        crowded = np.where(n > 6, 0.8 * n, 1.1 * n)
        return rng.poisson(crowded @ self.dispersal)


def weather(today, rng):
    return rng.choice(4, p=WEATHER[today])


class Maze:
    walls = np.array([[0, 0, 1, 0], [0, 0, 0, 0], [1, 0, 0, 1], [0, 0, 0, 0]], dtype=bool)

    def step(self, site, rng):
        di, dj = MOVES[rng.integers(len(MOVES))]
        i, j = site[0] + di, site[1] + dj
        if not (0 <= i < 4 and 0 <= j < 4) or self.walls[i, j]:
            return site
        return (i, j)


class Rooms:
    def state_of(self, site):
        i, j = site
        return (i // 2, "west" if j < 2 else "east")


class Gambler:
    def step(self, wealth, rng):
        return wealth + rng.choice([-2, -1, 1, 3], p=[0.2, 0.4, 0.3, 0.1])


class Reservoir:
    def step(self, level, rng):
        rain = rng.exponential(scale=1.0, size=3)
        return max(0.0, level + rain.max() - rng.gamma(4, 0.5))


def inventory(stock, rng, *, reorder_at, batch=6):
    stock -= min(stock, rng.integers(0, 3, endpoint=True))
    if stock <= reorder_at and rng.random() < 0.5:
        stock += batch
    return stock


class Regime(enum.Enum):
    CALM = 1
    WILD = 2


class Market:
    def step(self, x, rng):
        change, variance = x
        variance = 0.1 + 0.3 * change**2 + 0.6 * variance
        return [rng.normal(loc=0, scale=variance**0.5), variance]


class Opinions:
    def step(self, x, rng):
        listener, speaker = rng.integers(0, len(x)), rng.integers(0, len(x))
        new = x.copy()
        new[listener] = x[speaker] if rng.random() > 0.1 else 1 - x[listener]
        return new


class Genome:
    """Eight loci, as the bits of an integer."""

    def step(self, genotype, rng):
        mutant = genotype ^ (1 << int(rng.integers(8)))
        gain = sum((mutant >> locus & 1) - (genotype >> locus & 1) for locus in range(4))
        return mutant if gain <= 0 or rng.random() < 0.6 else genotype


class Tandem:
    rates = (0.4, 0.3, 0.3)

    def step(self, queues, rng):
        u, total = rng.random(), 0.0
        for event, rate in enumerate(self.rates):  # noqa: B007
            total += rate
            if u < total:
                break
        if event == 0:
            queues[0] += 1
        elif queues[event - 1] > 0:
            queues[event - 1] -= 1
            if event == 1:
                queues[1] += 1
        return queues


class Branching:
    def step(self, n, rng):
        waited, children = rng.exponential(), 0
        while waited < 0.9 * n + 0.3:
            children += 1
            waited += rng.exponential()
        return children


CASES = {
    "queue": Case(Queue(), Congestion(), 6),
    "voters": Case(Voters(), Function(lambda yes: "yes" if yes >= 5 else "no"), 2),
    "wright-fisher": Case(WrightFisher(200, 0.05, 0.01), lambda n: n // 80, 30),
    "ricker": Case(ricker, lambda n: None if n > 27 else int(n >= 13), 20),
    "epidemic": Case(Epidemic(), Outbreak(), Town(97, 3, 0)),
    "bursts": Case(Bursts(), lambda level: "on" if level > 5 else "off", 0),
    "patches": Case(Patches(), lambda n: bool(np.all(n > 0)), np.array([4, 4, 4])),
    "weather": Case(weather, Labels(["fair", "fair", "foul", "stormy"]), 0),
    "maze": Case(Maze(), Rooms(), (0, 0)),
    "gambler": Case(Gambler(), lambda wealth: (wealth + 5) // 10, 0),
    "reservoir": Case(Reservoir(), lambda level: math.floor(level / 3), 1.0),
    "inventory": Case(functools.partial(inventory, reorder_at=2), lambda stock: stock > 0, 5),
    "market": Case(Market(), lambda x: Regime.WILD if x[1] > 1.5 else Regime.CALM, [0.0, 1.0]),
    "opinions": Case(Opinions(), lambda x: x.mean() > 0.5, np.array([1, 1, 1, 1, 0])),
    "genome": Case(Genome(), lambda genotype: genotype & 7 == 7, 0),
    "tandem": Case(Tandem(), lambda q: max(q) >= 4, np.zeros(2, dtype=int)),
    "branching": Case(Branching(), lambda n: n > 5, 2),
}
