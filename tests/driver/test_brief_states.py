"""A state that is left within tens of steps has a lifetime only if it relaxes faster still."""

import math

import numpy as np
import pytest

from parrep_framework import Direct, ParRep
from parrep_plugins.backends import Serial, Threads


def side(x):
    return "left" if x < 0 else "right"


def one_well(memory):
    noise = math.sqrt(1 - memory**2)
    return lambda x, rng: memory * x + noise * rng.normal()


def doubts(result):
    return [warning for warning in result.warnings if warning.about == "answer"]


@pytest.mark.parametrize("way", ["lanes", "step"])
@pytest.mark.parametrize("method", [Direct, ParRep])
@pytest.mark.parametrize(("memory", "steps"), [(0.7, 2000), (0.8, 20_000), (0.9, 2000)])
def test_one_well_cut_in_two_warns(memory, steps, method, way):
    result = method(one_well(memory), side, way=way).run(1.0, steps, seed=1)
    assert [warning.code for warning in doubts(result)] == ["hidden-barrier"]


def test_a_jump_process_without_wells_warns():
    class Walk:
        def jump(self, x, rng):
            return min(2, max(-3, x + (1 if rng.random() < 0.5 else -1))), rng.exponential()

    (warning,) = doubts(Direct(Walk(), side).run(0, time=20_000.0, seed=1))
    assert "is not metastable" in warning.message


def test_a_flat_walk_warns_at_every_seed():
    """It relaxes only a little too slowly, and its lifetimes come out up to 30% short."""

    def step(x, rng):
        return min(3, max(-4, x + (1 if rng.random() < 0.5 else -1)))

    assert all(doubts(ParRep(step, side).run(0, 26_000, seed=seed)) for seed in range(20))


def flipping(x, rng):
    return -x if rng.random() < 0.1 else x


def flipping_with_noise(x, rng):
    return flipping(math.copysign(1, x), rng) * (1 + rng.random())


def flipping_among_many(x, rng):
    return flipping(np.sign(x[0]), rng) * (1 + rng.random(40))


@pytest.mark.parametrize("steps", [1000, 50_000])
@pytest.mark.parametrize(
    ("step", "start"),
    [(flipping, 1), (flipping_with_noise, 1.0), (flipping_among_many, np.ones(40))],
)
def test_a_brief_state_that_relaxes_at_once_does_not(step, start, steps):
    result = ParRep(step, lambda x: side(np.ravel(x)[0])).run(start, steps, seed=1)
    assert result.summary["states"][0]["lifetime"]["mean"] < 32
    assert not doubts(result)


def test_the_warning_is_the_same_on_any_backend():
    serial, threads = (
        ParRep(one_well(0.5), side, backend=backend).run(1.0, 5000, seed=1).warnings
        for backend in (Serial(), Threads(2))
    )
    assert serial == threads
    assert "remembers x for a large part" in serial[0].message
