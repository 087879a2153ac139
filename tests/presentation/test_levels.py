"""Intervals cover exact answers, tests keep their level, and wrong samplers are caught."""

from functools import partial

import attrs
import numpy as np
import pytest
from presentation.chains import MATRIX, WELLS, pieces, with_visits
from scipy import stats

from laws.checks import FALSE_ALARM
from parrep_framework import Direct, ParRep
from parrep_framework.exact import analyze
from parrep_framework.statistics import (
    compare,
    goodness_of_fit,
    passage_time,
    speed_up,
    survival,
    transitions,
)
from parrep_plugins.finite import FiniteChain, Labels

CHAIN = analyze(*WELLS)
FROM_0 = partial(CHAIN.state(0).survival, start=0)


def at_most(share, events):
    return stats.binomtest(sum(events), len(events), share, "greater").pvalue > FALSE_ALARM


def about(share, events):
    return stats.binomtest(sum(events), len(events), share).pvalue > FALSE_ALARM


def test_bands_cover_the_exact_survival(long_run):
    # State 0 is always entered at position 1.
    exact = CHAIN.state(0).survival(20, 1)
    curves = [survival(piece, 0, times=20) for piece in pieces(long_run, 500)]
    assert at_most(0.05, [not c.low[0] <= exact <= c.high[0] for c in curves])


def test_rate_intervals_allow_for_bursts(long_run):
    law = CHAIN.stationary_law()[1]
    exact = law[1] * MATRIX[1, 3] / law[:2].sum()
    found = [transitions(piece)[0, 1] for piece in pieces(long_run, 1000)]
    assert about(0.05, [exact not in t.rate for t in found])
    poisson = [abs(exact / t.rate.value - 1) > 1.96 / np.sqrt(t.count) for t in found]
    assert not at_most(0.05, poisson)


def test_passage_intervals_cover_the_exact_means(long_run):
    exact = {"equilibrium": CHAIN.mean_passage_time(0, 1), "arrival": CHAIN.mean_hitting_time(1, 1)}
    for start, mean in exact.items():
        found = [passage_time(piece, 0, 1, start=start) for piece in pieces(long_run, 500)]
        assert about(0.05, [mean not in interval for interval in found])
        assert not at_most(0.05, [1.5 * mean not in interval for interval in found])


def test_goodness_of_fit_keeps_its_level():
    samples = np.random.default_rng(1).geometric(0.01, (500, 400))
    p_values = [goodness_of_fit(times, lambda n: 0.99**n).p_value for times in samples]
    assert about(0.05, [p < 0.05 for p in p_values])


@pytest.mark.parametrize("time", [1, 10**9])
def test_goodness_of_fit_rejects_times_far_from_the_law(time):
    assert goodness_of_fit([time] * 100, lambda n: 0.9999**n).p_value < FALSE_ALARM


def test_compare_keeps_its_level_on_correlated_visits(long_run):
    """A hidden slow variable sets the length of visits, ten at a time."""
    rng = np.random.default_rng(1)

    def sticky():
        durations = rng.geometric(np.repeat(rng.choice([0.5, 0.02], 100), 20))
        return with_visits(long_run, "ab" * 1000, durations)

    runs = [(sticky(), sticky()) for _ in range(100)]
    assert at_most(0.05, [compare(a, b).p_value < 0.05 for a, b in runs])
    blind = [stats.ks_2samp(a.durations, b.durations, method="asymp").pvalue for a, b in runs]
    assert not at_most(0.05, [p < 0.05 for p in blind])


@pytest.mark.parametrize("max_steps", [None, 30])
def test_the_naive_clock_is_caught_in_exits(parrep, max_steps):
    direct = Direct(*WELLS).exits(0, 20_000, seed=4, max_steps=60)
    for clock in ("corrected", "naive"):
        exits = attrs.evolve(parrep, clock=clock).exits(0, 5000, seed=5, max_steps=max_steps)
        for test in (compare(exits, direct), goodness_of_fit(exits, FROM_0)):
            assert (test.p_value < FALSE_ALARM) == (clock == "naive"), test


def test_the_naive_clock_is_caught_in_a_trajectory(parrep, parrep_run, long_run):
    naive = attrs.evolve(parrep, clock="naive").run(0, 60_000, seed=6)
    assert compare(parrep_run, long_run).p_value > FALSE_ALARM
    assert compare(naive, long_run).p_value < FALSE_ALARM


def test_a_wrong_next_state_is_caught(parrep_exits):
    matrix = MATRIX.copy()
    matrix[1, 2:4] = 0.4, 0.3
    test = compare(parrep_exits, Direct(FiniteChain(matrix), WELLS[1]).exits(0, 5000, seed=7))
    assert test.p_value < FALSE_ALARM
    assert "share of exits" in test.largest_difference


def test_projected_speed_up_is_the_predicted_one(parrep_exits):
    # The ratio moves less than the mean time, whose relative standard error is below 1 / √n.
    bound = stats.norm.isf(FALSE_ALARM / 2) / np.sqrt(len(parrep_exits.times))
    for replicas in (1, 4, 16, 256):
        predicted = CHAIN.state(0).predict(replicas=replicas, t_corr=10, t_phase=10, start=0)
        assert speed_up(parrep_exits, replicas) == pytest.approx(predicted.speed_up, rel=bound)


@pytest.mark.slow
@pytest.mark.parametrize(("source", "target", "published"), [(0, 3, 664.58268), (3, 0, 585.79341)])
def test_simulation_meets_pygts_passage_times(net32, source, target, published):
    interval = passage_time(net32, source, target, confidence=1 - FALSE_ALARM)
    assert published in interval
    assert 1.05 * published not in interval


@pytest.fixture(scope="module")
def net32(shared):
    folder = shared / "data" / "pygt"
    model = FiniteChain(folder / "net32.mtx"), Labels(folder / "net32.labels.txt")
    return ParRep(*model).run(0, 100_000_000, seed=1)
