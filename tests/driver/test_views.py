"""Copies of a position lose the link between an array and a view of it."""

import types

import numpy as np
import pytest

from parrep_framework import Direct, InputError, ParRep


class Lattice:
    def __init__(self, spins=None):
        self.spins = np.ones((4, 4)) if spins is None else spins
        self.flat = self.spins.ravel()


class RebuiltLattice(Lattice):
    def __reduce__(self):
        return RebuiltLattice, (self.spins.copy(),)


def flip(x, rng):
    if rng.random() < 0.1:
        x.flat[rng.integers(16)] *= -1
    return x


def is_up(x):
    return x.spins[0, 0] > 0


@pytest.mark.parametrize("method", [Direct, ParRep])
def test_a_view_that_the_step_writes_to_is_refused(method):
    start = Lattice()
    with pytest.raises(InputError, match=r"x\.spins and x\.flat share memory"):
        method(flip, is_up).run(start, 1000, seed=1)
    assert (start.spins == 1).all()


def test_a_position_that_makes_its_view_again_runs():
    assert len(Direct(flip, is_up).run(RebuiltLattice(), 5000, seed=1).durations) > 10


def test_views_that_do_not_overlap_run():
    def step(x, rng):
        x.p[:] = 0.5 * x.p + rng.normal(size=2)
        x.q[:] = 0.5 * x.q + x.p
        return x

    both = np.zeros((2, 2))
    start = types.SimpleNamespace(q=both[:, 0], p=both[:, 1])
    assert len(Direct(step, lambda x: x.q[0] > 0).run(start, 500, seed=1).durations) > 10


def test_views_that_the_step_replaces_run():
    def step(x, rng):
        return Lattice(flip(Lattice(x.spins.copy()), rng).spins)

    assert len(Direct(step, is_up).run(Lattice(), 5000, seed=1).durations) > 10
