import pickle

import numpy as np
import pytest

from parrep_framework import InputError
from parrep_plugins.finite import FiniteChain, Labels
from parrep_plugins.lattice import MetropolisLattice
from parrep_plugins.pcca import PCCA
from parrep_plugins.walk import RandomWalk

pytest.importorskip("deeptime")

PLANTED = np.array([0, 1, 0, 2, 1, 2, 2, 0, 1])


def blocks(coupling, symmetric=True):
    counts = np.random.default_rng(0).uniform(1, 2, (9, 9))
    counts = counts + counts.T if symmetric else counts
    counts *= np.where(PLANTED[:, None] == PLANTED, 1, coupling)
    return counts / counts.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("coupling", [1e-3, 1e-13])
@pytest.mark.parametrize("symmetric", [True, False])
def test_planted_states_are_found_and_numbered_in_order(coupling, symmetric):
    found = pickle.loads(pickle.dumps(PCCA(FiniteChain(blocks(coupling, symmetric)), 3)))
    assert found.states_of(np.arange(9)) == PLANTED.tolist()
    assert found.suggested_k == 3
    assert any("not reversible" in note for note in found.notes) != symmetric


def test_timescales_are_shown_when_k_is_missing():
    matrix = blocks(1e-3)
    slowest = -1 / np.log(np.sort(np.linalg.eigvals(matrix).real)[[-2, -3]])
    assert PCCA(FiniteChain(matrix), 2).timescales[:2] == pytest.approx(slowest)
    with pytest.raises(InputError, match=f"{slowest[0]:.3g}, {slowest[1]:.3g}.*k = 3"):
        PCCA(FiniteChain(matrix))


def test_two_rooms_of_a_lattice():
    energy = np.zeros((5, 12))
    energy[1:, 5:7] = np.inf
    found = PCCA(MetropolisLattice(energy), 2)
    assert (found.index[:, :5] == 0).all()
    assert (found.index[:, 7:] == 1).all()
    assert found.state_of(np.array([3, 5])) is None


def test_a_nearly_periodic_chain_is_split_at_its_barrier(shared):
    found = PCCA(FiniteChain(shared / "data/msmtools/C.dat"), 2)
    assert (found.index == Labels(shared / "data/msmtools/C.labels.txt").index).all()


def test_bad_input():
    with pytest.raises(InputError, match="finite chain"):
        PCCA(RandomWalk(), 2)
    with pytest.raises(InputError, match="k must be"):
        PCCA(FiniteChain(blocks(0.1)), 10)
    with pytest.raises(InputError, match="reach each other"):
        PCCA(FiniteChain(np.eye(3)), 2)
