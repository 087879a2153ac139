"""The schedule on a cluster whose clock is simulated, so that nothing here is timed."""

import logging
import random

import pytest

from benchmarks.simulated_cluster import MessageCosts, predict
from benchmarks.sleeping_chain import CASES, Case
from parrep_framework import ParRep
from parrep_framework._schedule import supplies
from parrep_framework._schedule.pace import Pace
from parrep_framework._schedule.pool import Pool
from parrep_plugins.backends import Threads
from schedule.hostile import HostileBackend

COSTS = MessageCosts(central=0.002, worker=0.001, travel=0.02)
LONG, SLOW, SHORT = CASES


@pytest.mark.parametrize(("case", "target"), [(LONG, 0.9), (SLOW, 0.8), (SHORT, 0.7)])
def test_workers_are_kept_busy(case, target):
    assert predict(case, 8, 32, 60, COSTS).efficiency > target


@pytest.mark.slow
def test_the_replicas_need_not_divide_evenly_among_the_workers():
    assert predict(LONG, 31, 128, 30, COSTS).efficiency > 0.85  # 32 ranks of MPI


def test_they_would_not_be_if_each_waited_for_its_reply(monkeypatch):
    monkeypatch.setattr(Pool, "capacity", property(lambda pool: pool.count))
    monkeypatch.setattr(Pace, "longest_job", lambda *_, **__: 0.25)
    assert predict(LONG, 8, 32, 60, COSTS).efficiency < 0.9


def test_workers_that_one_state_cannot_use_run_the_others():
    # One state's replicas could keep half of the workers busy at most.
    assert predict(SHORT, 8, 4, 60, COSTS).efficiency > 0.5


@pytest.mark.slow
def test_little_is_done_past_the_exit_of_a_state_that_is_seen_once(monkeypatch):
    def wasted():
        return predict(Case("every state is new", 10**6, 1000), 8, 32, 100, COSTS).steps_taken - 1

    careful = wasted()
    monkeypatch.setattr(supplies, "_may_serve_again", lambda *_: True)
    monkeypatch.setattr(supplies.TrajectorySchedule, "_may_run_ahead", lambda *_: False)
    assert careful < 0.75 * wasted()


@pytest.mark.slow
def test_little_is_done_ahead_in_states_that_the_run_is_unlikely_to_return_to(monkeypatch):
    def wasted():
        case = Case("about ten visits", 4, 5000)
        return sum(predict(case, 2, 8, 400, COSTS, seed).steps_taken - 1 for seed in range(4))

    careful = wasted()
    monkeypatch.setattr(supplies, "_FEWEST_VISITS_TO_COME", -1)
    assert careful < 0.9 * wasted()


def test_a_second_exit_beyond_the_lowered_limits_is_reached_on_a_return():
    assert predict(Case("many brief states", 30, 8), 8, 8, 10, COSTS).efficiency > 0


def test_traffic_hardly_grows_with_the_steps():
    short, long = (predict(LONG, 4, 8, seconds, COSTS).jobs for seconds in (60, 600))
    assert long < 3 * short


def flip(x, rng):
    return 1 - x if rng.random() < 0.01 else x


@pytest.mark.parametrize("kind", ["run", "exits"])
@pytest.mark.parametrize(("replicas", "times"), [(2, 1), (4, 0)])
def test_too_few_replicas_are_pointed_out_once(kind, replicas, times, caplog, monkeypatch):
    monkeypatch.setattr(Pace, "is_worth_sending", lambda *_, **__: True)
    method = ParRep(flip, lambda x: x, backend=Threads(3), replicas=replicas, t_corr=1, way="step")
    with caplog.at_level(logging.WARNING):
        method.run(0, 500, seed=1) if kind == "run" else method.exits(0, 1, seed=1)
    assert caplog.text.count("too few replicas (2) for the 3 workers") == times


def test_exits_are_drawn_in_whole_batches_on_many_workers_at_once():
    backend = HostileBackend(random.Random(0))
    ParRep(flip, lambda x: x, backend=backend, replicas=2, t_corr=1, way="step").exits(
        0, 300, seed=1
    )
    assert backend.most_out > 2
