"""Values worked out by hand or by SciPy, and refusals."""

import math

import numpy as np
import pytest
from presentation.chains import WELLS, with_visits
from scipy import stats

from parrep_framework import Direct, InputError
from parrep_framework.statistics import (
    compare,
    goodness_of_fit,
    passage_time,
    speed_up,
    survival,
    transitions,
)


@pytest.fixture
def short(long_run):
    states = [None, "a", None, "a", None, "b", "a", "b", "a"]
    return with_visits(long_run, states, [7, 2, 1, 6, 3, 4, 9, 5, 4])


def test_the_band_is_clopper_pearsons():
    curve = survival([1, 1, 3, 7, 7], confidence=0.9)
    assert curve.times.tolist() == [0, 1, 3, 7]
    assert curve.probability.tolist() == [1, 0.6, 0.4, 0]
    bands = [stats.binomtest(k, 5).proportion_ci(0.9) for k in (5, 3, 2, 0)]
    assert np.column_stack([curve.low, curve.high]) == pytest.approx(np.array(bands))


def test_a_last_visit_is_censored(short):
    curve = survival(short, "a", times=np.arange(10))
    reference = stats.ecdf(stats.CensoredData([2, 6, 9], right=[3])).sf
    assert (curve.exits, curve.censored) == (3, 1)
    assert curve.probability == pytest.approx(reference.evaluate(np.arange(10)))
    assert curve.low[4] == pytest.approx(stats.binomtest(2, 4).proportion_ci().low)
    assert curve.high[4] == pytest.approx(stats.binomtest(3, 4).proportion_ci().high)
    assert survival(short, None).exits == 3


def test_nothing_is_claimed_past_max_steps():
    exits = Direct(*WELLS).exits(0, 1000, seed=1, max_steps=20)
    curve = survival(exits, times=[20, 21])
    assert curve.probability[0] == exits.unfinished / 1000
    assert math.isnan(curve.probability[1])
    assert (curve.low[1], curve.high[1]) == (0, curve.high[0])
    time = exits.times.sum() + 20 * exits.unfinished
    assert sum(t.rate.value for t in transitions(exits).values()) == pytest.approx(
        len(exits.times) / time
    )


def test_after_t_corr_comes_the_parallel_step(parrep_run):
    own = (parrep_run.states == 0) & (parrep_run.details.winner > 0)
    curve = survival(parrep_run, 0, after=10, times=[30])
    assert curve.exits == own.sum()
    expected = np.mean(parrep_run.details.parallel[own] > 30)
    assert curve.probability[0] == pytest.approx(expected, abs=1 / own.sum())


def test_many_times_are_thinned():
    times = survival(np.arange(1, 100_001)).times
    assert len(times) <= 2000
    assert times[[0, 1, -2, -1]].tolist() == [0, 1, 99_999, 100_000]


def test_transitions_with_and_without_the_gaps(short):
    plain, bridged = transitions(short), transitions(short, through_none=True)
    assert {pair: t.count for pair, t in plain.items()} == {
        (None, "a"): 2,
        ("a", None): 2,
        (None, "b"): 1,
        ("b", "a"): 2,
        ("a", "b"): 1,
    }
    assert plain["a", "b"].rate.value == 1 / 21
    assert {pair: (t.count, t.rate.value) for pair, t in bridged.items()} == {
        ("a", "b"): (2, 2 / 25),
        ("b", "a"): (2, 2 / 9),
    }


@pytest.mark.parametrize("states", [["a"], [None], [None, "a", None]])
def test_a_run_without_transitions(long_run, states):
    assert transitions(with_visits(long_run, states, [5] * len(states)), through_none=True) == {}


def test_passage_times_step_by_step(short):
    path = np.repeat(short.states, short.durations).tolist()
    waits = [path[t:].index("b") for t, s in enumerate(path) if s == "a" and "b" in path[t:]]
    assert passage_time(short, "a", "b").value == pytest.approx(np.mean(waits))
    assert passage_time(short, "a", "b", start="arrival").value == (12 + 9) / 2


def test_one_passage_gives_no_interval(long_run):
    once = with_visits(long_run, "ab", [3, 1])
    assert str(passage_time(once, "a", "b")) == "2 (0 to inf)"
    with pytest.raises(InputError, match="No passage from 'b' to 'a'"):
        passage_time(once, "b", "a")


def test_speed_up_counts_the_papers_steps(parrep_exits, long_run):
    d = parrep_exits.details
    wall = d.decorrelation.sum() + d.dephasing.sum() / 16 + d.t_par.sum()
    assert speed_up(parrep_exits) == pytest.approx(parrep_exits.times.sum() / wall)
    assert speed_up(long_run) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run, exits: survival(run), "say which state"),
        (lambda run, exits: survival(run, "c"), "never visits 'c'"),
        (lambda run, exits: survival(exits, 1), "from state 0, not from 1"),
        (lambda run, exits: survival([1.5]), "whole times"),
        (lambda run, exits: survival(exits, times=[-1]), "times must be"),
        (lambda run, exits: survival(exits, confidence=95), "between 0 and 1"),
        (lambda run, exits: survival(run, "a", after=50), "No stay is longer"),
        (lambda run, exits: transitions([1]), "Expected a Trajectory or Exits"),
        (lambda run, exits: passage_time(exits, 0, 1), "need a Trajectory"),
        (lambda run, exits: passage_time(run, "a", "a"), "must differ"),
        (lambda run, exits: passage_time(run, "a", "b", start="arival"), "mean 'arrival'"),
        (lambda run, exits: compare(run, exits), "not one of each"),
        (lambda run, exits: compare(run, run), "No state has 40 stays"),
        (lambda run, exits: goodness_of_fit([1, 2], np.zeros_like), "too few"),
        (lambda run, exits: goodness_of_fit(exits, lambda n: 1 - 0.9**n), "never rises"),
    ],
)
def test_refusals(short, parrep_exits, call, message):
    with pytest.raises(InputError, match=message):
        call(short, parrep_exits)
