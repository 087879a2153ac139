"""A model that remembers something outside its position is told so. One that only counts is not."""

import collections
import dataclasses
import functools
import itertools
import math
import random
import types

import attrs
import numba
import numpy as np
import pytest

from parrep_framework import Direct, ParRep, Store
from parrep_plugins.backends import Loky, Serial


def pulled(x):
    return 3 * x / (1 + 2 * abs(x))


def plain(x, rng):
    return pulled(x) + 0.3 * rng.normal()


def coloured(noise, rng):
    return 0.9 * noise + 0.08 * rng.normal()


def side(x):
    return "left" if x < 0 else "right"


class OnSelf:
    def __init__(self):
        self.noise = 0.0

    def step(self, x, rng):
        self.noise = coloured(self.noise, rng)
        return pulled(x) + self.noise


class InSlot(OnSelf):
    __slots__ = ("noise",)


class MadeInTheFirstStep:
    def step(self, x, rng):
        self.noise = coloured(getattr(self, "noise", 0.0), rng)
        return pulled(x) + self.noise


class WithOwnGenerator(OnSelf):
    def __init__(self):
        self.noise, self.generator = 0.0, np.random.default_rng(1)

    def step(self, x, rng):
        return super().step(x, self.generator)


def on_the_class():
    class Shared:
        noise = 0.0

        def step(self, x, rng):
            Shared.noise = coloured(Shared.noise, rng)
            return pulled(x) + Shared.noise

    return Shared()


def in_a_closure():
    noise = 0.0

    def step(x, rng):
        nonlocal noise
        noise = coloured(noise, rng)
        return pulled(x) + noise

    return step


def in_entry(holder, key=0):
    def step(x, rng):
        holder[key] = coloured(holder[key], rng)
        return pulled(x) + holder[key]

    return step


def in_attribute(holder):
    def step(x, rng, holder):
        holder.noise = coloured(holder.noise, rng)
        return pulled(x) + holder.noise

    return functools.partial(step, holder=holder)


def in_a_default():
    def step(x, rng, past=collections.deque([1.0] * 5, maxlen=5)):  # noqa: B006
        past.append(x)
        return plain(x, rng) + 0.1 * past[0]

    return step


TIME = 0


def with_a_global_clock(x, rng):
    global TIME
    TIME += 1
    return plain(x, rng) + 0.1 * math.sin(TIME / 100)


def with_an_iterator():
    clock = itertools.count()
    return lambda x, rng: plain(x, rng) + 0.1 * math.sin(next(clock) / 100)


class Annealing:
    """Its moves are whole numbers, so a small change of beta changes none in a trial."""

    beta = 0.0

    def step(self, x, rng):
        self.beta += 2e-5
        y = x + rng.choice([-1, 1])
        return y if self.beta * (abs(abs(y) - 3) - abs(abs(x) - 3)) < rng.exponential() else x


class KeepsItsEnergy:
    energy = 0.0

    def step(self, x, rng):
        y = x + 0.5 * rng.normal()
        if (energy := 3 * (y * y - 1) ** 2) - self.energy < rng.exponential():
            x, self.energy = y, energy
        return x


class RareJump:
    def __init__(self, draw):
        self.draw, self.is_high = draw, True

    def step(self, x, rng):
        self.is_high ^= rng.random() < 0.01
        return -x if getattr(rng, self.draw)() < (1e-5 if self.is_high else 1e-3) else x


REMEMBERING = {
    "the chance of a rare jump": (lambda: RareJump("random"), "RareJump.is_high"),
    "the same, drawn with uniform": (lambda: RareJump("uniform"), "RareJump.is_high"),
    "on self": (OnSelf, "OnSelf.noise"),
    "in a slot": (InSlot, "InSlot.noise"),
    "made in the first step": (MadeInTheFirstStep, "MadeInTheFirstStep.noise"),
    "beside a generator": (WithOwnGenerator, "WithOwnGenerator.noise"),
    "on the class": (on_the_class, "Shared.noise"),
    "in a closure": (in_a_closure, "changes noise"),
    "in a list": (lambda: in_entry([0.0]), "changes holder"),
    "in an array": (lambda: in_entry(np.zeros(2)), "changes holder"),
    "in a dict": (lambda: in_entry({"noise": 0.0}, "noise"), "changes holder"),
    "in a namespace": (lambda: in_attribute(types.SimpleNamespace(noise=0.0)), "an argument"),
    "in a record": (lambda: in_attribute(attrs.make_class("R", ["noise"])(0.0)), "R.noise"),
    "in a default": (in_a_default, "an argument"),
    "in a global": (lambda: with_a_global_clock, "TIME"),
    "in an iterator": (with_an_iterator, "an iterator"),
    "annealing": (Annealing, "Annealing.beta"),
    "a stored energy": (KeepsItsEnergy, "KeepsItsEnergy.energy"),
}


def found(result):
    return [warning.message for warning in result.warnings if warning.code == "not-markov"]


def run(kernel, partition=side, backend=None, **options):
    method = ParRep(
        kernel, partition, t_corr=20, replicas=4, way="step", backend=backend or Serial()
    )
    return method.run(1, 20_000, seed=1, **options)


@pytest.mark.parametrize("name", REMEMBERING)
def test_a_memory_is_named(name):
    make, place = REMEMBERING[name]
    (message,) = found(run(make()))
    assert place in message


def test_a_switch_that_is_back_where_it_began(monkeypatch):
    monkeypatch.setattr("parrep_framework._session.watch._SHARE_OF_TIME", math.inf)

    class Pulse:
        time = 0

        def step(self, x, rng):
            self.time += 1
            return plain(x, rng) + 0.05 * (2000 < self.time < 80_000)

    result = ParRep(Pulse(), side, backend=Serial()).run(1.0, 100_000, seed=1)
    assert "Pulse.time" in found(result)[0]


def test_it_is_found_with_the_default_settings():
    assert ParRep(OnSelf(), side).run(1.0, 5000, seed=1).warnings[0].code == "not-markov"


def test_it_is_found_though_only_workers_took_steps():
    assert found(run(OnSelf(), backend=Loky(2)))


def test_exits_share_a_memory_even_when_direct():
    method = Direct(KeepsItsEnergy(), side)
    assert found(method.exits(1.0, 20, seed=1))
    assert not found(method.run(1.0, 5000, seed=1))


def test_an_array_on_the_class_of_the_position():
    class Particle:
        x = np.ones(1)

        def move(self, rng):
            self.x[0] = plain(self.x[0], rng)
            return self

    method = ParRep(lambda p, rng: p.move(rng), lambda p: side(p.x[0]), backend=Serial())
    assert "Particle.x" in found(method.run(Particle(), 20_000, seed=1))[0]


def test_a_partition_with_hysteresis():
    class Last:
        side = "right"

        def state_of(self, x):
            self.side = side(x) if abs(x) > 0.7 else self.side
            return self.side

    assert "Last.side" in found(run(plain, Last()))[0]


def test_an_observable_of_the_position_before():
    before = [0.0]

    def speed(x):
        before[0], change = x, x - before[0]
        return abs(change)

    assert "changes before" in found(run(plain, observables={"speed": speed}))[0]


def test_a_jump_process_with_a_clock_in_its_rates():
    class Driven:
        time = 0.0

        def jump(self, x, rng):
            wait = rng.exponential(2 + math.sin(self.time))
            self.time += wait
            return -x if rng.random() < 0.02 else x, wait

    assert found(ParRep(Driven(), side, t_corr=1.0, replicas=4).run(1, time=5000.0, seed=1))


@dataclasses.dataclass
class Bookkeeping:
    calls: int = 0
    history: list = dataclasses.field(default_factory=list)
    table: dict = dataclasses.field(default_factory=dict)
    scratch: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(1))

    def step(self, x, rng):
        self.calls += 1
        self.history.append(x)
        width = self.table.setdefault(round(x), 0.3 + round(x) / 100)
        self.scratch[0] = pulled(x)
        return self.scratch[0] + width * self.noise(rng)

    def noise(self, rng):
        return rng.normal()


class BookkeepingWithGlobalNoise(Bookkeeping):
    def noise(self, rng):
        return random.gauss(0, 0.7) + 0.7 * np.random.normal()  # noqa: NPY002


class BookkeepingWithUnseenNoise(Bookkeeping):
    def noise(self, rng):
        return np.random.default_rng().normal()


class BookkeepingWithRejection(Bookkeeping):
    def noise(self, rng):
        while (draws := rng.random(400)).mean() < 0.45:
            pass
        return 3.5 * (draws[0] - 0.5)


class WarmStart:
    root = 1.0

    def step(self, x, rng):
        while abs(self.root**2 - 1 - x * x) > 1e-9:
            self.root = (self.root + (1 + x * x) / self.root) / 2
        return plain(x, rng) + 0.01 * self.root


class Lazy:
    generator = None

    def step(self, x, rng):
        if self.generator is None:
            self.generator = np.random.default_rng()
        return plain(x, self.generator)


class Recent(collections.OrderedDict):
    def __init__(self, *, size):
        self.size = size


class OddContainers:
    def __init__(self):
        self.recent, self.seen, self.counts = Recent(size=3), set(), collections.Counter()
        self.masked = np.ma.array([1.0, 2.0], mask=[False, True])

    def step(self, x, rng):
        self.recent[round(x)] = self.masked[0] = x
        self.seen.add(round(x))
        self.counts[round(x)] += 1
        return plain(x, rng)


@numba.njit
def in_numba(x):
    return 3 * x / (1 + 2 * abs(x)) + 0.3 * np.random.normal()  # noqa: NPY002


@pytest.mark.parametrize(
    "make",
    [
        Bookkeeping,
        BookkeepingWithGlobalNoise,
        BookkeepingWithUnseenNoise,
        BookkeepingWithRejection,
        WarmStart,
        Lazy,
        OddContainers,
        lambda: lambda x, rng: in_numba(float(x)),
        lambda: plain,
    ],
)
def test_what_changes_no_step_is_no_memory(make):
    assert not found(run(make()))


def test_the_trial_leaves_the_model_as_the_run_did():
    kernel = Bookkeeping()
    result = run(kernel)
    assert kernel.calls == len(kernel.history) == result.info.kernel_steps


def test_it_leaves_containers_of_any_class_so():
    kernel = OddContainers()
    assert run(kernel).info.kernel_steps == kernel.counts.total()
    assert kernel.seen == set(kernel.counts) == set(kernel.recent)
    assert list(kernel.masked.mask) == [False, True]


def test_a_record_too_long_to_keep_is_not_lost(monkeypatch):
    monkeypatch.setattr("parrep_framework._engine.variables._MOST_ENTRIES", 100)
    kernel = Bookkeeping()
    assert run(kernel).info.kernel_steps <= len(kernel.history)


def test_a_direct_run_of_brief_visits_adds_nothing_to_the_models_records():
    kernel = Bookkeeping()
    Direct(kernel, lambda x: x > 1).run(1.0, 3000, seed=1)
    assert len(kernel.history) <= 3000


def spawning(x, rng):
    return plain(x, rng.spawn(1)[0])


def test_generators_spawned_from_rng_follow_the_walker():
    def exits(seed, backend):
        return Direct(spawning, side, backend=backend).exits(0.2, 40, seed=seed, max_steps=50)

    first, again, other = exits(1, Serial()), exits(1, Loky(2)), exits(2, Serial())
    assert list(first.positions) == list(again.positions)
    assert len({*first.positions, *other.positions}) == len(first.positions) + len(other.positions)


class Clock:
    time = 0.0

    def step(self, x, rng):
        self.time += 1
        return self.time


def test_a_direct_jump_process_is_told_that_trial_jumps_move_its_clock():
    class Jumping:
        time = 0.0

        def jump(self, x, rng):
            self.time += (wait := rng.exponential())
            return self.time, wait

    assert "Jumping.time" in found(Direct(Jumping(), lambda x: x > 500).run(0.0, time=1e3))[0]


def test_a_direct_run_is_told_that_its_checkpoint_lacks_the_memory(tmp_path):
    def extended(steps):
        method = Direct(Clock(), lambda x: x > 500)
        return method.run(0.0, steps, seed=1, store=Store(tmp_path, resume=True))

    assert not found(extended(400))
    assert not found(extended(400))
    assert "Clock.time" in found(extended(800))[0]


def test_a_direct_run_asks_its_partition_in_the_order_of_time():
    asked = []

    def state_of(x):
        asked.append(x)
        return int(x) // 100

    Direct(Clock(), state_of).run(0.0, 1000, seed=1)
    assert asked == sorted(asked)
    assert asked[-1] == 999


def engine(kept):
    """As a program whose positions are set at each step, and whose velocities are forgotten."""

    def simulator():
        own, x, v = np.random.default_rng(0), 0.0, 0.0
        while True:
            x = yield x
            v = kept * v + 0.2 * own.normal()
            x += v - 0.1 * x * (x * x - 1)

    next(running := simulator())
    return lambda x, rng: running.send(x)


@pytest.mark.parametrize("calls_engine", [False, True])
@pytest.mark.parametrize("kept", [0.5, -0.5, 0])
def test_a_velocity_that_stays_in_an_engine(kept, calls_engine):
    kernel = types.SimpleNamespace(step=engine(kept), calls_engine=calls_engine)
    assert bool(found(run(kernel))) == bool(kept)
