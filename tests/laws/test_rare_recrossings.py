"""Recrossings so few that one run can hardly tell them from real stays that were short."""

import numpy as np
from scipy import stats

from laws.checks import FALSE_ALARM
from parrep_framework._estimates import settling
from parrep_framework._estimates.kinetics import Kinetics
from parrep_framework._estimates.missed import Missed
from parrep_framework._estimates.stays import Flows, as_stays, joined

LIFETIME, RUNS = 1000, 150
FAR_OUT = stats.norm.isf(FALSE_ALARM / 2)


def with_false_starts(rng, stays=200):
    """Two states, where one arrival in ten turns back after about ten steps."""
    state, states, durations = 0, [], []
    for _ in range(stays):
        while True:
            states.append(state)
            durations.append(rng.geometric(1 / (0.9 * LIFETIME - 1)))
            if rng.random() < 0.9:
                break
            states.append(1 - state)
            durations.append(rng.geometric(0.1))
        state = 1 - state
    return [(np.array(states), np.array(durations))]


def error_of_pooled_rate():
    """In standard errors."""
    rng = np.random.default_rng(1)
    runs = [with_false_starts(rng) for _ in range(RUNS)]
    rates = [1 / Kinetics.of(lambda v=v: as_stays(v), [0, 1]).lifetimes()[0, 0] for v in runs]
    return (np.mean(rates) - 1 / LIFETIME) / stats.sem(rates)


def test_they_do_not_shorten_the_lifetime():
    assert abs(error_of_pooled_rate()) < FAR_OUT


def test_they_would_if_only_a_sure_excess_counted(monkeypatch):
    monkeypatch.setattr(settling, "_hinted_settling", lambda stays, scale: 0 * scale)
    assert error_of_pooled_rate() > FAR_OUT


def test_a_false_hint_suggests_no_path_that_does_not_exist():
    rng, hinted = np.random.default_rng(1), 0
    for _ in range(RUNS):
        states = np.ones(100, dtype=np.int64)
        states[::2] = rng.choice([0, 2], 50)
        visits = [(states, rng.geometric(1 / LIFETIME, 100))]
        flows = Kinetics.of(lambda v=visits: as_stays(v), range(3)).flows
        assert (abs(flows.source - flows.target) == 1).all()
        hinted += settling.settling_of(as_stays(visits), 3).times[1] > 0
    assert hinted


def test_the_error_allows_for_making_up_the_missed_stays():
    rng, runs, times = np.random.default_rng(1), 1500, np.full(2, LIFETIME // 6)
    values, plain, whole = np.zeros((3, runs))
    for run in range(runs):
        visits = [(np.arange(600) % 2, rng.geometric(1 / LIFETIME, 600))]
        flows = Flows.of(lambda v=visits: joined(as_stays(v), lambda s: s.duration > times[0]), 2)
        missed = Missed.of(flows, times)
        values[run] = np.log(flows.time[0].sum() / flows.exits[0].sum() / missed.factor[0])
        plain[run] = flows.length_variances[0]
        whole[run] = plain[run] + missed.error[0] ** 2
    allowed = FAR_OUT * np.sqrt(2 / runs)
    assert abs(values.var() / whole.mean() - 1) < allowed < values.var() / plain.mean() - 1
