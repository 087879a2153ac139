"""Algorithm 1 up to the first exit, for a batch of independent samples that advance together."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import records as r
from parrep_framework._driver import streams
from parrep_framework._driver.crew import Crew
from parrep_framework._driver.dephasing import Replicas, Sampling, dephase, place_replicas
from parrep_framework._driver.model import Model, new_walkers
from parrep_framework._driver.parallel_step import (
    accelerated_time,
    credited_time,
    next_target,
    polling_period,
    steps_within,
    winning_rows,
)
from parrep_framework._driver.task import Scratch, Task
from parrep_framework._engine import walkers as w
from parrep_framework._engine.walkers import Rules, Walkers
from parrep_framework._sampling import Dephasing

DECORRELATING, SAMPLING, DEPHASING, RACING, DIRECT, DONE = range(6)
_STOP = Rules(w.STOP)


@attrs.define(eq=False)
class ExitBatch:
    first: int
    """The number of its first sample."""
    references: Walkers
    """One for each sample. On an exit, it takes the exit's position and state."""
    table: NDArray[np.int64]
    """The samples' rows of `Records`, with STATE 0 after an exit and -1 before."""
    stage: int = DECORRELATING
    passed: list[Walkers] = attrs.Factory(list)
    answers: list[Dephasing[Any] | None] = attrs.Factory(list)
    scratch: Scratch | None = None
    replicas: Replicas | None = None
    racing: NDArray[np.intp] = attrs.Factory(lambda: np.zeros(0, dtype=np.intp))
    """The sample of each group of replicas."""
    failures: int = 0
    reached: int = 0
    target: int = 0

    @classmethod
    def at_start(cls, model: Model, first: int, count: int) -> ExitBatch:
        engine = model.engine
        own = streams.streams(model.seed, streams.REFERENCE, 0, first, count)
        references = new_walkers(
            engine, engine.encode([model.start]), engine.state_of(model.start), own
        )
        table = np.zeros((count, r.COLUMNS), dtype=np.int64)
        table[:, r.STATE] = -1
        return cls(first, references, table)

    @property
    def inside(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.table[:, r.STATE] < 0)


@attrs.frozen
class Course:
    """What all samples share."""

    state: Hashable
    t_corr: int
    max_steps: int
    typical: float
    """About the mean T_acc, which sizes the rounds."""


def finish(crew: Crew, batch: ExitBatch, course: Course) -> None:
    if batch.stage == DECORRELATING:
        follow(crew, batch, min(course.t_corr, course.max_steps))
        batch.stage = SAMPLING if course.t_corr < course.max_steps and len(batch.inside) else DONE
    if batch.stage == SAMPLING:
        _sample(crew, batch, course)
    if batch.stage == DEPHASING:
        _dephase(crew, batch)
    while batch.stage == RACING:
        _race(crew, batch, course)
        crew.tick()
    if batch.stage == DIRECT:
        follow(crew, batch, course.max_steps)
        batch.stage = DONE


def follow(crew: Crew, batch: ExitBatch, until: int) -> None:
    """Simulate the references directly, each up to its exit or to the time `until`."""
    references = batch.references
    references.table[:, w.LIMIT] = until
    waiting = references.table[:, w.STATUS] == w.ACTIVE
    steps = int(np.count_nonzero(waiting)) * until
    crew.advance(references, _STOP, batch.passed, steps=steps, phase="decorrelation")
    batch.table[:, r.DECORRELATION] = references.table[:, w.CLOCK]
    for exits in batch.passed:
        _note_exits(batch, exits.table[:, w.INDEX], exits)
    batch.passed = []


def _note_exits(batch: ExitBatch, samples: NDArray[Any], exits: Walkers) -> None:
    batch.table[samples, r.STATE] = 0
    batch.references.positions[samples], batch.references.states[samples] = (
        exits.positions,
        exits.states,
    )


def _sample(crew: Crew, batch: ExitBatch, course: Course) -> None:
    model, sampling, inside = crew.model, Sampling(crew.model), batch.inside
    todo = inside[len(batch.answers) :]
    positions = model.engine.decode(batch.references.positions[todo])
    for sample, position in zip(todo.tolist(), positions, strict=True):
        # Task 0 is the one that finds t_corr.
        scratch = batch.scratch = batch.scratch or Scratch(1 + batch.first + sample)
        batch.answers.append(
            sampling.ask(Task(crew, scratch, course.state, position, course.t_corr))
        )
        if scratch.effort:
            batch.table[sample, r.DEPHASING] = scratch.new_steps()
        batch.scratch = None
        crew.tick()

    answers = [answer for answer in batch.answers if answer is not None]
    batch.racing = inside[[answer is not None for answer in batch.answers]]
    batch.failures, batch.answers = len(inside) - len(answers), []
    batch.stage = DEPHASING if answers else DIRECT
    if answers:
        count, size = len(batch.table), model.replicas
        own = streams.streams(model.seed, streams.REPLICA, 0, batch.first * size, count * size)
        own = own.reshape(count, -1)[batch.racing].reshape(-1, 4)
        state = batch.references.states[inside[:1]]
        batch.replicas = place_replicas(model, answers, state, own, w.STOP)


def _dephase(crew: Crew, batch: ExitBatch) -> None:
    assert batch.replicas is not None
    succeeded, steps = dephase(crew, batch.replicas)
    batch.table[batch.racing, r.DEPHASING] += steps
    batch.failures += int(np.count_nonzero(~succeeded))
    batch.references.table[batch.racing[succeeded], w.STATUS] = w.LEFT  # the replicas take over
    batch.stage = RACING
    _keep(batch, succeeded, crew.model.replicas)


def _race(crew: Crew, batch: ExitBatch, course: Course) -> None:
    """One round of the parallel step, for every sample that has not had its exit."""
    model, replicas, groups = crew.model, batch.replicas, len(batch.racing)
    assert replicas is not None
    size, remaining, table = model.replicas, course.max_steps - course.t_corr, batch.table
    if batch.target == batch.reached:
        wanted = max(batch.reached, course.typical) / 4
        batch.target = next_target(crew, batch.reached, wanted, remaining, groups)
        limits = replicas.walkers.table.reshape(groups, size, -1)[:, :, w.LIMIT]
        limits[:] = steps_within(model, batch.target)
    steps = groups * (batch.target - batch.reached)
    crew.advance(
        replicas.walkers, replicas.rules, replicas.exits, steps=steps, phase="the parallel step"
    )
    batch.reached = batch.target
    table[batch.racing, r.PARALLEL] = min(batch.reached, remaining)

    going_on = np.full(groups, batch.reached < remaining)
    if replicas.exits:
        exits, replicas.exits = Walkers.join(replicas.exits), []
        (group, k), tau = np.divmod(exits.table[:, w.INDEX], size), exits.table[:, w.CLOCK]
        t_acc = accelerated_time(model, k + 1, tau)
        winners = winning_rows(model, group, k + 1, tau)
        going_on[group[winners]] = False
        time = credited_time(model, t_acc, tau)
        table[batch.racing[group[winners]], r.PARALLEL] = np.minimum(time[winners], remaining)
        winners = winners[time[winners] <= remaining]
        samples = batch.racing[group[winners]]
        table[samples, r.WINNER], table[samples, r.AGE] = k[winners] + 1, tau[winners]
        table[samples, r.PERIODS] = polling_period(model, tau[winners])
        _note_exits(batch, samples, exits[winners])
    _keep(batch, going_on, size)


def _keep(batch: ExitBatch, groups: NDArray[np.bool_], size: int) -> None:
    assert batch.replicas is not None
    if not groups.any():
        batch.replicas, batch.stage = None, DIRECT if batch.failures else DONE
    elif not groups.all():
        by_group = (
            a.reshape(len(groups), size, *a.shape[1:]) for a in batch.replicas.walkers.arrays
        )
        kept = (a[groups].reshape(np.count_nonzero(groups) * size, *a.shape[2:]) for a in by_group)
        walkers = batch.replicas.walkers = Walkers(*kept)
        walkers.table[:, w.INDEX] = np.arange(len(walkers))
    batch.racing = batch.racing[groups]
