"""Models that exit, return nothing, diverge out of sight or draw from another generator."""

import ctypes
import dataclasses
import random
import signal
import sys
import types

import attrs
import numba
import numpy as np
import pytest
from scipy import stats

from parrep_framework import Direct, InputError, ParRep, SimulationError
from parrep_plugins.backends import Loky, Serial, Threads
from parrep_plugins.partitions import Function

THIRDS = Function(lambda x: x // 10)
SHARED = np.random.default_rng(0)
STRIDE = 1


def ring(change):
    class Ring:
        own = np.random.default_rng(0)

        def step(self, x, rng):
            return (x + int(change(self, x, rng))) % 30

    return Ring()


def fair(self, x, rng):
    return rng.integers(-1, 2)


def quit_at_15(x):
    if x == 15:
        sys.exit()
    return x


@pytest.mark.parametrize(
    "backend", [Serial(), Threads(2), pytest.param(Loky(2), marks=pytest.mark.slow)], ids=repr
)
@pytest.mark.parametrize("culprit", ["step", "state_of"])
def test_sys_exit_is_an_error_with_a_checkpoint(backend, culprit, tmp_path):
    stop = lambda x: sys.exit() if x == 15 else 0  # noqa: E731
    kernel = ring(lambda self, x, rng: rng.integers(-1, 2) + (culprit == "step" and stop(x)))
    partition = Function(lambda x: x // 20 + (culprit == "state_of" and stop(x)))
    sim = ParRep(kernel, partition, backend=backend, way="step", t_corr=2)
    with pytest.raises(SimulationError, match=r"called sys\.exit\(\)"):
        sim.exits(5, 200, seed=1, store=tmp_path)
    assert (tmp_path / "checkpoint.bin").exists()


def test_sys_exit_outside_the_steps_is_an_error_too():
    sim = ParRep(ring(fair), Function(quit_at_15), way="step")
    with pytest.raises(SimulationError, match=r"called sys\.exit\(\)"):
        sim.run(15, 100)
    with pytest.raises(SimulationError, match=r"called sys\.exit\(3\)"):
        sim.run(5, 100, until=lambda state: sys.exit(3))


def test_a_signal_handler_may_still_exit():
    previous = signal.signal(signal.SIGUSR1, lambda *_: sys.exit(7))
    kernel = ring(lambda self, x, rng: signal.raise_signal(signal.SIGUSR1))
    try:
        with pytest.raises(SystemExit):
            Direct(kernel, THIRDS, way="step").run(5, 100)
    finally:
        signal.signal(signal.SIGUSR1, previous)


@pytest.mark.parametrize("observables", [{}, {"one": lambda x: 1.0}])
def test_a_step_that_returns_none_is_an_error(observables):
    class Forgetful:
        def step(self, x, rng):
            if x is not None and x < 50:
                return x + 1

    sim = Direct(Forgetful(), Function(lambda x: 0), way="step")
    with pytest.raises(SimulationError, match="got None from the kernel's step"):
        sim.run(0, 100, observables=observables)


@pytest.mark.parametrize(
    "holder",
    [
        dataclasses.make_dataclass("Particle", ["q"]),
        attrs.make_class("Particle", ["q"]),
        lambda q: {"q": q},
        lambda q: types.SimpleNamespace(q=(1, complex(q[0]))),
    ],
    ids=["dataclass", "attrs", "dict", "namespace"],
)
def test_nan_is_seen_inside_a_position(holder):
    class Diverging:
        def step(self, x, rng):
            return holder(np.array([np.nan]))

    def side(x):
        return bool(np.real((x["q"] if isinstance(x, dict) else x.q)[-1]) > 0)

    with pytest.raises(SimulationError, match="NaN"):
        Direct(Diverging(), Function(side), way="step").run(holder(np.zeros(1)), 10)


def notes_of(kernel):
    sim = ParRep(kernel, THIRDS, way="step", replicas=4, t_corr=5)
    return " ".join(sim.run(5, 300, seed=1).info.notes)


@pytest.mark.parametrize(
    ("change", "culprit"),
    [
        (lambda self, x, rng: np.random.randint(-1, 2), "numpy.random"),  # noqa: NPY002
        (lambda self, x, rng: random.choice([-1, 1]), "generator of random"),
        (lambda self, x, rng: stats.randint.rvs(-1, 2), "numpy.random"),
        (lambda self, x, rng: SHARED.integers(-1, 2), "'SHARED'"),
        (lambda self, x, rng: self.own.integers(-1, 2), "'own'"),
        (lambda self, x, rng: 1 if x != 29 else random.choice([1, 2]), "generator of random"),
    ],
)
def test_another_generator_is_remarked(change, culprit):
    notes = notes_of(ring(change))
    assert culprit in notes
    assert "the seed does not decide" in notes


def test_a_generator_made_in_the_step_is_remarked():
    class Fresh:
        def step(self, x, rng):
            return (x + int(np.random.default_rng().integers(-1, 2))) % 30

    assert "without its rng" in notes_of(Fresh())


@pytest.mark.skipif(sys.platform == "win32", reason="it has no C library by that name")
def test_so_is_one_in_a_c_library():
    draw = ctypes.CDLL(None).lrand48

    class InC:
        def step(self, x, rng):
            return (x + draw() % 3 - 1) % 30

    assert "may repeat the draws" in notes_of(InC())
    with pytest.raises(InputError, match="lrand48, which has no compiled form"):
        ParRep(InC(), THIRDS, way="lanes").run(5, 300, seed=1)


def seeded_from_rng(self, x, rng):
    random.seed(int(rng.integers(2**62)))
    return random.choice([-1, 1])


@pytest.mark.parametrize(
    "change", [fair, seeded_from_rng, lambda self, x, rng: (rng or self.own).integers(-1, 2)]
)
def test_a_generator_that_does_no_harm_is_not_remarked(change):
    assert "seed" not in notes_of(ring(change))


@pytest.mark.slow
def test_workers_do_not_repeat_each_others_draws():
    class Holding:
        def __init__(self):
            self.own = np.random.default_rng(0)

        def step(self, x, rng):
            return x + 1 + self.own.random()

    sim = Direct(Holding(), Function(lambda x: x > 3), backend=Loky(2), way="step")
    assert len(set(sim.exits(0.0, 4000, seed=1).positions)) == 4000


@numba.njit
def stride():
    return STRIDE


@numba.njit
def moved(x):
    return x + stride()


def test_a_jitted_helper_follows_its_globals_from_run_to_run(monkeypatch):
    sim = Direct(ring(lambda self, x, rng: moved(0)), THIRDS, way="step")
    assert moved(0) == 1
    for value in 2, 5:
        monkeypatch.setattr(sys.modules[__name__], "STRIDE", value)
        assert sim.exits(0, 1).times[0] == 10 // value
