"""States too large for dense matrices, against closed forms and smaller equivalents."""

import numpy as np
import pytest
from scipy import sparse

from parrep_framework import InputError


def birth_and_death(energy):
    """Metropolis steps on a line, with 0.3 the chance to propose each side."""
    up, down = (0.3 * np.exp(-np.maximum(sign * np.diff(energy), 0)) for sign in (1, -1))
    stay = 1 - np.append(up, 0) - np.append(0, down)
    return sparse.diags_array([down, stay, up], offsets=[-1, 0, 1]), up


def test_a_line_with_several_deep_wells(chain_of):
    x = np.linspace(0, 4.5, 4000)
    energy = 22 * (1 - np.cos(2 * np.pi * x)) + x
    matrix, up = birth_and_death(energy)
    chain = chain_of(matrix, [0] * 3999 + [1])
    gibbs = np.exp(-energy) / np.exp(-energy).sum()
    times = np.cumsum((np.cumsum(gibbs)[:-1] / (gibbs[:-1] * up))[::-1])[::-1]
    assert times[0] > 1e20
    assert chain.stationary_law()[1] == pytest.approx(gibbs, rel=1e-7, abs=0)
    state = chain.state(0)
    assert state.mean_exit_time(0) == pytest.approx(times[0], rel=1e-7)
    assert state.mean_exit_time() == pytest.approx(state.qsd @ times, rel=1e-7)


@pytest.mark.parametrize("barrier", [3, 25])
def test_a_product_with_a_one_way_ring_behaves_as_its_factor(chain_of, barrier):
    x = np.linspace(0, 1.5, 50)
    line, _ = birth_and_death(barrier * np.sin(np.pi * x) ** 2 * (1 + x))
    ring = (np.eye(30) + np.roll(np.eye(30), 1, axis=1)) / 2
    small = chain_of(line, [0] * 49 + [1]).state(0)
    large = chain_of(sparse.kron(line, ring), [0] * 49 * 30 + [1] * 30).state(0)
    assert large.exit_probability == pytest.approx(small.exit_probability, rel=1e-8, abs=0)
    assert large.relaxation_time == pytest.approx(small.relaxation_time, rel=1e-6)
    times = [0, 7, 1501, 20_000, 10**6 + 1, 10**12]
    assert large.survival(times, 44 * 30) == pytest.approx(small.survival(times, 44), abs=1e-6)
    assert large.decorrelation_time(1e-3) == pytest.approx(small.decorrelation_time(1e-3), rel=1e-3)


def test_a_random_graph_is_solved_without_factors(chain_of):
    size, rng = 12_000, np.random.default_rng(0)
    rows = np.arange(size)
    shuffles = [np.roll(rows, 1), *(rng.permutation(size) for _ in range(3))]
    leak = rng.uniform(0, 2e-20, size)
    weights = np.concatenate([np.full(4 * size, 0.25), leak, [1]])
    sources = np.append(np.tile(rows, 5), size)
    targets = np.concatenate([*shuffles, np.full(size + 1, size)])
    state = chain_of(sparse.coo_array((weights, (sources, targets))), [0] * size + [1]).state(0)
    # A sum of permutations keeps the uniform law.
    assert state.exit_probability == pytest.approx(leak.mean(), rel=1e-8, abs=0)
    steps = state.decorrelation_time(1e-3)
    assert state.distance_to_qsd(steps) <= 1e-3 < state.distance_to_qsd(steps - 1)
    assert state.predict(replicas=8, t_corr=steps, t_phase=steps).bias is None
    with pytest.raises(InputError, match="at most 3,000 positions"):
        state.algorithm_law(replicas=8, t_corr=steps, t_phase=steps)
