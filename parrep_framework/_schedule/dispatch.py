"""Cuts one piece of work into jobs of a few walkers each, and takes their results back in."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.algorithm import place_of, steps_within
from parrep_framework._driver.model import Model
from parrep_framework._driver.work import DECORRELATION, DEPHASING, PARALLEL_STEP, Step, Work
from parrep_framework._engine.base import Outcome
from parrep_framework._errors import SimulationError
from parrep_framework._schedule.pace import Pace
from parrep_framework._schedule.pool import Pool
from parrep_framework._walkers import ACTIVE, FAILED, FOLLOW, NEVER, RESTART, STOP, Walkers

RowNumbers = NDArray[np.intp]
VECTOR = 8
"""Compiled walkers that do not fill a vector take several times as long."""
_OVERRUN = 1.5
"""A job returns after this many times its planned seconds, so that a slow worker does less."""


@attrs.frozen
class WalkersJob:
    work: Work
    seconds: float

    def run(self, model: Model) -> tuple[Walkers, Outcome]:
        walkers, engine = self.work.walkers, model.engine_for(self.work.observed)
        outcome = engine.advance(walkers, self.work.rules, self.seconds)
        return walkers, model.sorted_out(outcome, self.work.rules)


class Dispatch:
    """Jobs hold copies. The work keeps each walker as it was until its job is back, so it can be
    stored at any moment, and a job that is lost or given up costs only its time."""

    def __init__(self, model: Model, pool: Pool, pace: Pace, work: Work, step: Step) -> None:
        self._model, self._pool, self._pace, self.work, self._step = model, pool, pace, work, step
        self.target = self.sweep = 0
        """For replicas: the place that they may run to, and its last rise."""
        self.ends_at_first_exit = step == PARALLEL_STEP and work.rules.on_exit == STOP
        """Whether places after an exit that has been seen are left undone."""
        self.is_abandoned = False
        self._jobs, self._steps, self._out = 1, 0, 0
        # By the walkers' index, which outlasts a dropping of rows.
        self._is_away, self._has_stopped = np.zeros((2, int(work.walkers.index[-1]) + 1), bool)

    def plan(self, steps: int) -> None:
        """So many steps are expected to be added to the work."""
        pool, walkers = self._pool, len(self.work.walkers)
        jobs = pool.jobs_a_sweep
        if self._step != PARALLEL_STEP and (best := self._pace.jobs_for(steps)) < jobs:
            jobs = min(best, pool.count)
        self._jobs, self._steps = min(jobs, walkers), steps

    @property
    def is_done(self) -> bool:
        return not self._out and not len(self._waiting())

    @property
    def is_idle(self) -> bool:
        return not self._out

    @property
    def is_all_away(self) -> bool:
        return bool(self._is_away[self.work.walkers.index].all())

    def hand_out(self) -> None:
        """Send jobs while the pool has room. The walkers that lag go first."""
        pool, walkers = self._pool, self.work.walkers
        if (room := pool.capacity - pool.out) <= 0 or not len(rows := self._waiting()):
            return
        rows = rows[walkers.clock[rows].argsort(kind="stable")]
        size = self._job_size(len(rows))
        seconds = self._job_seconds(size)
        for share in itertools.islice(self._shares(rows, size), room):
            part = walkers[np.sort(share)]
            self._is_away[part.index], self._out = True, self._out + 1
            job = WalkersJob(Work(part, self.work.rules, observed=self.work.observed), seconds)
            pool.send(job, functools.partial(self._take_back, part.index.copy()))

    def _job_size(self, waiting: int) -> int:
        """In walkers: as planned, but no worker is left idle and no vector or batch half full."""
        pool, engine, walkers = self._pool, self._model.engine, len(self.work.walkers)
        size = -(-walkers // self._jobs)
        if self._step == PARALLEL_STEP and not pool.has_barriers:
            # With fewer jobs than planned the pool has room, which goes to work that is not due.
            size = max(1, walkers // self._jobs)
        if (idle := min(pool.count - pool.out, self._jobs - self._out)) > 0:
            size = min(size, -(-waiting // idle))
        unit = engine.batch_size or (VECTOR if engine.way == "lanes" and size > VECTOR else 1)
        return -(-size // unit) * unit

    def _job_seconds(self, size: int) -> float:
        jobs = -(-len(self.work.walkers) // size) if self._model.engine.batch_size else self._jobs
        planned = _OVERRUN * self._steps * self._pace.step_seconds / jobs
        longest = _OVERRUN * self._pool.longest_job
        return min(longest, max(planned or longest, 0.02, 10 * self._pace.message_seconds))

    def _shares(self, rows: RowNumbers, size: int) -> Iterator[RowNumbers]:
        if not self._model.engine.batch_size:
            return (rows[first : first + size] for first in range(0, len(rows), size))
        # Neighbours have different rows in a batch, and so fill it.
        blocks = self.work.walkers.index[rows] // size
        return (rows[blocks == block] for block in dict.fromkeys(blocks.tolist()))

    def _waiting(self) -> RowNumbers:
        walkers, status = self.work.walkers, self.work.walkers.status
        self._stop_at_first_exits()
        waiting = walkers.clock < walkers.limit
        if not self.ends_at_first_exit:  # replacements are made ahead of need
            waiting |= (walkers.to_survive > 0) | (status == RESTART)
        waiting &= (status == ACTIVE) | (status == RESTART)
        if self._step == DEPHASING and (failed := status == FAILED).any():
            # One failure fails its group, and those after it are not even counted.
            waiting &= ~failed.reshape(-1, self._model.replicas).cumsum(axis=1, dtype=bool).ravel()
        return np.flatnonzero(waiting & ~(self._is_away | self._has_stopped)[walkers.index])

    def _stop_at_first_exits(self) -> None:
        if not (self.ends_at_first_exit and self.work.exits):
            return
        model, walkers, exits = self._model, self.work.walkers, Walkers.join(self.work.exits)
        ends = np.full(len(self._is_away) // model.replicas, NEVER)
        np.minimum.at(ends, exits.index // model.replicas, place_of(model, exits))
        within = steps_within(model, ends[walkers.index[:: model.replicas] // model.replicas, None])
        walkers.limit = np.minimum(walkers.limit, within.ravel())

    def _take_back(
        self, index: NDArray[np.int64], result: tuple[Walkers, Outcome], seconds: float
    ) -> None:
        (part, outcome), walkers = result, self.work.walkers
        self._pace.note_steps(
            outcome.steps, seconds, outcome.jumps, typical=len(walkers) >= self._model.replicas
        )
        if self.is_abandoned:
            return
        self._is_away[index], self._out = False, self._out - 1
        self._has_stopped[index] = outcome.done and self.work.rules.on_exit == FOLLOW
        rows, exits = index, outcome.exits
        if len(walkers) < len(self._is_away):  # groups have been dropped
            kept = np.isin(index, walkers.index)
            rows, part = walkers.index.searchsorted(index[kept]), part[kept]
            exits = [found[np.isin(found.index, part.index)] for found in exits]
        part.limit = walkers.limit[rows]
        walkers[rows] = part
        self.work.exits += [found for found in exits if len(found)]
        self.work.samples += outcome.samples
        self._stop_at_first_exits()  # before the driver takes them
        raise_any_fault(self._model, outcome, self._step)


def raise_any_fault(model: Model, outcome: Outcome, step: Step) -> None:
    if (fault := outcome.fault) is None:
        return
    if step == DECORRELATION:
        who = "the reference walker"
    else:
        who = (
            "a replica" if fault.walker is None else f"replica {fault.walker % model.replicas + 1}"
        )
    where = DEPHASING if fault.dephasing else step
    raise SimulationError(f"In {where}, {who} {fault.message}") from fault.error
