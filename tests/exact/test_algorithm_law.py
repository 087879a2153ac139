"""The law with finite t_corr and t_phase, against the replicas' turns taken one by one."""

import numpy as np
import pytest

from parrep_framework.exact import analyze
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.partitions import Grid
from parrep_plugins.walk import RandomWalk

QUICK = np.array([[0.7, 0.2, 0.0], [0.1, 0.8, 0.09], [0.0, 0.3, 0.4]])
SLOW = np.array([[0.9995, 0.0002], [0.0003, 0.9985]])
DEAD_END = np.array([[0.8, 0.1, 0.05], [0.2, 0.7, 0.1], [0, 0, 0]])


def by_turns(inner, law, length, replicas, t_corr, t_phase, t_poll):
    """In the order of the clock, each counted step multiplies survival by that replica's odds."""
    alive = [np.ones(len(inner))]
    for _ in range(length + t_corr + t_phase):
        alive.append(inner @ alive[-1])
    alive = np.array(alive)
    slot, step = np.divmod(np.arange(length - t_corr - 1), t_poll)
    age = t_phase + slot // replicas * t_poll + step
    late = np.zeros(len(age))
    for y, weight in enumerate(law @ np.linalg.matrix_power(inner, t_corr)):
        if alive[t_phase, y]:
            late += weight * np.cumprod(alive[age + 1, y] / np.maximum(alive[age, y], 1e-300))
        else:
            late += weight * alive[1 : len(age) + 1, y]
    return np.concatenate([alive[: t_corr + 1] @ law, late])


@pytest.mark.parametrize("start", [None, 1])
@pytest.mark.parametrize(
    ("inner", "length", "settings", "accuracy"),
    [
        (QUICK, 900, (4, 0, 0, 1), 1e-11),
        (QUICK, 900, (5, 2, 1, 3), 1e-11),
        (DEAD_END, 900, (3, 1, 2, 2), 1e-11),
        (SLOW, 60_000, (3, 1500, 20, 1), 1e-7),
        (SLOW, 60_000, (4, 10, 7, 1300), 1e-7),
    ],
)
def test_survival_and_mean(state_of, inner, length, settings, accuracy, start):
    state = state_of(inner)
    law = state.qsd if start is None else np.eye(len(inner))[start]
    expected = by_turns(inner, law, length, *settings)
    named = dict(zip(("replicas", "t_corr", "t_phase", "t_poll"), settings, strict=True))
    found = state.algorithm_law(start=start, **named)
    assert np.abs(found.survival(np.arange(length)) - expected).max() < accuracy
    assert found.mean == pytest.approx(expected.sum(), rel=accuracy)
    assert abs(found.mean / state.mean_exit_time(start) - 1) > 1000 * accuracy


def test_the_papers_walk_is_biased_by_its_short_dephasing():
    state = analyze(RandomWalk(), Grid(-5.5, 11), 0).state(0)
    form = RandomWalk().matrix_form(Grid(-5.5, 11), 0)
    inner = form.matrix.toarray()[1:-1, 1:-1]
    expected = by_turns(inner, np.eye(11)[5], 40_000, 10, 0, 25, 10).sum()
    law = state.algorithm_law(replicas=10, t_corr=0, t_phase=25, t_poll=10, start=0)
    assert law.mean == pytest.approx(expected, rel=1e-10)


def test_one_replica_without_dephasing_is_direct_simulation():
    state = analyze(EulerMaruyama("-2*cos(pi*x)", dt=0.01), Grid(-1, 2), 0.9).state(0)
    times = [0, 1, 2, 50, 5000]
    for t_corr in (0, 1, 3):
        law = state.algorithm_law(replicas=1, t_corr=t_corr, t_phase=0, start=0.9)
        assert law.survival(times) == pytest.approx(state.survival(times, 0.9), rel=1e-9)
        assert law.mean == pytest.approx(state.mean_exit_time(0.9), rel=1e-9)


def test_speed_up_of_one_position(state_of):
    stay = 0.999
    found = state_of([[stay]]).predict(replicas=20, t_corr=10, t_phase=30, t_poll=5)
    dephasing = sum(stay**n for n in range(30)) / stay**30
    wall = sum(stay**n for n in range(10)) + stay**10 * (dephasing + 5 / (1 - stay**100))
    assert found.speed_up == pytest.approx(1000 / wall)
    assert found.bias == pytest.approx(0, abs=1e-12)
    assert found.reaches_parallel_step == pytest.approx(stay**10)


@pytest.mark.parametrize(
    ("replicas", "time", "verdict"),
    [(100, 0, "Biased"), (2, 10, "May be biased"), (100, 1000, "Little"), (100, 40, "Worthwhile")],
)
def test_verdicts(replicas, time, verdict):
    state = analyze(RandomWalk(), Grid(-5.5, 11), 0).state(0)
    found = state.predict(replicas=replicas, t_corr=time, t_phase=time, start=0)
    assert found.verdict.startswith(verdict)
