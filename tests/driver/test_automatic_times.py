import numpy as np
import pytest

from laws.checks import FALSE_ALARM, times_p_value
from laws.models import FINITE, Case
from parrep_framework import InputError, ParRep
from parrep_plugins.dephasing import GelmanRubin
from parrep_plugins.dephasing._gelman_rubin import statistic
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.finite import FiniteChain, Labels
from parrep_plugins.lattice import MetropolisLattice
from parrep_plugins.partitions import Function, Grid

WELLS = Case(EulerMaruyama("-2*cos(pi*x)", beta=2.0, dt=0.01), Grid(-1, 2), 0.5)


def two_rooms():
    energy = np.zeros((31, 9))
    energy[9:22], energy[9:22, 4] = np.inf, 0.0
    return Case(MetropolisLattice(energy), Grid(0, [21, 9]), [4, 4])


def assert_exact_and_mostly_parallel(case, samples):
    exits = ParRep(case.kernel, case.partition).exits(case.start, samples, seed=1)
    state, start = case.state, case.start
    exact = (lambda n: state.survival(n, start)), state.mean_exit_time(start)
    assert times_p_value(exits.times, *exact) > FALSE_ALARM
    assert exits.steps.parallel > exits.steps.decorrelation


def test_the_diffusion_needs_no_times():
    assert_exact_and_mostly_parallel(WELLS, 3000)


def test_the_entropic_lattice_needs_no_times():
    assert_exact_and_mostly_parallel(two_rooms(), 3000)


@pytest.mark.parametrize(
    ("matrix", "options", "labels", "start"),
    [
        ("msmtools/C.dat", {}, "msmtools/C.labels.txt", 25),
        (
            "deeptime/double_well_discrete.npz",
            {"array": "P"},
            "deeptime/double_well.labels.txt",
            34,
        ),
    ],
)
def test_public_matrices_need_no_times(shared, matrix, options, labels, start):
    kernel = FiniteChain(shared / "data" / matrix, **options)
    assert_exact_and_mostly_parallel(Case(kernel, Labels(shared / "data" / labels), start), 1000)


@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-8])
def test_a_finite_chain_gets_the_shortest_time_within_the_tolerance(tolerance):
    found = FINITE.parrep(tolerance=tolerance).run(0, 1000, seed=1).info.t_corr
    for label in (0, 1):
        distance = FINITE.chain.state(label).distance_to_qsd
        assert distance(found[label]) <= tolerance < distance(found[label] - 1)


def t_corr(observables=None, tolerance=0.05, **settings):
    method = WELLS.parrep(sampler=GelmanRubin(tolerance, observables), **settings)
    return method.exits(0.5, 3, seed=1, max_steps=3000).info.t_corr.get(0)


def test_the_statistic_is_the_published_one():
    values = np.random.default_rng(1).normal(size=(5, 40, 2))
    m, q = values.mean(axis=1), (values**2).mean(axis=1)
    expected = (q.mean(axis=0) - m.mean(axis=0) ** 2) / (q.mean(axis=0) - (m**2).mean(axis=0))
    np.testing.assert_allclose(statistic(m, q), expected)


def test_it_does_not_depend_on_an_observables_scale_or_offset():
    assert t_corr() == t_corr(["x"]) == t_corr(["1e-12*x"]) == t_corr(["1e9 + 10*x"]) > 100


def test_a_smaller_tolerance_waits_longer():
    assert 32 <= t_corr(tolerance=1e6) < t_corr(tolerance=0.1) < t_corr(tolerance=0.02)


@pytest.mark.parametrize(
    "settings", [{"replicas": 1}, {"observables": ["3"]}, {"observables": ["x", "0.1"]}], ids=str
)
def test_it_never_claims_convergence_without_evidence(settings):
    assert t_corr(**settings) is None


def test_what_was_learned_about_a_state_is_kept():
    kernel = EulerMaruyama("2*(x^2 - 1)^2", beta=3.0, dt=0.01)
    run = ParRep(kernel, Grid(0, 100)).run(1.0, 3e6, seed=1)
    raced = run.details.dephasing[run.details.parallel > 0]
    assert len(raced) > 50
    assert np.median(raced) <= max(run.info.t_corr.values()) < raced[0] / 50


def test_gelman_rubin_needs_observables_for_other_positions():
    class Letters:
        def step(self, x, rng):
            return "ab"[int(rng.integers(2))]

    def run(**settings):
        return ParRep(Letters(), Function(lambda x: "both"), **settings).run("a", 500, seed=1)

    with pytest.raises(InputError, match=r"GelmanRubin\(observables"):
        run(t_corr="gelman-rubin")
    assert run(sampler=GelmanRubin(observables=[ord])).steps.parallel > 250
