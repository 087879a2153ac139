"""States with two wells, in positions whose numbers do not plainly show which well it is."""

import numpy as np
import pytest
from scipy import stats

from laws.checks import FALSE_ALARM
from parrep_framework import ParRep, Store
from parrep_framework._driver import audit, cloud, guard, probe, strays
from parrep_framework._session import session
from parrep_plugins.backends import Serial


def chain(rates):
    return np.array(rates) + np.diag(1 - np.sum(rates, axis=1))


FLIP, FAST, SLOW = 5e-4, 1e-3, 5e-5
SWITCH = chain([[0, SLOW, FLIP, 0], [SLOW, 0, 0, FLIP], [FLIP, 0, 0, FAST], [0, FLIP, FAST, 0]])
"""Well w is in state w % 2, and w // 2 is a switch that sets the rate of exits."""
MERGED = chain([[0, FLIP, 0], [FLIP, 0, FLIP], [0, FLIP, 0]])
"""The outer wells have one label, and no path between them within it."""
PLAIN = chain([[0, FAST], [FAST, 0]])
STEPS = 10**6


def errors_out(run, matrix, values):
    """By the exact variance of a time average. Each of these chains is uniform in the long run."""
    size, centred = len(matrix), np.array(values) - np.mean(values)
    sums = np.linalg.solve(np.eye(size) - matrix + 1 / size, centred)
    variance = np.mean(centred * (2 * sums - centred))
    error = run.averages["value"].mean - np.mean(values)
    return abs(error) / np.sqrt(variance / run.durations.sum())


def is_right(run, matrix, values):
    return errors_out(run, matrix, values) < stats.norm.isf(FALSE_ALARM / 2)


def doubts(run):
    return {advice.code for advice in run.warnings if advice.about == "answer"}


def numbered(matrix, values, sites, steps=STEPS, seed=1, **settings):
    """Each well has so many sites, and all are numbered at random."""
    numbers = np.random.default_rng(0).permutation(len(matrix) * sites).reshape(-1, sites)
    well_of, bounds = np.argsort(numbers.ravel()) // sites, matrix.cumsum(axis=1)[:, :-1].copy()
    values = np.array(values, float)

    def step(x, rng):
        return numbers[np.searchsorted(bounds[well_of[x]], rng.random()), rng.integers(sites)]

    method = ParRep(step, lambda x: well_of[x] % 2, backend=Serial(), **settings)
    observables = {"value": lambda x: values[well_of[x]]}
    return method.run(numbers[0, 0], steps, seed=seed, observables=observables)


@pytest.fixture
def blind_to_numbers(monkeypatch):
    for module in (probe, cloud, strays):
        monkeypatch.setattr(module, "numbered_column", lambda rows: None)


CASES = {"a switch": (SWITCH, [0, 0, 1, 1]), "merged wells": (MERGED, [-1, 0, 1])}


@pytest.mark.parametrize("sites", [10, 100])
@pytest.mark.parametrize("case", CASES)
def test_numbered_sites_give_the_right_average_and_a_warning(case, sites):
    run = numbered(*CASES[case], sites)
    assert is_right(run, *CASES[case])
    assert "hidden-barrier" in doubts(run)


@pytest.mark.parametrize("case", CASES)
def test_their_mean_and_range_alone_would_not(case, blind_to_numbers):
    assert not is_right(numbered(*CASES[case], 100), *CASES[case])


@pytest.mark.parametrize("case", CASES)
def test_a_given_time_that_is_too_short_for_them_is_doubted(case):
    assert doubts(numbered(*CASES[case], 100, t_corr=64)) & {"hidden-barrier", "short-t-corr"}


@pytest.mark.parametrize("sites", [3, 100, 3000, 10**5])
def test_one_well_of_numbered_sites_raises_no_doubt_and_stays_fast(sites):
    for seed in range(5):
        run = numbered(PLAIN, [0, 1], sites, 300_000, seed)
        assert not doubts(run)
        assert run.steps.parallel > 0.8 * 300_000


def next_well(well, rng):
    u = rng.random()
    return well ^ 2 if u < FLIP else well ^ 1 if u < FLIP + (FAST if well > 1 else SLOW) else well


def as_array(x, rng):
    well = next_well(int(x[0] + 2 * x[1]), rng)
    return np.array([well % 2, well // 2, 30 * rng.random()])


def as_dict(x, rng):
    well = next_well(x[0] + 2 * x.get(1, 0), rng)
    return {0: well % 2, 1: well // 2, "noise": 30 * rng.random()}


def uncompiled(step, start, steps, seed=1, **options):
    method = ParRep(step, lambda x: int(x[0]), backend=Serial(), way="step")
    observables = {"value": lambda x: x[1] if len(x) > 1 else 0}
    return method.run(start, steps, seed=seed, observables=observables, **options)


STARTS = {"a list for an array": (as_array, [0, 0, 0]), "a key too few": (as_dict, {0: 0})}


@pytest.mark.parametrize("start", STARTS)
def test_a_start_that_is_written_otherwise_hides_nothing(start):
    assert is_right(uncompiled(*STARTS[start], STEPS), *CASES["a switch"])


@pytest.mark.slow
@pytest.mark.parametrize("start", STARTS)
def test_it_would_if_positions_were_read_like_it(start, monkeypatch):
    monkeypatch.setattr(session, "layout_after_a_step", lambda model: None)
    assert not is_right(uncompiled(*STARTS[start], 2 * STEPS), *CASES["a switch"])


@pytest.mark.parametrize("start", STARTS)
def test_a_resumed_run_reads_them_as_it_did(start, tmp_path):
    uncompiled(*STARTS[start], 5_000, store=tmp_path)
    resumed = uncompiled(*STARTS[start], 50_000, store=Store(tmp_path, resume=True))
    whole = uncompiled(*STARTS[start], 50_000)
    assert resumed.durations.tolist() == whole.durations.tolist()
    assert resumed.warnings == whole.warnings


def as_tuple(x, rng):
    return divmod(next_well(x[0] + 2 * x[1], rng), 2)[::-1]


def silently_wrong_runs():
    runs = (uncompiled(as_tuple, (0, seed % 2), STEPS, seed) for seed in range(40))
    return sum(not (doubts(run) or is_right(run, *CASES["a switch"])) for run in runs)


@pytest.mark.slow
def test_a_few_replicas_that_have_crossed_do_not_hide_the_barrier():
    assert silently_wrong_runs() == 0


@pytest.mark.slow
def test_they_would_if_any_overlap_counted(monkeypatch):
    for module in (guard, strays):
        monkeypatch.setattr(module, "main_group", lambda rows, _: np.ones(len(rows[0]), bool))
    monkeypatch.setattr(strays, "_differ", lambda *_: False)
    monkeypatch.setattr(audit, "_FEWEST_PARTICLES", audit._PARTICLES)
    assert silently_wrong_runs() > 0
