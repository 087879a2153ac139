"""Exit time, exit position and their independence, and the faults that these tests must reject."""

import numpy as np
import pytest

from laws.checks import (
    FALSE_ALARM,
    counts_p_value,
    independence_p_value,
    mean_p_value,
    outcomes_p_value,
    times_p_value,
)
from laws.models import CASES, FINITE
from parrep_framework import Direct
from parrep_framework._driver import algorithm, streams
from parrep_framework._walkers import Walkers
from parrep_framework.exact import parallel_step
from parrep_plugins.dephasing import Exact, FlemingViot, GelmanRubin, Rejection

REPLICAS, T_POLL = 8, 3
SAMPLES = {"lanes": 40_000, "batch": 10_000, "step": 2_000}


def position_p_value(exits, law):
    positions = np.asarray(exits.positions)
    if positions.dtype.kind == "i":
        exact = dict(zip(map(bytes, law.positions[:, None]), law.probabilities, strict=True))
        return outcomes_p_value(map(bytes, positions[:, None]), exact)
    # A density known at quadrature nodes: its smooth moments are exact, unlike its bins.
    mean = law.probabilities @ law.positions**2
    variance = law.probabilities @ law.positions**4 - mean**2
    return mean_p_value((positions**2).mean(), mean, np.sqrt(variance / len(positions)))


def p_values(case, exits, start):
    """`start` is None for the QSD."""
    state, law = case.state, case.state.exit_law(start)
    raced = exits.details.parallel > 0 if start is not None else slice(None)
    found = {
        "time": times_p_value(
            exits.times, lambda n: state.survival(n, start), state.mean_exit_time(start)
        ),
        "position": position_p_value(exits, law),
        "next state": outcomes_p_value(exits.next_states.tolist(), law.next_states),
    }
    if exits.info.method == "parrep":
        found["independence"] = independence_p_value(exits.times[raced], exits.next_index[raced])
    return found


def from_the_qsd(case, way="lanes", samples=None, **settings):
    settings = {"sampler": Rejection(case.relaxed), "replicas": REPLICAS, **settings}
    method = case.parrep(way=way, t_corr=0, t_poll=T_POLL, **settings)
    exits = method.exits(case.start, samples or SAMPLES[way], seed=1)
    assert exits.info.way == way
    assert exits.steps.decorrelation == 0
    return exits


def assert_passes(found):
    assert min(found.values()) > FALSE_ALARM, found


@pytest.mark.parametrize("way", SAMPLES)
@pytest.mark.parametrize("name", CASES)
def test_every_kernel_in_every_way(name, way):
    case = CASES[name]
    assert REPLICAS * T_POLL * case.state.exit_probability > 1
    assert_passes(p_values(case, from_the_qsd(case, way), None))


@pytest.mark.parametrize("way", SAMPLES)
@pytest.mark.parametrize("name", ["finite", "lattice"])
def test_the_exact_sampler(name, way):
    assert_passes(p_values(CASES[name], from_the_qsd(CASES[name], way, sampler=Exact()), None))


@pytest.mark.parametrize(
    ("name", "way"), [*((name, "lanes") for name in CASES), ("finite", "batch"), ("finite", "step")]
)
def test_fleming_viot(name, way):
    """Its error of order 1/N must stay below the 1/√samples that the test resolves."""
    case, (replicas, samples) = CASES[name], (24, 300) if way == "step" else (64, 1000)
    sampler = FlemingViot(case.state.decorrelation_time(1e-2))
    exits = from_the_qsd(case, way, samples, sampler=sampler, replicas=replicas)
    assert_passes(p_values(case, exits, None))


@pytest.mark.parametrize("way", SAMPLES)
def test_gelman_rubin(way):
    case = CASES["diffusion"]
    method = case.parrep(way=way, sampler=GelmanRubin(0.2), replicas=REPLICAS)
    exits = method.exits(case.start, SAMPLES[way], seed=1)
    assert np.count_nonzero(exits.details.winner) > 100
    assert_passes(p_values(case, exits, case.start))


@pytest.mark.parametrize("name", CASES)
def test_the_whole_algorithm_from_a_point(name):
    case = CASES[name]
    t_corr = case.state.decorrelation_time(1e-3)
    method = case.parrep(replicas=REPLICAS, t_corr=t_corr, t_poll=T_POLL)
    exits = method.exits(case.start, SAMPLES["lanes"], seed=1)
    assert 0 < np.count_nonzero(exits.details.winner) < len(exits.times)
    assert_passes(p_values(case, exits, case.start))


@pytest.mark.parametrize("way", SAMPLES)
@pytest.mark.parametrize("name", CASES)
def test_direct_simulation(name, way):
    case = CASES[name]
    exits = Direct(case.kernel, case.partition, way=way).exits(case.start, SAMPLES[way], seed=1)
    assert exits.steps.parallel == 0
    assert_passes(p_values(case, exits, case.start))


def test_the_winner_and_the_periods_follow_the_papers_formulas():
    exits, p = from_the_qsd(FINITE), FINITE.state.exit_probability
    winners = np.bincount(exits.details.winner - 1, minlength=REPLICAS)
    assert counts_p_value(winners, parallel_step(p, REPLICAS, T_POLL).winner_law) > FALSE_ALARM
    stays = (1 - p) ** (REPLICAS * T_POLL)
    assert times_p_value(exits.details.periods, lambda m: stays**m, 1 / (1 - stays)) > FALSE_ALARM


def assert_rejected(case, exits):
    assert p_values(case, exits, None)["time"] < FALSE_ALARM


@pytest.mark.parametrize("way", SAMPLES)
@pytest.mark.parametrize("name", ["finite", "diffusion"])
def test_the_naive_clock_is_rejected(name, way):
    assert_rejected(CASES[name], from_the_qsd(CASES[name], way, clock="naive"))


def test_k_taken_as_the_earliest_exit_is_rejected(monkeypatch):
    def earliest(model, replicas):
        if not replicas.exits:
            return honest(model, replicas)
        exits, replicas.exits = Walkers.join(replicas.exits), []
        group = exits.index // model.replicas
        order = np.lexsort((exits.index, exits.clock, group))
        won = exits[order[np.unique(group[order], return_index=True)[1]]]
        return honest(model, replicas)[0], algorithm.Winners(won, algorithm.place_of(model, won))

    honest = algorithm.parallel_step
    monkeypatch.setattr(algorithm, "parallel_step", earliest)
    assert_rejected(FINITE, from_the_qsd(FINITE))


@pytest.mark.parametrize("error", [1, -1])
def test_a_clock_off_by_one_is_rejected(monkeypatch, error):
    honest = algorithm.credit
    monkeypatch.setattr(algorithm, "credit", lambda model, won, _: honest(model, won, -error))
    assert_rejected(FINITE, from_the_qsd(FINITE))


@pytest.mark.parametrize("sampler", [Rejection, FlemingViot])
def test_no_dephasing_is_rejected(sampler):
    assert_rejected(FINITE, from_the_qsd(FINITE, samples=1000, sampler=sampler(0)))


def test_two_replicas_sharing_a_stream_are_rejected(monkeypatch):
    honest = streams.streams

    def shared(seed, role, *place):
        states = honest(seed, role, *place)
        if role == streams.REPLICA:
            states[1::REPLICAS] = states[::REPLICAS]
        return states

    monkeypatch.setattr(streams, "streams", shared)
    assert_rejected(FINITE, from_the_qsd(FINITE))


def test_the_other_checks_reject_wrong_exits():
    """Without dephasing, where the chain leaves depends on when, and has the wrong law."""
    found = p_values(FINITE, from_the_qsd(FINITE, sampler=Rejection(0)), None)
    assert max(found.values()) < FALSE_ALARM, found
