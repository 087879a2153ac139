"""The walk, the diffusion and the lattice, as their kernels hand them over."""

import math

import numpy as np
import pytest
from scipy.stats import chi2, norm

from parrep_framework import InputError
from parrep_framework.exact import analyze
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.lattice import MetropolisLattice
from parrep_plugins.partitions import Boxes, Function, Grid
from parrep_plugins.walk import RandomWalk

COSINE = EulerMaruyama("-2*cos(pi*x)", dt=0.01)


def forgetful(sigma):
    """Each position is a fresh Gaussian."""
    return EulerMaruyama(gradient=lambda x: x, dt=1, beta=2 / sigma**2)


def test_gaussian_tails_keep_their_relative_accuracy():
    boxes = Boxes({"in": [-0.9, 0.95], "near": [0.95, 0.96]})
    state = analyze(forgetful(0.1), boxes, 0.0).state("in")
    p, near = norm.sf(9) + norm.sf(9.5), norm.sf(9.5) - norm.sf(9.6)
    assert state.exit_probability == pytest.approx(p, rel=1e-10, abs=0)
    assert state.exit_law(0.3).next_states == pytest.approx({"near": near / p, None: 1 - near / p})


def test_a_state_in_two_parts_found_without_bounds():
    shell = Function(lambda x: 0.25 < abs(x) < 2)
    state = analyze(forgetful(1), shell, 1.0).state(True)
    assert 1 - state.exit_probability == pytest.approx(2 * (norm.sf(0.25) - norm.sf(2)), rel=1e-10)


def test_a_disc_is_approximate_and_says_so():
    chain = analyze(forgetful(1), Function(lambda x: bool(x @ x < 4)), [0.0, 0.0])
    assert chain.state(True).exit_probability == pytest.approx(chi2.sf(4, 2), rel=0.02)
    assert any("not a box" in note for note in chain.notes)


def test_independent_axes_multiply():
    line = analyze(COSINE, Grid(-1, 2), 0.5).state(0)
    square = EulerMaruyama("-2*cos(pi*x) - 2*cos(pi*y)", dt=0.01)
    plane = analyze(square, Grid(-1, 2), [0.5, 0.2]).state((0, 0))
    assert plane.exit_probability == pytest.approx(1 - (1 - line.exit_probability) ** 2, rel=1e-8)
    expected = line.survival([1, 30], 0.5) * line.survival([1, 30], 0.2)
    assert plane.survival([1, 30], [0.5, 0.2]) == pytest.approx(expected, rel=1e-8)


def test_an_unbounded_state_is_cut_where_it_does_not_matter():
    well = EulerMaruyama("(x**2 - 1)**2", beta=4, dt=0.01)
    bounded = analyze(well, Boxes({"left": [-2.6, 0]}), -1.0).state("left").mean_exit_time(-1.0)
    chain = analyze(well, Boxes({"left": [-np.inf, 0], "right": [0, np.inf]}), -1.0)
    assert chain.state("left").mean_exit_time(-1.0) == pytest.approx(bounded, rel=1e-9)
    assert chain.state("right").mean_exit_time(1.0) == pytest.approx(bounded, rel=1e-9)
    assert chain.mean_hitting_time(-1.0, "right") == pytest.approx(bounded, rel=1e-9)
    assert chain.stationary_weights() == pytest.approx({"left": 0.5, "right": 0.5})
    assert any("Reflecting walls" in note for note in chain.notes)


def test_long_run_variance_of_a_harmonic_well():
    chain = analyze(EulerMaruyama("x**2 / 2", dt=0.1), Grid(), 0.5)
    assert chain.average(lambda x: x * x) == pytest.approx(0.2 / (1 - 0.9**2), rel=1e-10)


def test_the_whole_walk():
    chain = analyze(RandomWalk(), Function(lambda x: int(np.sign(x))), 3)
    # The walk drifts inward by 1/2 a step, and leaves 0 with probability 2/3.
    assert chain.state(1).mean_exit_time(3) == pytest.approx(6)
    assert chain.stationary_weights() == pytest.approx({-1: 2 / 7, 0: 3 / 7, 1: 2 / 7})


def test_a_lattice_has_the_gibbs_law():
    energy = np.random.default_rng(0).uniform(0, 30, (5, 4))
    energy[2, 1:] = np.inf
    chain = analyze(MetropolisLattice(energy), Function(lambda x: int(x[0] > 2)))
    gibbs = np.exp(-energy) / np.exp(-energy).sum()
    assert chain.stationary_weights()[1] == pytest.approx(gibbs[3:].sum(), rel=1e-10, abs=0)
    assert chain.state(0).survival(1, [2, 0]) == pytest.approx(
        1 - min(1, math.exp(energy[2, 0] - energy[3, 0])) / 4
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analyze(COSINE, Grid(-1, 2)), "give a start"),
        (lambda: analyze(RandomWalk(), Grid(-1, 2)), "give a start"),
        (lambda: analyze(forgetful(1), Grid(), [0.5] * 3), "1 or 2 dimensions"),
        (lambda: analyze(COSINE, Function(lambda x: x < 1), 0.0), "does not confine"),
        (lambda: analyze(COSINE, Grid(-1, 2), 0.0).stationary_weights(), "use fold"),
        (lambda: analyze(COSINE, Grid(-1, 2), 0.0).average(abs, fold=abs), "must map into"),
        (lambda: analyze(COSINE, Grid(-1, 1e6), 0.0), "nodes"),
        (lambda: analyze(RandomWalk(0.5), Function(lambda x: 0), 0), "nothing holds"),
    ],
)
def test_what_cannot_be_analysed(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_side_that_cannot_be_reached_counts_as_open():
    kernel = EulerMaruyama("4*(x^2 - 1)^2", dt=0.01)
    wide = analyze(kernel, Grid(0, 100), 1.0).state(0)
    half_line = analyze(kernel, Boxes({"right": [0, np.inf]}), 1.0).state("right")
    assert wide.exit_probability == pytest.approx(half_line.exit_probability, rel=1e-8)
