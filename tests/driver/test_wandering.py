"""Coordinates that never relax: ignored only if they have no slow effect on the others."""

import collections
import dataclasses
import math

import numpy as np
import pytest

from laws.checks import FALSE_ALARM, doubts, mean_p_value
from parrep_framework import ParRep
from parrep_framework._contents import changed
from parrep_framework._driver import wandering
from parrep_plugins.backends import Serial, Threads


def first(x):
    return x[0]


def method(step, state_of=first, **settings):
    return ParRep(step, state_of, **{"backend": Serial(), "replicas": 16, **settings})


@pytest.fixture
def blind(monkeypatch):
    """From when it is called, no coordinate is found to matter."""
    return lambda: monkeypatch.setattr(wandering, "_matter", lambda *_: False)


class Counted:
    """Two states, and a counter or a free particle that affects nothing."""

    def __init__(self, noise):
        self.noise = noise

    def step(self, x, rng):
        moved = rng.normal() if self.noise else 1
        return (x[0] ^ (rng.random() < 0.001), rng.random(), x[2] + moved)

    def state_of(self, x):
        return x[0]


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_free_coordinate_is_named_and_not_waited_for(noise, seed):
    chain = Counted(noise)
    run = ParRep(chain, chain, replicas=8, backend=Serial()).run((0, 0.0, 0.0), 1e5, seed=seed)
    assert len(run.info.t_corr) == 2
    assert max(run.info.t_corr.values()) <= 256
    assert "x[2]" in doubts(run)["free-coordinate"].message


def counts_beside_many_bits(x, rng):
    x = x.copy()
    x[0] ^= rng.random() < 2e-4
    if rng.random() < 0.02:
        x[1:9] = 5 * (rng.random() < 0.5)
    x[9] = rng.random() < 0.5
    x[10] += 1
    return x


def test_nor_is_the_mean_entry_that_a_counter_carries_along():
    run = method(counts_beside_many_bits).run(np.zeros(11, int), 5e6, seed=1)
    assert run.steps.parallel > run.steps.decorrelation
    assert "states, x[10] wanders" in doubts(run)["free-coordinate"].message


@pytest.mark.parametrize("centre", [-1 / 9, 1 / 3, 1e4])
@pytest.mark.parametrize("drift", [0, 1e-4])
def test_a_conserved_sum_is_not_free_but_one_that_drifts_is(centre, drift):
    def step(x, rng):
        noise = rng.standard_normal(10)
        y = x + (x.mean() - x + noise - noise.mean()) / 2 + drift
        y[0] = -x[0] if rng.random() < 1e-4 else x[0]
        y[1:] += (x.sum() + 10 * drift - y.sum()) / 9
        return y

    run = method(step).run(np.r_[1.0, np.full(9, centre)], 1e6, seed=1)
    assert run.steps.parallel > run.steps.decorrelation
    assert ("free-coordinate" in doubts(run)) == bool(drift)


WEAR = 2e-6


def tires(x, rng):
    """A store of energy runs down during a visit, and is filled at its end."""
    side, _, used = x
    margin = rng.random() - WEAR * used
    return (1 - side, margin, 0.0) if margin < 0 else (side, margin, used + 1.0)


TIRED_VISIT = 1 + np.cumprod(1 - WEAR * np.arange(20_000)).sum()


def mean_p(times, exact):
    return mean_p_value(times.mean(), exact, times.std(ddof=1) / math.sqrt(len(times)))


@pytest.mark.parametrize("way", ["lanes", "step"])
def test_a_variable_that_adapts_within_a_visit_is_not_ignored(way, blind):
    def run():
        return method(tires, way=way).run((0, 0.5, 0.0), 4e5, seed=1)

    found = run()
    assert mean_p(found.durations[:-1], TIRED_VISIT) > FALSE_ALARM
    assert any("x[2]" in w.message for w in found.warnings if w.code == "slow-relaxation")
    blind()
    assert mean_p(run().durations[:-1], TIRED_VISIT) < FALSE_ALARM


def tires_beside_a_lattice(x, rng):
    side, margin, used = tires((x[0], x[1], x[3]), rng)
    return side, margin, x[2], used


def test_nor_beside_a_long_array(blind):
    def times():
        chain = method(tires_beside_a_lattice, way="step")
        return chain.run((0, 0.5, np.zeros(601), 0.0), 4e5, seed=1).durations[:-1]

    assert mean_p(times(), TIRED_VISIT) > FALSE_ALARM
    blind()
    assert mean_p(times(), TIRED_VISIT) < FALSE_ALARM


def test_nor_by_exits(blind):
    def times():
        return method(tires).exits((0, 0.5, 0.0), 1000, seed=1).times

    assert mean_p(times(), TIRED_VISIT) > FALSE_ALARM
    blind()
    assert mean_p(times(), TIRED_VISIT) < FALSE_ALARM


def switches_on(x, rng):
    """From a late time on, the state 1 is left four times as fast."""
    side, _, time = x
    draw = rng.random() * (0.25 if side == 1 and time > 1e6 else 1.0)
    return (1 - side if draw < 1e-3 else side), draw, time + 1


@pytest.mark.parametrize("side", [0, 1])
def test_a_clock_that_acts_only_later_and_in_one_state_is_not_ignored(side, blind):
    def p_value():
        run = method(switches_on).run((side, 0.5, 0), 2e6, seed=1, observables={"side": first})
        # Of a two-state process with rates a and b, the variance is 2ab / (a + b)³ / time.
        error = math.sqrt((2 / 8e-3 + 8 / 125e-3) / 1e6) / 2
        return mean_p_value(run.averages["side"].mean, (1 / 2 + 1 / 5) / 2, error)

    assert p_value() > FALSE_ALARM
    blind()
    assert p_value() < FALSE_ALARM


def turns(x, rng):
    side, _, angle = x
    draw = rng.random() * (2 + math.cos(angle))
    return (1 - side if draw < 2e-4 else side), draw, angle + 0.5 * rng.normal()


def sweeps(x, rng):
    side, _, time = x
    draw = rng.random() * (1 + time % 8)
    return (1 - side if draw < 3e-4 else side), draw, time + 1


def fails_elsewhere(x, rng):
    if x[2] > 1e7:
        raise ValueError("No run gets this far.")
    return x[0] ^ (rng.random() < 1e-3), rng.random(), x[2] + 1


@pytest.mark.parametrize("step", [turns, sweeps, fails_elsewhere])
def test_a_fast_effect_or_a_failed_trial_costs_no_speed(step):
    run = method(step).run((0, 0.5, 0.0), 3e6, seed=1)
    assert run.steps.parallel > 4 * run.steps.decorrelation
    assert "free-coordinate" in doubts(run)


def test_the_trial_is_the_same_on_every_backend():
    runs = [
        method(turns, backend=b).run((0, 0.5, 0.0), 1e6, seed=1) for b in (Serial(), Threads(2))
    ]
    assert runs[0] == runs[1]


@dataclasses.dataclass(frozen=True, slots=True)
class Frozen:
    kept: int
    time: int


Pair = collections.namedtuple("Pair", "kept time")


@pytest.mark.parametrize(
    ("make", "path"),
    [
        (lambda time: (1, time), "x[1]"),
        (lambda time: [1, [2.5, float(time)]], "x[1][1]"),
        (lambda time: {"kept": 1, "time": time}, "x['time']"),
        (lambda time: Pair(1, time), "x.time"),
        (lambda time: (Frozen(1, time), "left"), "x[0].time"),
        (lambda time: complex(1, time), "x.imag"),
        (lambda time: np.array([complex(1, time), 2], np.complex64), "x.imag"),
        (lambda time: {"time": np.array([time, 1])}, "x['time']"),
        (lambda time: np.array(["left", time], dtype=object), "x[1]"),
    ],
)
def test_one_number_of_any_position_can_be_moved(make, path):
    position = make(1)
    assert repr(changed(position, {path: {0: 6.0}})) == repr(make(7))
    assert repr(position) == repr(make(1))
