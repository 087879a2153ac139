"""The schedule never goes round without doing work. Even its clock is simulated.

Runs are short and their states brief, since the schedule changes its mind most near the end.
"""

import contextlib
import itertools
import os
import random
import tempfile
from unittest import mock

import pytest

from parrep_framework import Interrupted, ParRep, Store
from parrep_framework._schedule.pace import Pace
from parrep_framework._schedule.schedule import RunSchedule
from parrep_framework._session.interrupts import Interrupts
from parrep_plugins.backends import Serial
from schedule.hostile import HostileBackend

RUNS = int(os.environ.get("PARREP_SHORT_RUNS", "480"))
"""A fault of this kind may show in one run of a hundred."""
MOST_IDLE_TURNS = 500
"""A job that is out comes back in about every second turn."""


class Stuck(BaseException):
    """It must pass through any handler of a model's errors."""


@contextlib.contextmanager
def watched():
    idle = 0

    def counted(function):
        def count(*arguments):
            nonlocal idle
            if (idle := idle + 1) > MOST_IDLE_TURNS:
                raise Stuck
            return function(*arguments)

        return count

    def note_work(*arguments, note_steps=Pace.note_steps, **options):
        nonlocal idle
        idle = 0
        note_steps(*arguments, **options)

    with (
        mock.patch.object(RunSchedule, "pause", counted(RunSchedule.pause)),
        mock.patch.object(RunSchedule, "_sweep", counted(RunSchedule._sweep)),
        mock.patch.object(Pace, "note_steps", note_work),
    ):
        yield


def short_run(rng):
    sites, chance = rng.choice([2, 2, 3, 12]), rng.choice([0.05, 0.2, 0.4])
    steps, seed, is_run = rng.choice([20, 60, 150]), rng.randrange(1000), rng.random() < 0.85
    settings = {
        "replicas": rng.choice([1, 3, 4, 4, 7, 12]),
        "t_corr": rng.choice([0, 1, 1, 2]),
        "t_poll": rng.choice([1, 1, 3]),
        "recycle": rng.choice(["always", "always", True, False]),
    }

    def hop(x, rng):
        return (x + (rng.random() < chance)) % sites

    def run(backend, store=None):
        method = ParRep(hop, lambda x: x, way="step", backend=backend, **settings)
        if is_run:
            return method.run(0, steps, seed=seed, store=store)
        return method.exits(0, 4, seed=seed, max_steps=steps, store=store)

    return run


def run_on_workers(whim):
    """Work that was kept here would hide a fault, so nearly all runs send everything."""
    rng = random.Random(whim)
    run, sent = short_run(rng), rng.choice([1, 1, 1, 0.7])
    sizes, chance = rng.choice([[1], [4], [1, 20, 300]]), rng.choice([0, 0, 0, 0.05])
    right, has_exchange = run(Serial()), rng.random() < 0.8

    def stop_at_times(self, folder):
        if rng.random() < chance:
            raise Interrupted

    with (
        watched(),
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(
            Pace, "is_worth_sending", side_effect=lambda *_, **__: rng.random() < sent
        ),
        mock.patch.object(Pace, "steps_in", side_effect=lambda *_: rng.choice(sizes)),
        mock.patch("time.perf_counter", itertools.count(0, rng.choice([1e-5, 3e-3])).__next__),
        mock.patch.object(Interrupts, "check", stop_at_times),
        mock.patch("os.fsync"),
    ):
        while True:
            store = Store(folder, resume=True) if chance else None
            with contextlib.suppress(Interrupted):
                return run(HostileBackend(rng, has_exchange), store), right
            chance *= 0.7


@pytest.mark.slow
@pytest.mark.parametrize("first", range(4))
def test_short_runs_end_with_the_result_of_serial(first):
    for whim in range(first, RUNS, 4):
        found, right = run_on_workers(whim)
        assert found == right, whim


def test_a_schedule_that_planned_no_sweep_would_be_caught(monkeypatch):
    monkeypatch.setattr(RunSchedule, "_target", lambda self, reached, *_: reached)
    with watched(), pytest.raises(Stuck):
        ParRep(lambda x, rng: x, lambda x: x, way="step", t_corr=1).run(0, 50, seed=1)
