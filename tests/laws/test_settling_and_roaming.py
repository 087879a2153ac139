"""Which states count, what is said of countless ones, and paths that a short run never took."""

import math

import numpy as np
import pytest
from driver.test_unseen_chains import SURE, doubts, method

from laws.test_lifetimes import walk
from parrep_framework import ParRep, statistics
from parrep_framework._estimates.sharing import Sharing
from parrep_framework._estimates.stays import Flows, as_stays
from parrep_framework.exact import analyze
from parrep_plugins.backends import Serial, Threads
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.finite import FiniteChain, Labels
from parrep_plugins.partitions import Boxes


def slowest_lifetime(matrix):
    """Of either of two like wells."""
    return 2 / (1 - np.sort(np.linalg.eigvals(matrix).real)[-2])


def wells_around(middle):
    slope = np.linspace(-6, 0, 7)
    labels = ["L"] * 7 + ["top"] * len(middle) + ["R"] * 7
    return walk(np.concatenate([slope, middle, slope[::-1]])), labels


@pytest.mark.parametrize("lifetimes", [100, 2000])
def test_the_flat_top_of_a_barrier_is_only_passed_through(lifetimes):
    matrix, labels = wells_around(np.zeros(30))
    exact = slowest_lifetime(matrix)
    run = method(matrix, labels).run(0, lifetimes * exact // 1, seed=1)
    assert exact in statistics.lifetimes(run, **SURE)["L"]
    assert set(statistics.rates(run)) == {("L", "R"), ("R", "L")}
    assert "never settled in top" in repr(run)
    assert analyze(FiniteChain(matrix), Labels(labels)).lifetime("L") == pytest.approx(exact, 0.005)


def test_a_well_on_top_of_a_barrier_is_a_state():
    matrix, labels = wells_around(abs(np.arange(-4.0, 5)) - 4)
    run = method(matrix, labels).run(0, 2e7, seed=1)
    exact = analyze(FiniteChain(matrix), Labels(labels)).lifetime("top")
    assert exact in statistics.lifetimes(run, **SURE)["top"]
    assert not doubts(run)


@pytest.mark.parametrize(("mixing", "is_doubted"), [(0.001, True), (0.3, False)])
def test_a_state_that_remembers_its_entrance_is_doubted(mixing, is_doubted):
    moves = np.diag([0.001, mixing, 0.001], 1) + np.diag([0.001, mixing, 0.001], -1)
    chain = FiniteChain(moves + np.diag(1 - moves.sum(axis=1)))
    run = ParRep(chain, Labels([0, 1, 1, 2]), backend=Serial()).run(0, 2e6, seed=1)
    assert set(doubts(run)) == ({"hidden-barrier"} if is_doubted else set())
    assert not is_doubted or "state 1, the chain tends to return" in run.warnings[0].message


def hop(x, rng):
    """Along a line of wells, each of which lasts 500 steps."""
    draw = rng.random()
    return x + (draw < 0.001) - (draw > 0.999)


def site(x):
    return x


def test_countless_like_wells_have_one_lifetime_and_no_doubt():
    run = ParRep(hop, site, backend=Serial()).run(0, 50_000, seed=1, observables={"one": "1"})
    pooled = run.summary["pooled_lifetime"]
    # The number of hops is Poisson, with a mean of 100.
    assert abs(math.log(pooled["mean"] / 500)) < 4 / math.sqrt(100)
    assert 3 / math.sqrt(100) < math.log(pooled["high"] / pooled["low"]) < 6 / math.sqrt(100)
    assert "Over them all, the lifetime is" in " ".join(run.info.notes)
    assert all(state["share"]["high"] is None for state in run.summary["states"])
    assert not doubts(run)


@pytest.mark.parametrize(
    "asked",
    [
        {"observables": {"x": "x"}},
        {"histograms": {"h": {"of": "x", "range": [-50, 50], "bins": 9}}},
    ],
)
def test_what_differs_between_countless_wells_is_still_doubted(asked):
    run = ParRep(hop, site, backend=Serial()).run(0, 50_000, seed=1, **asked)
    assert set(doubts(run)) == {"few-transitions"}
    assert "pooled_lifetime" not in run.summary


def with_side_path(door, *, is_deep):
    """Two states that last 1,000 steps. A door leads to a well, or to a burst of recrossings."""
    moves = np.zeros((4, 4))
    moves[[0, 1, 0], [1, 0, 2]] = 1e-3, 1e-3, door
    moves[[2, 2, 3], [0, 3, 2]] = (0.02, 0.5, 1e-5) if is_deep else (0.005, 0.5, 0.5)
    return moves + np.diag(1 - moves.sum(axis=1)), [0, 1, 0, 2]


@pytest.mark.slow
@pytest.mark.parametrize(("is_deep", "words"), [(True, "nothing of state 2"), (False, "rare path")])
def test_a_short_run_is_told_of_a_path_that_it_never_took(is_deep, words):
    """A run misses the door with the chance 1/e, and sixteen times its length hardly ever does."""
    chain, missed = with_side_path(1 / 20_000, is_deep=is_deep), 0
    for seed in range(12):
        run = method(*chain).run(0, 40_000, seed=seed)
        if 2 not in run.labels:
            missed += 1
            assert words in doubts(run)["few-transitions"].message
            assert (
                method(*chain, backend=Threads(2)).run(0, 40_000, seed=seed).warnings
                == run.warnings
            )
    assert missed
    assert not doubts(method(*with_side_path(0, is_deep=is_deep)).run(0, 40_000, seed=1))


@pytest.mark.slow
def test_exits_never_settle_for_a_t_corr_that_ignores_an_inner_barrier():
    """The start is in the one of two wells from which a probe may meet early exits."""
    kernel = EulerMaruyama("2*cos(pi*x) + (x/3.9)**16", beta=1.5, dt=0.02)
    sides = Boxes({"L": [-math.inf, 0], "R": [0, math.inf]})
    relaxation = analyze(kernel, sides, start=-1.0).state("L").relaxation_time
    for seed in range(20):
        exits = ParRep(kernel, sides, backend=Serial()).exits(-1.0, 30, seed=seed)
        assert exits.info.t_corr.get("L", math.inf) > relaxation


def test_the_sharing_of_time_has_the_variance_of_the_chain():
    """Two pairs of states with a bottleneck between them, against the fundamental matrix."""
    rates = np.diag([1, 0.05, 2], 1) + np.diag([0.5, 0.1, 1], -1)
    leaving, rng, states = rates.sum(axis=1), np.random.default_rng(1), [0]
    onward = (rates / leaving[:, None]).cumsum(axis=1)
    for draw in rng.random(200_000):
        states.append(onward[states[-1]].searchsorted(draw))
    durations = rng.exponential(1 / leaving[states])
    flows = Flows.of(lambda: as_stays([(np.array(states), durations)]), 4)
    law = np.array([1, 2, 1, 2]) / 6
    values = np.array([0, 0, 1, 1]) - 0.5
    to_come = np.linalg.solve(np.diag(leaving) - rates + law, values)
    exact = 2 * (law * values) @ to_come / durations.sum()
    # About 6,000 crossings each way leave an error of 2%.
    assert Sharing.of(flows).variance(law, values[:, None]) == pytest.approx([exact], rel=0.08)
    assert flows.length_variances @ (law * values) ** 2 < exact / 5
