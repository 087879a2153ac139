"""Lifetimes and rate constants against chains whose rates are known without any simulation."""

import numpy as np
import pytest
from scipy import stats

from laws.checks import FALSE_ALARM
from parrep_framework import Direct, InputError, ParRep, statistics
from parrep_framework._estimates.kinetics import Kinetics
from parrep_framework._estimates.missed import Missed
from parrep_framework._estimates.stays import Flows, as_stays, joined
from parrep_framework.exact import analyze
from parrep_plugins.backends import Serial
from parrep_plugins.finite import FiniteChain, Labels

SURE = {"confidence": 1 - FALSE_ALARM}
SITES = np.arange(21)
TOUCHING = Labels(np.where(SITES < 10, "L", "R").tolist())
CORES = Labels(["L"] * 3 + [None] * 15 + ["R"] * 3)


def walk(energy):
    """Metropolis on a line."""
    rise = np.diff(energy)
    moves = np.diag(np.exp(-rise.clip(0)) / 2, 1) + np.diag(np.exp(rise.clip(None, 0)) / 2, -1)
    return moves + np.diag(1 - moves.sum(axis=1))


MATRIX = walk(7 - 0.7 * abs(SITES - 10))
WELLS = FiniteChain(MATRIX)
# Two like wells: the second eigenvalue is 1 - 2k.
LIFETIME = 2 / (1 - np.sort(np.linalg.eigvals(MATRIX).real)[-2])


@pytest.mark.parametrize(
    ("partition", "t_corr"),
    [(TOUCHING, "auto"), (TOUCHING, 8000), pytest.param(CORES, "auto", marks=pytest.mark.slow)],
)
def test_the_lifetime_depends_neither_on_the_borders_nor_on_t_corr(partition, t_corr):
    method = ParRep(WELLS, partition, t_corr=t_corr, backend=Serial())
    run = method.run(0, 1500 * LIFETIME // 1, seed=1)
    lifetimes, rates = statistics.lifetimes(run, **SURE), statistics.rates(run, **SURE)
    for state, other in ("LR", "RL"):
        assert LIFETIME in lifetimes[state]
        assert 1 / LIFETIME in rates[state, other].rate
        assert (
            run.summary["states"][run.labels.index(state)]["exit_time"]["mean"]
            not in (lifetimes[state])
        )
    assert run.summary["states"][0]["lifetime"]["mean"] == lifetimes["L"].value
    assert f"{lifetimes['L'].value:.5g}" in repr(run)


@pytest.mark.parametrize("partition", [TOUCHING, CORES])
def test_analysis_gives_the_inverse_of_the_slowest_rate(partition):
    chain = analyze(WELLS, partition)
    assert chain.lifetime("L") == pytest.approx(LIFETIME, rel=0.002)
    assert chain.rates("L") == {"R": pytest.approx(1 / chain.lifetime("L"))}
    assert chain.state("L").mean_exit_time() < 0.7 * LIFETIME


def test_a_brief_but_metastable_state_is_not_skipped():
    matrix = [[1 - 1e-5, 1e-5, 0], [2e-3, 1 - 4e-3, 2e-3], [0, 1e-5, 1 - 1e-5]]
    run = ParRep(FiniteChain(matrix), Labels([0, 1, 2]), t_corr=5000).run(0, 1e8, seed=1)
    assert 250 in statistics.lifetimes(run, **SURE)[1]
    assert 1e5 in statistics.lifetimes(run, **SURE)[0]
    assert set(statistics.rates(run)) == {(0, 1), (1, 0), (1, 2), (2, 1)}


def test_stays_shorter_than_the_settling_time_are_made_up_for():
    """Three states in a row, where a seventh of the real stays are too short to count."""
    rng, means = np.random.default_rng(1), np.array([1000.0, 300.0, 2000.0])
    states = np.ones(400_000, dtype=np.int64)
    states[::2] = rng.choice([0, 2], len(states) // 2)
    visits, settling = [(states, rng.exponential(means[states]))], means / 6.5

    def settled():
        return joined(as_stays(visits), lambda stays: stays.duration > settling[stays.state])

    flows = Flows.of(settled, 3)
    exact = np.array([[0, 1, 0], [0.5, 0, 0.5], [0, 1, 0]]) / means[:, None]
    exact = exact[flows.source, flows.target]
    # What is neglected is of the order of the square of the missed share.
    allowed = (1 / 6.5) ** 2 / means[flows.source]
    found = Missed.of(flows, settling).real_rates(flows.rates())
    assert (abs(found[:, 0] - exact) < allowed).all()
    assert not (abs(flows.rates()[:, 0] - exact) < allowed).any()


def test_chunks_change_nothing():
    run = Direct(WELLS, TOUCHING).run(0, 3e6, seed=1)
    whole = [(run.state_index, run.durations)]
    parts = list(zip(*(np.array_split(column, 37) for column in whole[0]), strict=True))
    first, second = (Kinetics.of(lambda v=v: as_stays(v), run.labels) for v in (whole, parts))
    np.testing.assert_allclose(first.lifetimes(), second.lifetimes())
    np.testing.assert_allclose(first.rates(), second.rates())


def test_a_run_that_never_settled_elsewhere_gives_none():
    run = ParRep(WELLS, TOUCHING).run(0, 300, seed=1)
    assert statistics.lifetimes(run) == statistics.rates(run) == {}
    assert run.summary["states"][0]["lifetime"] is None
    assert "few-transitions" in {advice.code for advice in run.warnings}
    with pytest.raises(InputError, match="need a Trajectory"):
        statistics.lifetimes(ParRep(WELLS, TOUCHING).exits(0, 2, seed=1))


def covers(intervals, value):
    """Whether the share of the intervals that hold `value` could lie between 92% and 98%."""
    hits = sum(entry["low"] < value < entry["high"] for entry in intervals)
    tests = (0.92, "less"), (0.98, "greater")
    return all(stats.binomtest(hits, len(intervals), *test).pvalue > FALSE_ALARM for test in tests)


@pytest.mark.slow
def test_the_intervals_of_short_trajectories_cover():
    method, chain = ParRep(WELLS, TOUCHING, t_corr=300, backend=Serial()), analyze(WELLS, TOUCHING)
    runs = [
        method.run(0, 50 * LIFETIME // 1, seed=seed, observables={"x": "x"}) for seed in range(250)
    ]
    law = np.exp(0.7 * abs(SITES - 10))
    law /= law.sum()
    share = chain.stationary_weights()["L"]
    exact = {"lifetime": LIFETIME, "share": share, "exit_time": share / (law[9] * MATRIX[9, 10])}
    for key, value in exact.items():
        intervals = [run.summary["states"][0][key] for run in runs]
        assert covers(intervals, value), key
        assert not covers(intervals, 1.3 * value), key
    means = [run.averages["x"] for run in runs]
    intervals = [{"low": a.mean - 1.96 * a.stderr, "high": a.mean + 1.96 * a.stderr} for a in means]
    assert covers(intervals, 10)
    assert not covers(intervals, 12)


@pytest.mark.slow
def test_the_interval_of_censored_exit_times_covers():
    kernel = FiniteChain([[0.99, 0.01], [0.5, 0.5]])
    method = Direct(kernel, Labels([0, 1]), backend=Serial())
    runs = [method.exits(0, 100, seed=seed, max_steps=60) for seed in range(200)]
    intervals = [run.summary["exit_time"] for run in runs]
    assert covers(intervals, 100)
    assert not covers(intervals, np.mean([run.times.mean() for run in runs]))
