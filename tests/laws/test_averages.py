import numpy as np
import pytest
from scipy import stats

from laws.checks import FALSE_ALARM, mean_p_value
from laws.models import FINITE, LABELS, MATRIX, Case
from parrep_framework import Direct, InputError, ParRep
from parrep_plugins.backends import Loky, Serial, Threads
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.finite import FiniteChain
from parrep_plugins.partitions import Grid

VALUES = np.array([0.0, 4.0, 1.0, 3.0, -2.0, 2.5])
SAME_STATE = np.equal.outer(LABELS, LABELS)
RUNS = 150


def slowed(factor):
    """The same chain with rarer exits."""
    matrix = np.where(SAME_STATE, MATRIX, MATRIX * factor)
    matrix += np.diag(1 - matrix.sum(axis=1))
    return Case(FiniteChain(matrix), FINITE.partition, 0)


def coverage_p_value(estimates, exact, shrink=1):
    """Of the count within two standard errors. 32 batches give Student's law, not the normal."""
    covered = sum(abs(e.mean - exact) < 2 * e.stderr / shrink for e in estimates)
    levels = 1 - 2 * stats.t.sf(2, 31), 1 - 2 * stats.norm.sf(2)
    return max(stats.binomtest(covered, len(estimates), level).pvalue for level in levels)


def spread_p_value(estimates, exact):
    """Two-sided, so that error bars that are too wide fail too."""
    squares = sum((e.mean - exact) ** 2 for e in estimates)
    statistic = squares / np.mean([e.stderr**2 for e in estimates])
    return 2 * min(stats.chi2.cdf(statistic, RUNS), stats.chi2.sf(statistic, RUNS))


@pytest.mark.parametrize(
    ("factor", "steps", "settings"),
    [(0.01, 1e6, {}), (1, 3e4, {}), (0.01, 1e6, None)],
    ids=["metastable", "barely metastable", "direct"],
)
@pytest.mark.slow
def test_error_bars_cover_the_exact_mean(factor, steps, settings):
    case = slowed(factor)
    direct = Direct(case.kernel, case.partition, backend=Serial())
    method = direct if settings is None else case.parrep(replicas=64, t_corr=20)
    runs = [
        method.run(0, steps, seed=seed, observables={"f": VALUES}).averages["f"]
        for seed in range(RUNS)
    ]
    law = case.chain.stationary_law()[1]
    within = np.average(VALUES[:3], weights=law[:3])
    for estimates, exact in (runs, law @ VALUES), ([run.by_state[0] for run in runs], within):
        assert coverage_p_value(estimates, exact) > FALSE_ALARM
        assert spread_p_value(estimates, exact) > FALSE_ALARM
        assert coverage_p_value(estimates, exact, shrink=2) < FALSE_ALARM


@pytest.mark.parametrize("recycle", [True, False])
def test_the_long_run_mean_of_the_papers_potential(recycle):
    """The reference is by quadrature. It differs from Gibbs' -1.3955, which must be rejected."""
    potential = "-2*cos(pi*x)"
    method = ParRep(EulerMaruyama(potential, dt=0.01), Grid(-1, 2), t_corr=100, recycle=recycle)
    run = method.run(0.0, 2e7 if recycle else 5e5, seed=1, observables={"V": potential})
    average = run.averages["V"]
    assert run.info.way == "lanes"
    assert mean_p_value(average.mean, -1.341695, average.stderr) > FALSE_ALARM
    assert mean_p_value(average.mean, -1.3955, average.stderr) < FALSE_ALARM


@pytest.mark.parametrize("way", ["lanes", pytest.param("step", marks=pytest.mark.slow)])
def test_averages_are_the_same_to_the_bit_on_every_backend(way):
    observables = {"f": VALUES, "g": lambda x: 0.1 * x, "h": "sin(x)"}
    serial, *others = (
        slowed(0.05)
        .parrep(backend=backend, way=way, t_corr=15, replicas=16)
        .run(0, 1e6 if way == "lanes" else 2e4, seed=1, observables=observables)
        for backend in (Serial(), Threads(3), Loky(2))
    )
    assert serial.info.way == way
    assert all(other == serial and other.summary == serial.summary for other in others)


def test_observing_does_not_change_the_trajectory():
    method = FINITE.parrep(t_corr=10)
    plain, observed = (method.run(0, 1e5, seed=1, observables=o) for o in (None, {"f": VALUES}))
    assert (plain.details, plain.averages) == (observed.details, {})


@pytest.mark.parametrize(
    ("observable", "message"),
    [
        ([1, 2], "one value a position"),
        ("y", "uses y"),
        ("import os", "Cannot read"),
        (lambda x: "x", "one real number"),
        (lambda x: [x, [x]], "one real number"),
    ],
)
def test_a_bad_observable_is_named(observable, message):
    with pytest.raises(InputError, match=rf"observables\.bad.*{message}"):
        FINITE.parrep(t_corr=10).run(0, 10, observables={"bad": observable})
