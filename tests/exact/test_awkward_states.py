import numpy as np
import pytest

from parrep_framework import InputError
from parrep_framework.exact import MatrixForm, analyze
from parrep_plugins.finite import Labels

SETTINGS = {"replicas": 8, "t_corr": 5, "t_phase": 5}


def test_periodic(state_of):
    state = state_of(0.9 * np.roll(np.eye(3), 1, axis=1))
    assert "periodic with period 3" in state.obstacle
    assert state.assumption.failure == state.predict(**SETTINGS).verdict == state.obstacle
    assert state.qsd == pytest.approx([1 / 3] * 3)
    assert (state.relaxation_time, state.decorrelation_time(0.01)) == (np.inf, None)
    assert state.distance_to_qsd(10**12, 0) == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    "inner",
    [[[0.9, 0], [0, 0.5]], [[0.9, 0.05], [0, 0.5]], [[0.9, 0.05], [0, 0.9]]],
    ids=["apart", "slow part feeds fast part", "tied"],
)
def test_reducible_with_no_common_limit(state_of, inner):
    state = state_of(inner)
    assert state.decorrelation_time(0.01) is None
    assert state.survival(20, 1) == pytest.approx(inner[1][1] ** 20)
    assert state.mean_exit_time(1) == pytest.approx(1 / (1 - inner[1][1]))
    with pytest.raises(InputError, match="reducible"):
        _ = state.qsd


def test_reducible_with_a_common_limit(state_of):
    state = state_of([[0.5, 0.25, 0], [0, 0.8, 0.1], [0, 0, 0]])
    assert state.obstacle is None
    assert state.qsd == pytest.approx([0, 8 / 9, 1 / 9])
    assert state.exit_probability == pytest.approx(0.2)
    assert state.relaxation_time == pytest.approx(1 / np.log(0.8 / 0.5))
    assert "at once from position 2" in state.assumption.failure
    assert np.isnan(state.distance_to_qsd(1, 2))
    steps = state.decorrelation_time(1e-3)
    assert state.distance_to_qsd(steps, 0) <= 1e-3 < state.distance_to_qsd(steps - 1, 0)


def test_never_left(state_of):
    state = state_of([[0.9, 0.1], [0.3, 0.7]])
    assert "never left" in state.predict(**SETTINGS).verdict
    assert state.qsd == pytest.approx([0.75, 0.25])
    assert (state.exit_probability, state.mean_exit_time(0)) == (0, np.inf)
    assert state.survival(10**12, 1) == state.survival(10**12) == 1
    assert state.exit_law(0).next_states == state.exit_law().next_states == {}
    assert state.decorrelation_time(1e-3) == np.ceil(np.log(1e-3 / 0.75) / np.log(0.6))


def test_a_trap_inside_the_state(state_of):
    state = state_of([[0.5, 0.125], [0, 1]])
    assert "never left once" in state.obstacle
    assert state.mean_exit_time(0) == np.inf
    assert state.survival(10**9, 0) == pytest.approx(0.25)
    assert state.exit_law(0).next_states == pytest.approx({1: 0.75})


@pytest.mark.parametrize("staying", [0, 0.75, 1])
def test_one_position(state_of, staying):
    state = state_of([[staying]])
    assert (state.qsd.tolist(), state.decorrelation_time(1e-6)) == ([1], 0)
    assert state.exit_probability == 1 - staying
    for start in (None, 0):
        assert state.survival([0, 1, 2], start) == pytest.approx([1, staying, staying**2])


def test_a_corridor_has_no_qsd(state_of):
    state = state_of([[0, 1], [0, 0]])
    assert "always left" in state.obstacle
    assert state.decorrelation_time(0.1) is None
    assert state.survival([1, 2], 0).tolist() == [1, 0]


@pytest.mark.parametrize(("up", "down"), [(0.25, 0.25), (0.45, 0.05)])
def test_a_state_that_is_not_metastable(state_of, up, down):
    size, k = 200, np.arange(1, 201)
    state = state_of(np.eye(size) / 2 + up * np.eye(size, k=1) + down * np.eye(size, k=-1))
    qsd = (up / down) ** (k / 2) * np.sin(np.pi * k / (size + 1))
    first, second = 0.5 + 2 * np.sqrt(up * down) * np.cos(np.pi * k[:2] / (size + 1))
    assert state.qsd == pytest.approx(qsd / qsd.sum(), rel=1e-8, abs=0)
    assert state.exit_probability == pytest.approx(1 - first, rel=1e-9)
    assert state.relaxation_time == pytest.approx(1 / np.log(first / second), rel=1e-8)
    assert "Not metastable" in state.predict(**SETTINGS).verdict


@pytest.mark.parametrize("seed", range(5))
def test_decorrelation_and_theorem_1_against_plain_powers(state_of, seed):
    rng = np.random.default_rng(seed)
    inner = rng.random((6, 6)) ** 6 + np.eye(6)
    inner *= rng.uniform(0.9, 1, (6, 1)) / inner.sum(axis=1, keepdims=True)
    state = state_of(inner)
    powers = np.array([np.linalg.matrix_power(inner, n) for n in range(600)])
    laws = powers / powers.sum(axis=2, keepdims=True)
    worst = np.abs(laws - laws[-1, 0]).sum(axis=2).max(axis=1) / 2
    for tolerance in (0.3, 1e-2, 1e-6):
        assert state.decorrelation_time(tolerance) == np.flatnonzero(worst > tolerance)[-1] + 1
    assert state.distance_to_qsd(11) == pytest.approx(worst[11])
    found = state.assumption
    assert found.delta == pytest.approx((powers[found.m][:, None] / powers[found.m]).min())
    assert all(found.bound(n) >= worst[n] - 1e-14 for n in range(600))
    assert found.bound(3 * found.m + found.m // 2) == pytest.approx(
        2 * (1 - found.delta**2) ** 3 / found.delta
    )


def test_several_closed_classes_need_a_start(chain_of):
    matrix = [[1, 0, 0], [0.1, 0.6, 0.3], [0, 0, 1]]
    with pytest.raises(InputError, match="2 closed classes"):
        chain_of(matrix, [0, 1, 2]).stationary_weights()
    chain = chain_of(matrix, [0, 1, 2], start=1)
    assert chain.stationary_weights() == pytest.approx({0: 0.25, 1: 0, 2: 0.75})
    assert chain.mean_hitting_time(1, 2) == chain.mean_passage_time(0, 2) == np.inf
    with pytest.raises(InputError, match="transient"):
        chain.mean_passage_time(1, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda chain: chain.state(7), "No state 7"),
        (lambda chain: chain.state(0).mean_exit_time(1), "position in state 0"),
        (lambda chain: chain.state(0).survival([1.5]), "whole numbers"),
        (lambda chain: chain.state(0).survival(-1), "whole numbers"),
        (lambda chain: chain.state(0).decorrelation_time(0), "tolerance"),
        (lambda chain: chain.state(0).predict(replicas=0, t_corr=1, t_phase=1), "replicas"),
        (lambda chain: analyze(object(), Labels([0])), "no matrix_form"),
        (lambda chain: MatrixForm([[0.5]], [0]), "sums to 0.5"),
        (lambda chain: MatrixForm([[1]], [0, 1]), "n × n"),
        (lambda chain: MatrixForm([[np.nan]], [0]), "NaN"),
    ],
)
def test_bad_input(chain_of, call, message):
    with pytest.raises(InputError, match=message):
        call(chain_of(np.full((2, 2), 0.5), [0, 1]))
