"""The discrete stochastic model test suite of Evans, Gillespie and Wilkinson."""

import numpy as np
import pytest
from scipy import stats

from laws.checks import FALSE_ALARM, counts_p_value
from parrep_framework import InputError
from parrep_framework import _walkers as w
from parrep_framework._bare import StateFunction
from parrep_framework._engine.choose import choose_engine
from parrep_framework._engine.trial import walkers_at
from parrep_framework._timescale import Timescale
from parrep_framework.formulas import Formula
from parrep_plugins.reactions import Reactions

pytest.importorskip("libsbml")

RUNS, SECOND = 10_000, 2**32
WITH_EVENTS = 28, 29, 32, 33
MOSTLY_EXTINCT, ABSENT = 3, (7, 11, 21, 26, 31, 38)
CASES = [n for n in range(1, 40) if n not in WITH_EVENTS + ABSENT]


def kernel_of(shared, case, **parameters):
    return Reactions(sbml=shared / f"data/dsmts/{case:05}-sbml-l3v1.xml", parameters=parameters)


def engine_and_walkers(kernel, count):
    start = kernel.position({})
    engine, _ = choose_engine(
        kernel, StateFunction(lambda x: 0), start, "lanes", {}, scale=Timescale(1 / SECOND, 1, True)
    )
    return engine, walkers_at(engine, start, count)


def scores(shared, case, kernel):
    """The largest of the suite's Z and of its Y, over all times and species."""
    exact = np.genfromtxt(
        shared / f"data/dsmts/{case:05}-results.csv", delimiter=",", names=True, deletechars=""
    )
    names = [column.removesuffix("-mean") for column in exact.dtype.names if "-mean" in column]
    start, (engine, walkers), z, y = kernel.position({}), engine_and_walkers(kernel, RUNS), [], []
    for row in exact:
        walkers.limit = int(row["time"]) * SECOND
        assert engine.advance(walkers, w.Rules(w.STOP), np.inf).fault is None
        for name in names:
            form = Formula(name, vocabulary=kernel.vocabulary, simplify=False).lane_value(start)
            mean, deviation = row[f"{name}-mean"], row[f"{name}-sd"]
            errors = np.asarray(form.function(walkers.positions.T, form.data)) - mean
            if deviation == 0:
                assert not errors.any()
            else:
                z.append(np.sqrt(RUNS) * errors.mean() / deviation)
                squares = (errors / deviation) ** 2
                # The suite takes the squares' variance to be 2, as for a normal law. In this case
                # most runs die out, and it is up to 50 times that, so that an exact sampler
                # misses the range of Y nine times in ten.
                variance = squares.var() if case == MOSTLY_EXTINCT else 2
                y.append(np.sqrt(RUNS / variance) * (squares.mean() - 1))
    return np.abs(z).max(), np.abs(y).max()


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_case_meets_the_ranges_of_the_suite(shared, case):
    z, y = scores(shared, case, kernel_of(shared, case))
    assert z < 3
    assert y < 5


@pytest.mark.slow
@pytest.mark.parametrize(("deaths", "is_right"), [(1.1, True), (1.11, False)])
def test_the_case_that_dies_out_has_the_whole_law_of_kendall(shared, deaths, is_right):
    """Each of the 100 at the start leaves no offspring, or else a geometric number."""
    kernel, time, most = kernel_of(shared, MOSTLY_EXTINCT, Mu=deaths), 40, 1000
    engine, walkers = engine_and_walkers(kernel, 10 * RUNS)
    walkers.limit = time * SECOND
    engine.advance(walkers, w.Rules(w.STOP), np.inf)
    growth = np.exp(-0.1 * time)
    none = 1.1 * (growth - 1) / (growth - 1.1)
    of_one = np.append(none, (1 - none) * stats.geom.pmf(np.arange(1, most), 1 - none / 1.1))
    law = np.fft.irfft(np.fft.rfft(of_one) ** 100).clip(1e-300)
    counts = np.bincount(walkers.positions.ravel(), minlength=most)
    assert (counts_p_value(counts, law) > FALSE_ALARM) == is_right


@pytest.mark.slow
def test_a_rate_that_is_off_by_one_per_cent_does_not(shared):
    assert scores(shared, 1, kernel_of(shared, 1, Mu=0.1111))[0] > 3


@pytest.mark.parametrize("case", WITH_EVENTS)
def test_a_case_with_an_event_is_refused(shared, case):
    with pytest.raises(InputError, match="has the event"):
        kernel_of(shared, case)
