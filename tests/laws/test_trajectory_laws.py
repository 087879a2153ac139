"""Long trajectories, with and without recycling. Each visit starts at its state's one entry."""

import numpy as np
import pytest

from laws.checks import FALSE_ALARM, independence_p_value, outcomes_p_value, times_p_value
from laws.models import ENTRIES, FINITE
from parrep_framework import Direct
from parrep_framework._driver import supplies
from parrep_plugins.dephasing import Exact, FlemingViot, Rejection


def p_values(trajectory):
    found, states = {}, np.asarray(trajectory.states)[:-1]
    for label, entry in ENTRIES.items():
        state = FINITE.chain.state(label)
        times = trajectory.durations[:-1][states == label]
        entered = np.asarray(trajectory.next_states)[states == label]
        found[label, "time"] = times_p_value(
            times, lambda n, s=state, x=entry: s.survival(n, x), state.mean_exit_time(entry)
        )
        found[label, "next state"] = outcomes_p_value(entered, state.exit_law(entry).next_states)
        # Recycled replicas must carry nothing from one visit to the next.
        later = times[1::2]
        found[label, "memory"] = independence_p_value(later, times[::2][: len(later)] > 10)
        found[label, "memory of exit"] = independence_p_value(times[1:], entered[:-1])
    return found


def simulate(steps, **settings):
    settings = {"replicas": 8, "t_poll": 3, "t_corr": FINITE.relaxed, **settings}
    return FINITE.parrep(**settings).run(0, steps, seed=1)


@pytest.mark.parametrize(
    ("steps", "settings"),
    [
        (3e6, {}),
        (3e6, {"replicas": 200, "t_poll": 1}),
        (1e6, {"replicas": 1}),
        (1e6, {"sampler": Exact()}),
        (1e6, {"sampler": FlemingViot(), "replicas": 64}),
        (1e6, {"t_corr": "auto"}),
        (1e6, {"t_corr": {0: 14, 1: 9, 2: 0}, "sampler": Rejection({2: 0, "default": 14})}),
        pytest.param(3e5, {"way": "batch"}, marks=pytest.mark.slow),
        (1e5, {"way": "step"}),
        (6e4, {"recycle": False}),
        pytest.param(4e4, {"recycle": False, "way": "step"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_visits_have_the_exact_law(steps, settings):
    trajectory = simulate(steps, **settings)
    assert trajectory.durations.sum() == steps
    assert trajectory.steps.parallel > steps / 5
    found = p_values(trajectory)
    assert min(found.values()) > FALSE_ALARM, found


def test_direct_simulation_has_it_too():
    found = p_values(Direct(FINITE.kernel, FINITE.partition).run(0, 1e6, seed=1))
    assert min(found.values()) > FALSE_ALARM, found


def test_it_holds_when_replicas_are_thrown_away_to_bound_memory(monkeypatch):
    monkeypatch.setattr(supplies, "MOST_KEPT", 16)
    trajectory = simulate(1e5)
    assert trajectory.steps.dephasing > 1.5 * simulate(1e5, replicas=1).steps.dephasing
    found = p_values(trajectory)
    assert min(found.values()) > FALSE_ALARM, found


@pytest.mark.parametrize("fault", [{"clock": "naive"}, {"t_corr": 0}], ids=str)
def test_a_wrong_trajectory_is_rejected(fault):
    assert p_values(simulate(6e4, **fault))[0, "time"] < FALSE_ALARM


def test_recycling_dephases_one_replica_a_visit():
    recycled, literal = (simulate(2e4, recycle=recycle) for recycle in (True, False))
    assert recycled.steps.dephasing < literal.steps.dephasing / 4
