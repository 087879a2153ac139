"""Recrossings so few that one run can hardly tell them from real stays that were short."""

import numpy as np
import pytest
from scipy import stats

from laws.checks import FALSE_ALARM
from parrep_framework import Direct
from parrep_framework._estimates import pooled, settling
from parrep_framework._estimates.kinetics import Kinetics
from parrep_framework._estimates.missed import Missed
from parrep_framework._estimates.stays import Flows, as_stays, joined
from parrep_framework.exact import analyze
from parrep_plugins.backends import Serial
from parrep_plugins.finite import FiniteChain, Labels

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
    monkeypatch.setattr(settling, "_hinted_settling", lambda stays, scale, _: 0 * scale)
    assert error_of_pooled_rate() > FAR_OUT


@pytest.mark.slow
def test_nor_do_those_that_the_time_to_cross_a_gap_hides(monkeypatch):
    """A ring of 12 wells of 4 kT, whose cores end a third of the way down, in short runs."""
    well, x = np.divmod((np.arange(360) + 0.5) / 30, 1)
    energy, apart = 4 * np.cos(np.pi * x) ** 2, ((well + x)[:, None] - well - x + 6) % 12 - 6
    tries = stats.norm.pdf(apart, scale=0.15) / 30 * (abs(apart) < 1)
    moves = tries * np.exp(np.minimum(0, energy[:, None] - energy))
    chain = FiniteChain(moves + np.diag(1 - moves.sum(axis=1)))
    cores = Labels(np.where(abs(x - 0.5) < 0.3, well.astype(int), None).tolist())
    exact = analyze(chain, cores).lifetime(0)
    run = Direct(chain, cores, backend=Serial()).run(15, 40_000 * exact // 1, seed=1)
    cuts = run.durations.cumsum().searchsorted(np.arange(1, 800) * 50 * exact)
    parts = list(zip(np.split(run.state_index, cuts), np.split(run.durations, cuts), strict=True))

    def error():
        found = [pooled.pooled_lifetime(lambda p=p: as_stays([p]), run.labels)[0] for p in parts]
        return (np.mean(exact / np.array(found)) - 1) / stats.sem(exact / np.array(found))

    assert abs(error()) < FAR_OUT
    monkeypatch.setattr(pooled, "settling_of", lambda stays, *_: settling.settling_of(stays, 1))
    assert error() > FAR_OUT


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
