"""Wells so shallow that a transition takes a twentieth of a lifetime."""

import functools

import numpy as np
import pytest
from scipy import stats

from laws.checks import FALSE_ALARM
from laws.test_lifetimes import walk
from laws.test_settling_and_roaming import slowest_lifetime
from parrep_framework import Direct, statistics
from parrep_framework._estimates import kinetics
from parrep_framework._estimates.stays import as_stays
from parrep_framework._estimates.transit import transit_times
from parrep_framework.exact import _lifetimes, analyze
from parrep_plugins.backends import Serial
from parrep_plugins.finite import FiniteChain, Labels

MATRIX = walk(np.concatenate([[-3.6, -2.4, -1.2], np.zeros(18), [-1.2, -2.4, -3.6]]))
EXACT = slowest_lifetime(MATRIX)
STATES = {
    "touching": ["L"] * 12 + ["R"] * 12,
    "cores": ["L"] * 3 + [None] * 18 + ["R"] * 3,
    "a named top": ["L"] * 4 + ["top"] * 16 + ["R"] * 4,
}
CASES = ["touching", *(pytest.param(name, marks=pytest.mark.slow) for name in list(STATES)[1:])]
LIFETIMES = 30_000
ALLOWED = 0.03 + stats.norm.isf(FALSE_ALARM / 2) / np.sqrt(LIFETIMES)
"""The bias that the gallery allows, and the chance error of so many exponential stays."""


@functools.cache
def run(states):
    method = Direct(FiniteChain(MATRIX), Labels(STATES[states]), backend=Serial())
    return method.run(0, LIFETIMES * EXACT // 1, seed=1)


def bias(states):
    return np.mean([statistics.lifetimes(run(states))[side].value for side in "LR"]) / EXACT - 1


@pytest.mark.parametrize("states", CASES)
def test_a_run_gives_the_lifetime_of_the_slowest_eigenvalue(states):
    assert abs(bias(states)) < ALLOWED
    assert EXACT in statistics.lifetimes(run(states))["L"]


@pytest.mark.parametrize("states", CASES)
def test_it_would_not_with_the_time_in_transit(states, monkeypatch):
    monkeypatch.setattr(kinetics, "MOST_IN_TRANSIT", 0.0)
    assert bias(states) > ALLOWED


@pytest.mark.parametrize("states", STATES)
def test_analysis_gives_it_too(states, monkeypatch):
    def lifetime():
        return analyze(FiniteChain(MATRIX), Labels(STATES[states])).lifetime("L")

    assert lifetime() == pytest.approx(EXACT, rel=0.02)  # as the manual promises
    monkeypatch.setattr(_lifetimes, "MOST_IN_TRANSIT", 0.0)
    assert lifetime() > 1.1 * EXACT


@pytest.mark.parametrize("chunks", [1, 4, 9])
def test_only_the_way_to_another_state_is_transit(chunks):
    states = np.array([1, 0, 1, 0, 1, 0, 1, 2, 0])
    durations = np.array([2, 90, 3, 80, 4, 5, 70, 6, 60])
    parts = list(zip(*(np.array_split(x, chunks) for x in (states, durations)), strict=True))
    found = transit_times(lambda: as_stays(parts), ["a", "b", None], np.full(3, 10.0))
    assert found.tolist() == [4 + 5, 6 / 2, 0]
