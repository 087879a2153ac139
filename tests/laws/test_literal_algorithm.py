"""The driver against a step-by-step reading of the paper, on a chain with scripted exits."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parrep_framework import Dephasing, ParRep
from parrep_framework.lanes import LaneStep, where
from parrep_plugins.backends import Serial
from parrep_plugins.partitions import Boxes

ENTRY = 7
INSIDE = Boxes({"in": [0.5, np.inf]})


class Countdown:
    """A replica at x leaves at its step x. Two steps later the chain is back, at ENTRY."""

    def step(self, x, rng):
        return x - 1 if x > -1 else ENTRY

    def lane_step(self, x):
        def step(x, uniform, normal, data):
            x[0] = where(x[0] > -1, x[0] - 1, ENTRY)

        return LaneStep(step, dtype=int)


@attrs.frozen
class Scripted:
    lives: list
    replacement: int = 1

    def dephase(self, task):
        return Dephasing([self.replacement], replicas=self.lives)


def literal_parallel_step(lives, t_poll):
    """K, M and T_acc, as Algorithm 1 words them."""
    n, m = len(lives), 1
    while not (left := [j for j, tau in enumerate(lives, 1) if tau <= m * t_poll]):
        m += 1
    k = min(left)
    return k, m, (n - 1) * (m - 1) * t_poll + (k - 1) * t_poll + lives[k - 1]


def literal_path(sampler, t_corr, t_poll, recycle, steps):
    """The position at each time index: the reference's, or that of the replica whose turn it is."""
    path, x, stay, replicas = [], ENTRY, 0, None
    while len(path) < steps:
        if x <= 0 or stay < t_corr or len(path) == steps - 1:
            path.append(x)
            stay, x = stay + 1 if x > 1 else 0, Countdown().step(x, None)
            continue
        if replicas is None or not recycle:
            replicas, turn = list(sampler.lives), 0
        while x > 0:
            j, turn = turn // t_poll % len(replicas), turn + 1
            path.append(replicas[j])
            x = replicas[j] - 1
            replicas[j] = x or sampler.replacement
        stay = 0
    return np.array(path[:steps])


lives = st.lists(st.integers(1, 40), min_size=1, max_size=70)
ways = st.sampled_from(["lanes", "batch", "step"])


@pytest.mark.slow
@settings(max_examples=300)
@given(lives, st.integers(1, 12), st.integers(0, ENTRY - 1), ways)
def test_the_parallel_step(lives, t_poll, t_corr, way):
    method = ParRep(
        Countdown(), INSIDE, sampler=Scripted(lives), backend=Serial(),
        replicas=len(lives), t_poll=t_poll, t_corr=t_corr, way=way,
    )  # fmt: skip
    exits = method.exits(ENTRY, 2, seed=1)
    k, m, t_acc = literal_parallel_step(lives, t_poll)
    assert exits.times.tolist() == [t_corr + t_acc] * 2
    details = exits.details
    assert (details.winner[0], details.periods[0], details.t_par[0]) == (k, m, m * t_poll)
    assert (details.age[0], exits.positions[0], exits.next_states[0]) == (lives[k - 1], 0, None)

    censored = method.exits(ENTRY, 1, seed=1, max_steps=max(1, t_corr + t_acc - 1))
    assert censored.unfinished == (t_corr + t_acc > 1)
    assert method.exits(ENTRY, 1, seed=1, max_steps=t_corr + t_acc).unfinished == 0


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.builds(Scripted, lives, st.integers(1, 40)),
    st.integers(0, ENTRY + 1),
    st.integers(1, 12),
    st.booleans(),
    st.one_of(st.integers(1, 40), st.integers(1, 2000)),
    ways,
)
def test_a_whole_trajectory_and_its_averages(sampler, t_corr, t_poll, recycle, steps, way):
    trajectory = ParRep(
        Countdown(), INSIDE, sampler=sampler, backend=Serial(), replicas=len(sampler.lives),
        t_poll=t_poll, t_corr=t_corr, recycle=recycle, way=way,
    ).run(ENTRY, steps, seed=1, observables={"x": "x", "one": "1"})  # fmt: skip
    path = literal_path(sampler, t_corr, t_poll, recycle, steps)
    inside = np.repeat(trajectory.states == "in", trajectory.durations)
    assert inside.tolist() == (path > 0).tolist()
    assert trajectory.steps.decorrelation + trajectory.steps.parallel == steps
    assert trajectory.averages["one"].mean == 1
    np.testing.assert_allclose(trajectory.averages["x"].mean, path.mean(), rtol=1e-12)
    within = trajectory.averages["x"].by_state["in"].mean
    np.testing.assert_allclose(within, path[path > 0].mean(), rtol=1e-12)
