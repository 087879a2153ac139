"""Default settings on chains that show no matrix: right, or with a doubt that says why."""

import dataclasses

import attrs
import numpy as np
import pytest

from laws.checks import FALSE_ALARM, doubts, mean_p_value, outcomes_p_value, times_p_value
from laws.test_lifetimes import walk
from parrep_framework import Dephasing, ParRep, statistics
from parrep_framework.exact import analyze
from parrep_plugins.backends import Serial, Threads
from parrep_plugins.finite import FiniteChain, Labels

SURE = {"confidence": 1 - FALSE_ALARM}


@attrs.frozen
class Unlisted:
    chain: FiniteChain

    def step(self, x, rng):
        return self.chain.step(x, rng)

    def lane_step(self, x):
        return self.chain.lane_step(x)


def method(matrix, labels, **settings):
    return ParRep(
        Unlisted(FiniteChain(matrix)), Labels(labels), **{"backend": Serial(), **settings}
    )


SITES = np.arange(60)
FLAT = walk(-np.maximum(0, 6 - np.minimum(SITES, 59 - SITES))), SITES // 30
"""Two wells with a long plain between them, where the states meet."""


def mean_visit(run):
    found = statistics.transitions(run, **SURE)[0, 1].rate
    return statistics.Interval(1 / found.value, 1 / found.high, 1 / found.low)


def test_a_flat_barrier_needs_a_long_t_corr_and_gets_it():
    law = np.exp(np.maximum(0, 6 - SITES[:30]))
    exact = law.sum() / (law[-1] / 2)
    automatic = method(*FLAT).run(0, 1e8, seed=1)
    assert exact in mean_visit(automatic)
    assert not doubts(automatic)
    assert automatic.steps.parallel > 3 * automatic.steps.decorrelation

    short = method(*FLAT, t_corr=20).run(0, 1e8, seed=1)
    assert exact not in mean_visit(short)
    assert "t_corr" in doubts(short)["short-t-corr"].remedy


def test_exits_from_the_edge_of_a_plain_have_their_law():
    state = analyze(FiniteChain(FLAT[0]), Labels(FLAT[1])).state(0)
    exact = (lambda n: state.survival(n, 24)), state.mean_exit_time(24)
    exits = method(*FLAT).exits(24, 3000, seed=1)
    assert times_p_value(exits.times, *exact) > FALSE_ALARM
    assert exits.steps.parallel > exits.steps.decorrelation
    wrong = method(*FLAT, t_corr=100).exits(24, 3000, seed=1)
    assert times_p_value(wrong.times, *exact) < FALSE_ALARM


def test_times_rise_alike_on_every_backend():
    runs = [method(*FLAT, backend=b).run(0, 2e7, seed=2) for b in (Serial(), Threads(2))]
    assert runs[0] == runs[1]
    direct = runs[0].details.decorrelation[runs[0].details.parallel > 0]
    assert len(set(direct.tolist())) > 1


def test_a_short_lived_state_is_not_given_an_absurd_time():
    matrix = [[0.49, 0.5, 0.01], [0.5, 0.49, 0.01], [0.01, 0.01, 0.98]]
    run = method(matrix, [0, 0, 1]).run(0, 1e6, seed=1)
    assert max(run.info.t_corr.values()) <= 64


# The ends are one state, and each is reached only through the middle.
MERGED = [[0.998, 0.002, 0], [0.001, 0.998, 0.001], [0, 0.002, 0.998]], [0, 1, 0]


@pytest.mark.parametrize("t_corr", ["auto", 10])
def test_recycling_never_moves_a_visit_to_another_part(t_corr):
    def run(**settings):
        found = method(*MERGED, t_corr=t_corr, **settings).run(
            0, 5e5, seed=1, observables={"x": "x"}
        )
        return mean_p_value(found.averages["x"].mean, 1, found.averages["x"].stderr), doubts(found)

    p_value, found = run()
    assert p_value > FALSE_ALARM
    assert "state 0" in found["hidden-barrier"].message
    assert "Split" in found["hidden-barrier"].remedy
    assert run(recycle="always")[0] < FALSE_ALARM


@pytest.mark.parametrize("letters", [2, 4])
def test_nor_when_many_discrete_coordinates_keep_all_replicas_far_apart(letters):
    hop, length = 0.002, 400_000

    def step(x, rng):
        if rng.random() < hop:
            x[0] = 2 * (rng.random() < 0.5) if x[0] == 1 else 1
        x[1 + int(8 * rng.random())] = int(letters * rng.random())
        return x

    run = ParRep(step, lambda x: x[0] == 1, replicas=16, backend=Serial()).run(
        np.zeros(9, int), length, seed=1, observables={"well": lambda x: x[0]}
    )
    # The well has variance 1/2, and its correlation falls by the factor 1 − hop a step.
    error = ((1 - hop / 2) / hop / length) ** 0.5
    assert mean_p_value(run.averages["well"].mean, 1, error) > FALSE_ALARM
    assert "x[0]" in doubts(run)["hidden-barrier"].message


# The state 0 is two wells that mix as slowly as they are left, each through its own door.
INNER = [[0.998, 0.001, 0.001, 0], [0.001, 0.998, 0, 0.001], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5]]


def test_a_barrier_inside_a_state_is_simulated_directly_or_named():
    law = {1: 2 / 3, 2: 1 / 3}
    automatic = method(INNER, [0, 0, 1, 2]).exits(0, 1500, seed=1)
    assert outcomes_p_value(automatic.next_states, law) > FALSE_ALARM
    given = method(INNER, [0, 0, 1, 2], t_corr=10).exits(0, 1500, seed=1)
    assert outcomes_p_value(given.next_states, law) < FALSE_ALARM
    assert "hidden-barrier" in doubts(given)


@pytest.mark.parametrize(("stay", "doubted"), [(1 - 1e-6, True), (0.5, False)])
def test_a_state_that_was_only_touched_is_searched_for_a_well(stay, doubted):
    """The start leads to a ledge in the state 2, from which one visit in fifty goes on."""
    moves = np.zeros((5, 5))
    moves[[0, 1, 1, 2, 2, 3, 4], [1, 0, 2, 1, 3, 2, 2]] = 1e-3, 1e-3, 1e-6, 0.049, 1e-3, 1 - stay, 1
    run = method(moves + np.diag(1 - moves.sum(axis=1)), [0, 1, 2, 2, 1]).run(4, 3e5, seed=1)
    touched = run.summary["states"][run.labels.index(2)]
    assert touched["time"] < 1000
    assert touched["share"]["high"] is touched["exit_time"]["high"] is None
    assert "too few events" in repr(run)
    assert set(doubts(run)) == ({"few-transitions"} if doubted else set())


@dataclasses.dataclass
class Particle:
    side: str
    mood: int


@attrs.frozen
class Flips:
    """Only a particle in mood 1 changes sides, and it arrives in mood 0."""

    make: object
    read: object

    def step(self, x, rng):
        side, mood = self.read(x)
        if mood and rng.random() < 0.004:
            return self.make("LR"[side == "L"], 0)
        return self.make(side, int(rng.random() < 0.5))

    def state_of(self, x):
        return self.read(x)[0]


@pytest.mark.parametrize("replicas", [2, 8])
@pytest.mark.parametrize(
    ("make", "read"),
    [
        (Particle, lambda x: (x.side, x.mood)),
        (lambda side, mood: {"side": side, "mood": mood}, lambda x: (x["side"], x["mood"])),
        (lambda side, mood: side + str(mood), lambda x: (x[0], int(x[1]))),
    ],
    ids=["dataclass", "dict", "string"],
)
def test_any_position_serves_without_observables(make, read, replicas):
    chain = Flips(make, read)
    method = ParRep(chain, chain, replicas=replicas, way="step", backend=Serial())
    run = method.run(make("L", 0), 60_000, seed=1)
    assert 501 in statistics.lifetimes(run, **SURE)["L"]
    assert run.steps.parallel > 2 * run.steps.decorrelation
    assert not doubts(run)


def test_a_longer_time_dephases_from_the_earlier_replicas():
    """A reference may still be on the plain at t_corr, and must not then stand for the state."""

    class Recorder:
        def __init__(self):
            self.starts = {0: [], 1: []}

        def dephase(self, task):
            self.starts[task.state].append(task.position)
            return Dephasing([3 if task.state == 0 else 56], 0)

    sampler = Recorder()
    method(*FLAT, sampler=sampler).run(0, 1e8, seed=1)
    assert set(sampler.starts[0][1:] + sampler.starts[1][1:]) & {3, 56}
