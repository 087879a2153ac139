"""Relative accuracy where 1 − λ is lost to rounding, against 80-digit arithmetic."""

import mpmath
import numpy as np
import pytest

from parrep_framework.exact import parallel_step


@pytest.fixture(autouse=True)
def eighty_digits():
    with mpmath.workdps(80):
        yield


def two_wells(bridge):
    """Not reversible. Exits of about 1e-20 go to positions 6 and 7, and return from there."""
    moves = np.zeros((8, 8))
    rng = np.random.default_rng(1)
    moves[:3, :3], moves[3:6, 3:6] = rng.uniform(0.05, 0.3, (2, 3, 3))
    moves[2, 3], moves[4, 0], moves[1, 6], moves[5, 7] = bridge, 3 * bridge, 2e-20, 5e-20
    moves[6, 0], moves[7, 4] = 1e-20, 1e-19
    np.fill_diagonal(moves, 0)
    exact = mpmath.matrix(moves.tolist())
    for i in range(8):
        exact[i, i] = 1 - sum(exact[i, :])
    return np.array(exact.tolist(), dtype=float), exact


def floats(values):
    return np.array([float(mpmath.re(value)) for value in values])


def close(expected, rel=1e-11):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("bridge", [0.05, 1e-12, 1e-17, 1e-21])
def test_a_state_with_an_inner_barrier(chain_of, bridge):
    matrix, exact = two_wells(bridge)
    state, inner = chain_of(matrix, [0] * 6 + [1, 2]).state(0), exact[:6, :6]
    values, left = mpmath.eig(inner, left=True, right=False)
    first, second = sorted(range(6), key=lambda i: -abs(values[i]))[:2]
    qsd = floats(left[first, :] / sum(left[first, :]))
    assert state.qsd == close(qsd)
    assert state.exit_probability == close(float(1 - abs(values[first])))
    gap = mpmath.log(abs(values[first] / values[second]))
    assert state.relaxation_time == close(float(1 / gap), rel=1e-7)

    visits = (mpmath.eye(6) - inner) ** -1
    assert state.mean_exit_time(4) == close(float(sum(visits[4, :])))
    assert state.exit_law(4).probabilities == close(floats(visits[4, :] * exact[:6, 6:]))
    times = [0, 3, 10**12 + 1, 2**62]
    rows = [(inner**n)[4, :] for n in times]
    assert state.survival(times, 4) == close(floats(sum(row) for row in rows), rel=1e-13)
    distance = np.abs(floats(rows[2] / sum(rows[2])) - qsd).sum() / 2
    assert state.distance_to_qsd(times[2], 4) == pytest.approx(distance, abs=1e-11)


def test_weights_and_passage_times(chain_of):
    matrix, exact = two_wells(1e-18)
    chain = chain_of(matrix, [0, 0, 0, 1, 1, 1, 2, -1])
    system = (mpmath.eye(8) - exact).T
    system[7, :] = mpmath.ones(1, 8)
    law = floats(mpmath.lu_solve(system, [0] * 7 + [1]))
    expected = {0: law[:3].sum(), 1: law[3:6].sum(), 2: law[6], None: law[7]}
    assert chain.stationary_weights() == close(expected)
    times = floats(mpmath.lu_solve(mpmath.eye(5) - exact[3:, 3:], [1] * 5))
    assert chain.mean_passage_time(1, 0) == close(law[3:6] @ times[:3] / expected[1])
    assert chain.mean_hitting_time(7, 0) == close(times[4])
    assert chain.average(lambda x: x**2) == close(law @ np.arange(8) ** 2)


@pytest.mark.parametrize("probability", [0.3, 1e-3, 1e-20])
def test_the_papers_closed_forms(probability):
    p, n, step = mpmath.mpf(probability), 7, parallel_step(probability, 7)
    some = 1 - (1 - p) ** n
    assert step.winner_law == close(floats((1 - p) ** k * p / some for k in range(n)))
    assert step.naive_absolute_error == close(float(n / some - 1 / p))
    assert step.naive_relative_error == close(float(p * n / some - 1))
    assert step.mean_parallel_time == close(float(1 / some))


def test_a_certain_exit_is_won_by_the_first_replica():
    step = parallel_step(1.0, 3, t_poll=4)
    assert step.winner_law.tolist() == [1, 0, 0]
    assert (step.mean_parallel_time, step.naive_absolute_error) == (4, 2)
