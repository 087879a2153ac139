"""Published and independently computed values, to the digits in which they are given."""

import numpy as np
import pytest

from parrep_framework.exact import analyze, parallel_step
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.finite import FiniteChain, Labels
from parrep_plugins.partitions import Grid
from parrep_plugins.walk import RandomWalk


def diffusion(beta):
    return analyze(EulerMaruyama("-2*cos(pi*x)", beta=beta, dt=0.01), Grid(-1, 2), 0.5)


def public(shared, matrix, labels, **options):
    data = shared / "data"
    return analyze(FiniteChain(data / matrix, **options), Labels(data / f"{labels}.labels.txt"))


def test_the_papers_walk():
    state = analyze(RandomWalk(0.75), Grid(-5.5, 11), 0).state(0)
    half = [0.432102, 0.191816, 0.063505, 0.020668, 0.006367, 0.001593]
    p = state.exit_probability
    assert state.positions.tolist() == list(range(-5, 6))
    assert state.qsd == pytest.approx(half[:0:-1] + half, abs=5e-7)
    assert p == pytest.approx(7.9648053e-4, abs=5e-12)
    assert state.mean_exit_time() == pytest.approx(1255.5235, abs=5e-5)
    assert state.mean_exit_time(0) == pytest.approx(1262, rel=1e-13)
    assert (1 - p) * np.exp(-1 / state.relaxation_time) == pytest.approx(0.829829, abs=5e-7)
    assert state.distance_to_qsd(25, 0) == pytest.approx(2.2033e-3, abs=5e-8)
    times = [parallel_step(p, n, t_poll=10).mean_parallel_time for n in (10, 25, 100)]
    assert times == pytest.approx([130.569, 55.367, 18.207], abs=5e-4)


@pytest.mark.parametrize(
    ("beta", "from_qsd", "from_half", "last_digit", "energy"),
    [
        (1, 616.724, 601.825, 1e-3, -1.341695),
        (2, 31502.5, 31376.6, 0.1, -1.699746),
        (3, 1.66247e6, 1.66172e6, 10, -1.806619),
    ],
)
def test_the_papers_diffusion(beta, from_qsd, from_half, last_digit, energy):
    chain = diffusion(beta)
    assert chain.state(0).mean_exit_time() == pytest.approx(from_qsd, abs=last_digit / 2)
    assert chain.state(0).mean_exit_time(0.5) == pytest.approx(from_half, abs=last_digit / 2)
    mean = chain.average(lambda x: -2 * np.cos(np.pi * x), fold=lambda x: (x + 1) % 2 - 1)
    assert mean == pytest.approx(energy, abs=5e-7)


def test_the_diffusions_survival_and_naive_clock():
    state = diffusion(1).state(0)
    expected = [1, 0.965535, 0.829375, 0.433355, 0.192513, 0.007498]
    assert state.survival([0, 10, 100, 500, 1000, 3000], 0.5) == pytest.approx(expected, abs=5e-7)
    step = parallel_step(state.exit_probability, 1000)
    assert step.naive_relative_error == pytest.approx(1.0201, abs=5e-5)


def test_deeptime_double_well(shared):
    chain = public(shared, "deeptime/double_well_discrete.npz", "deeptime/double_well", array="P")
    assert [chain.state(s).mean_exit_time() for s in (0, 1)] == pytest.approx(
        [2864.0, 3309.7], abs=0.05
    )
    assert [chain.state(s).relaxation_time for s in (0, 1)] == pytest.approx([53, 55], abs=0.5)
    assert chain.stationary_weights() == pytest.approx({0: 0.49835, 1: 0.50165}, abs=5e-6)


def test_msmtools_birth_and_death(shared):
    chain = public(shared, "msmtools/C.dat", "msmtools/C")
    assert [chain.state(s).mean_exit_time() for s in (0, 1)] == pytest.approx(
        [98441, 216364], abs=0.5
    )
    assert [chain.state(s).relaxation_time for s in (0, 1)] == pytest.approx([1983, 1881], abs=0.5)
    assert chain.stationary_weights() == pytest.approx({0: 0.45642, 1: 0.54358}, abs=5e-6)


def test_pygt_published_values(shared):
    chain = public(shared, "pygt/net32.mtx", "pygt/net32")
    weights = dict(enumerate([0.31641, 0.19191, 0.25727, 0.23440]))
    assert chain.stationary_weights() == pytest.approx(weights, abs=5e-6)
    assert chain.mean_passage_time(0, 3) == pytest.approx(664.58268, abs=5e-6)
    assert chain.mean_passage_time(3, 0) == pytest.approx(585.79341, abs=5e-6)


def test_pygt_cold_network(shared):
    chain = public(shared, "pygt/net994_cold.mtx", "pygt/net994")
    assert chain.state(5).mean_exit_time() == pytest.approx(4.38377e7, abs=50)
    assert chain.state(5).relaxation_time == pytest.approx(2260, abs=0.5)
    assert chain.state(8).mean_exit_time() == pytest.approx(3.44608e8, abs=500)


def test_credit_ratings(shared):
    chain = public(shared, "openrisk/JLT.csv", "openrisk/JLT")
    assert chain.mean_hitting_time(0, chain.state_of(7)) == pytest.approx(80.095, abs=5e-4)
