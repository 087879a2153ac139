"""The seed alone decides a result, whatever is done with the work."""

import contextlib
import functools
import itertools
import os
import random
import tempfile
from unittest import mock

import attrs
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from parrep_framework import Direct, Interrupted, ParRep, Store
from parrep_framework._driver import algorithm
from parrep_framework._driver.supply import Supply
from parrep_framework._driver.work import PARALLEL_STEP, finish
from parrep_framework._schedule.pace import Pace
from parrep_framework._schedule.supplies import TrajectorySchedule
from parrep_framework._session import session
from parrep_framework._session.interrupts import Interrupts
from parrep_plugins.backends import Serial
from parrep_plugins.dephasing import FlemingViot, Rejection
from schedule.hostile import HostileBackend, HostileSchedule


def hop(x, rng):
    """A ring of 12 positions, with a barrier after every third."""
    u = rng.random()
    if u < 0.5:
        return x + 1 if x % 3 < 2 else (x + (u < 0.06)) % 12
    return x - 1 if x % 3 else (x - (u > 0.94)) % 12


def well(x):
    return x // 3


def core(x):
    return x // 6 if x % 6 < 3 else None


def ends_wear_out(x, rng):
    return (x + 3 * (rng.random() < 0.2)) % 12


def delayed_hop(x, rng):
    """From 1 and 2 the chain is bound to leave its well, so dephasing fails there."""
    return (x + (x % 3 > 0 or rng.random() < 0.02)) % 12


METHODS = {
    "recycled": ParRep(hop, well, replicas=5, t_corr=4, t_poll=3),
    "literal": ParRep(hop, well, replicas=5, t_corr=4, recycle=False),
    "no t_corr": ParRep(hop, well, replicas=3, t_corr=0),
    "fleming-viot": ParRep(hop, well, replicas=6, t_corr=4, sampler=FlemingViot()),
    "automatic": ParRep(hop, well, replicas=4),
    "cores": ParRep(hop, core, replicas=4),
    "naive": ParRep(hop, well, replicas=4, t_corr=4, t_poll=5, clock="naive"),
    "failing": ParRep(ends_wear_out, well, replicas=2, t_corr=1, sampler=Rejection(t_phase=27)),
    "delayed": ParRep(delayed_hop, well, replicas=2),
    "direct": Direct(hop, well),
}
CASES = {
    "name": st.sampled_from(list(METHODS)),
    "kind": st.sampled_from(["run", "run", "exits", "unfinished exits"]),
    "way": st.sampled_from(["step", "lanes"]),
    "seed": st.integers(0, 2),
    "whim": st.integers(0, 2**32),
}
SECOND_TRY = {"name": "delayed", "kind": "exits", "way": "step", "seed": 1, "whim": 0}
MEASURED = {
    "observables": {"x": float},
    "histograms": {"x": {"of": lambda x: x, "range": [0, 12], "bins": 12}},
}
EXAMPLES = int(os.environ.get("PARREP_SCHEDULES", "15"))
thorough = settings(
    max_examples=EXAMPLES, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)


def result(name, kind, way, seed, backend, store=None):
    method = attrs.evolve(METHODS[name], way=way, backend=backend)
    if kind == "run":
        steps = 150 if name == "failing" else 3000
        found = method.run(0, steps, seed=seed, store=store, **{} if name == "naive" else MEASURED)
    else:
        max_steps = None if kind == "exits" else 25
        found = method.exits(0, 12, seed=seed, max_steps=max_steps, store=store)
    return found, found.summary


@functools.cache
def expected(*case):
    return result(*case, Serial())


@contextlib.contextmanager
def hostile_schedule(whim):
    with (
        mock.patch.multiple(
            session, TrajectorySchedule=HostileSchedule, ExitsSchedule=HostileSchedule
        ),
        mock.patch.object(HostileSchedule, "rng", random.Random(whim)),
    ):
        yield


def under_a_hostile_schedule(whim, *case):
    with hostile_schedule(whim):
        return result(*case, Serial())


@thorough
@given(**CASES)
@example(**SECOND_TRY)
def test_the_algorithm_gives_the_same_under_any_schedule(name, kind, way, seed, whim):
    assert under_a_hostile_schedule(whim, name, kind, way, seed) == expected(name, kind, way, seed)


def test_an_algorithm_that_took_exits_as_they_came_would_not(monkeypatch):
    case, honest = ("recycled", "exits", "step", 0), algorithm.place_reached
    right = expected(*case)
    monkeypatch.setattr(algorithm, "place_reached", lambda *given: honest(*given) + 10**6)
    assert under_a_hostile_schedule(0, *case) != right


def test_a_state_that_only_work_ahead_has_seen_was_not_met():
    method, missed = attrs.evolve(METHODS["recycled"], way="step", backend=Serial()), 0
    for seed in range(10):
        with hostile_schedule(seed):
            run = method.run(0, 30, seed=seed, until=[1])
        is_missed = 1 not in run.states
        assert ("never met" in " ".join(run.info.notes)) == is_missed
        missed += is_missed
    assert missed


@thorough
@given(**CASES, has_exchange=st.sampled_from([True, True, False]), stops=st.booleans())
@example(**SECOND_TRY, has_exchange=True, stops=True)
def test_the_schedule_gives_the_same_on_any_backend(
    name, kind, way, seed, whim, has_exchange, stops
):
    rng, right = random.Random(whim), expected(name, kind, way, seed)

    def stop_at_times(self, folder):
        if stops and rng.random() < chance:
            raise Interrupted

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(
            Pace, "is_worth_sending", side_effect=lambda *_, **__: rng.random() < 0.9
        ),
        mock.patch.object(Pace, "steps_in", side_effect=lambda *_: rng.choice([1, 20, 300])),
        mock.patch.object(Interrupts, "check", stop_at_times),
        mock.patch("os.fsync"),
    ):
        found, chance = None, 0.05
        while found is None:
            backend, chance = HostileBackend(rng, has_exchange), 0.7 * chance
            try:
                found = result(name, kind, way, seed, backend, Store(folder, resume=True))
            except Interrupted:
                continue
    assert found == right


def test_a_run_resumes_from_replies_that_came_just_before_the_stop(tmp_path, monkeypatch):
    """Their exits are not yet collected, so the first sweeps are planned behind the replicas."""
    case, sweeps, extend = ("recycled", "run", "step", 0), itertools.count(), Supply.extend
    right = expected(*case)

    def run_on_and_stop(schedule, trajectory):
        kept = trajectory.progress.supplies.kept
        if trajectory.progress.visit.began < 1500:
            return fill(schedule, trajectory)
        for supply in kept.values():
            supply.extend(schedule.model, supply.reached + 60)
            finish(schedule, supply.replicas, PARALLEL_STEP, 60)
        raise Interrupted

    def extend_finitely(*arguments):
        assert next(sweeps) < 5000, "the schedule plans the same sweep for ever"
        extend(*arguments)

    fill = TrajectorySchedule.fill
    monkeypatch.setattr(Pace, "steps_in", lambda *_: 1)
    with mock.patch.object(TrajectorySchedule, "fill", run_on_and_stop), pytest.raises(Interrupted):
        result(*case, Serial(), tmp_path)
    monkeypatch.setattr(Supply, "extend", extend_finitely)
    monkeypatch.setattr(Pace, "is_worth_sending", lambda *_, **__: True)
    assert result(*case, HostileBackend(random.Random(0)), Store(tmp_path, resume=True)) == right


def test_a_sweep_goes_to_the_work_that_was_found_due_while_workers_come_and_go(monkeypatch):
    """Work that was dropped in between would start anew, perhaps beyond the end of the run."""
    due_times, add_sweep = TrajectorySchedule._due_times, TrajectorySchedule._add_sweep
    begin_round, underway, kept = TrajectorySchedule._begin_round, set(), []

    def begin_anew(*arguments):
        underway.clear()
        begin_round(*arguments)

    def note(schedule, trajectory):
        underway.clear()
        underway.update(schedule._underway)
        return due_times(schedule, trajectory)

    def check(schedule, trajectory, state):
        if state in underway:
            kept.append(state in schedule._underway)
        add_sweep(schedule, trajectory, state)

    monkeypatch.setattr(TrajectorySchedule, "_begin_round", begin_anew)
    monkeypatch.setattr(TrajectorySchedule, "_due_times", note)
    monkeypatch.setattr(TrajectorySchedule, "_add_sweep", check)
    monkeypatch.setattr(Pace, "steps_in", lambda *_: 20)
    monkeypatch.setattr(Pace, "is_worth_sending", lambda *_, **__: True)
    for whim in range(4):
        result("no t_corr", "run", "step", 0, HostileBackend(random.Random(whim)))
    assert kept
    assert all(kept)


@pytest.mark.parametrize("has_exchange", [True, False])
def test_dephasing_fails_in_the_case_that_is_meant_to(has_exchange):
    backend = HostileBackend(random.Random(1), has_exchange)
    run, _ = result("failing", "run", "step", 0, backend)
    assert run.info.failed_dephasings
    assert run.details.winner.any()
