"""States whose exits keep no steady rate: the intervals widen, and a doubt says why."""

import numpy as np
import pytest
from driver.test_unseen_chains import SURE, doubts

from laws.test_lifetimes import walk
from parrep_framework import Direct, statistics
from parrep_framework._estimates import visits
from parrep_framework._estimates.kinetics import Kinetics
from parrep_framework.exact import analyze
from parrep_plugins.backends import Serial
from parrep_plugins.finite import FiniteChain, Labels


def direct(matrix, labels):
    return Direct(FiniteChain(matrix), Labels(labels), backend=Serial())


def beside_a_deep_well(depth, border):
    """A run of 1,000 lifetimes, and the deep well's lifetime by the slowest mode.

    The top of the barrier is at site 6.
    """
    energy = np.concatenate([np.arange(-6.0, 0), -depth * np.sin(np.linspace(0, 2.5, 12))])
    values, modes = np.linalg.eig(matrix := walk(energy))
    slowest = np.argsort(values.real)[-2]
    here, there = modes[[0, 14], slowest].real
    exact = (1 - there / here) / (1 - values[slowest].real)
    labels = ["deep"] * border + ["shallow"] * (len(energy) - border)
    return direct(matrix, labels).run(0, 1000 * exact // 1, seed=1), exact


def test_a_barely_metastable_neighbour_widens_the_lifetime_and_is_named(monkeypatch):
    run, exact = beside_a_deep_well(0.4, border=5)
    assert run.summary["states"][1]["share"]["high"] < 0.1  # too little for a probe to be asked
    assert exact in statistics.lifetimes(run, **SURE)["deep"]
    assert 1 / exact in statistics.rates(run, **SURE)["deep", "shallow"].rate
    assert set(doubts(run)) == {"hidden-barrier"}
    assert "visits to state shallow" in run.warnings[0].message
    assert "lifetimes of states deep, shallow" in run.warnings[0].message
    monkeypatch.setattr(Kinetics, "blurred", np.zeros(2))
    assert exact not in statistics.lifetimes(run, **SURE)["deep"]


def test_a_real_well_beside_it_does_neither():
    run, exact = beside_a_deep_well(3, border=6)
    lifetime = statistics.lifetimes(run)["deep"]
    assert exact in statistics.lifetimes(run, **SURE)["deep"]
    # Twice the width that 1,000 exponential stays would give.
    assert np.log(lifetime.high / lifetime.low) < 2 * 2 * 1.96 / np.sqrt(1000)
    assert not doubts(run)


def test_a_fleeting_state_is_passed_through_as_in_the_exact_analysis():
    moves = np.diag([0.02, 0.02, 0.01, 0.17], 1) + np.diag([0.04, 0.06, 0.03, 0.003], -1)
    matrix, labels = moves + np.diag(1 - moves.sum(axis=1)), ["shut"] * 3 + ["open", "inactive"]
    run = direct(matrix, labels).run(0, 2e6, seed=1)
    exact = analyze(FiniteChain(matrix), Labels(labels)).lifetime("inactive")
    assert exact in statistics.lifetimes(run, **SURE)["inactive"]
    assert "never settled in open" in repr(run)


IN_STAGES = 0.96 * np.eye(5) + 0.04 * np.roll(np.eye(5), 1, axis=1)
"""Four stages of 25 steps, so the rate of leaving rises."""
WITH_A_TRAP = np.array([[0.98, 0.006, 0.014], [0.004, 0.996, 0], [0.5, 0, 0.5]])
"""Those that stay longest are in the trap, so it falls."""


@pytest.mark.parametrize("matrix", [IN_STAGES, WITH_A_TRAP], ids=["rising", "falling"])
def test_censored_exits_at_a_changing_rate_get_an_interval_that_holds(matrix, monkeypatch):
    stay = len(matrix) - 1
    exact = np.linalg.solve(np.eye(stay) - matrix[:stay, :stay], np.ones(stay))[0]

    def interval():
        method = direct(matrix, [0] * stay + [1])
        return method.exits(0, 2000, seed=1, max_steps=round(exact)).summary["exit_time"]

    found = interval()
    assert found["low"] < exact < found["high"]
    # Under half of the mean lies beyond max_steps, and only that part is in doubt.
    assert np.log(found["high"] / found["low"]) < 2 * 1.96 / 2
    monkeypatch.setattr(visits, "_SURPRISE", np.inf)
    found = interval()
    assert not found["low"] < exact < found["high"]
