"""Independent first exits. Whole batches go to the workers, or else one batch's replicas do."""

from __future__ import annotations

import contextlib
import time

import attrs
import numpy as np

from parrep_framework._driver import records as r
from parrep_framework._driver.crew import Crew
from parrep_framework._driver.exit_batch import (
    DECORRELATING,
    DONE,
    Course,
    ExitBatch,
    finish,
    follow,
)
from parrep_framework._driver.model import Model
from parrep_framework._driver.records import Records
from parrep_framework._driver.states import States, StateTable
from parrep_framework._driver.task import Scratch
from parrep_framework._engine.base import Fault
from parrep_framework._engine.walkers import NEVER

_MOST_WALKERS = 2**16
"""In one batch. Fewer spend more time in Python, and more no longer fit in the cache."""
_MOST_WORDS = 2**22
_BATCHES_PER_WORKER = 6


@attrs.define(eq=False)
class ExitsProgress:
    states: StateTable = attrs.Factory(StateTable)
    scratch: Scratch = attrs.Factory(lambda: Scratch(0))
    """Of the search for t_corr."""
    batches: list[ExitBatch] = attrs.Factory(list)
    recorded: int = 0
    failures: int = 0
    next_review: int = 8
    """The sample before which an automatic t_corr may next change."""
    lowered: int | None = None
    """A t_corr that waits for that review, being shorter than some references have run."""


class _TimeIsUp(Exception):
    pass


@attrs.define
class _BatchJob:
    batch: ExitBatch | tuple[int, int]
    """Or the first sample and the size of one to create, which is then not sent."""
    course: Course
    seconds: float
    step_seconds: float

    def run(self, model: Model) -> tuple[ExitBatch, int, Fault | None]:
        deadline = time.perf_counter() + self.seconds

        def tick() -> None:
            if time.perf_counter() > deadline:
                raise _TimeIsUp

        batch = (
            ExitBatch.at_start(model, *self.batch) if isinstance(self.batch, tuple) else self.batch
        )
        crew = Crew(model, tick, self.seconds / 4)
        crew.step_seconds = self.step_seconds
        try:
            with contextlib.suppress(_TimeIsUp):
                finish(crew, batch, self.course)
        except Exception as error:
            return batch, crew.kernel_steps, Fault("", error=error, cause=error.__cause__)
        return batch, crew.kernel_steps, None


class ExitsDriver:
    def __init__(self, crew: Crew, progress: ExitsProgress, samples: int, max_steps: int) -> None:
        self.crew, self.model, self.progress = crew, crew.model, progress
        self.samples, self.max_steps = samples, max_steps
        self.states = States(crew, progress.states)
        start = ExitBatch.at_start(self.model, 0, 1).references
        self.state = self.states.number(start)[0]
        words = max(1, np.size(start.positions)) * self.model.replicas
        self._largest = max(1, min(_MOST_WALKERS // self.model.replicas, _MOST_WORDS // words))
        # Enough to fill the lanes.
        self._smallest = 1 if self.model.engine.way == "step" else max(1, 64 // self.model.replicas)
        self._size = self._smallest
        self._seen = self._raced = self._parallel_time = 0
        self._busy_before = crew.busy_seconds

    @property
    def position(self) -> int:
        return self.progress.recorded

    def advance(self) -> Records | bool:
        """Do a bounded piece of work. Gives the samples that it finished, or whether to go on."""
        batches = self.progress.batches
        if batches and batches[0].stage == DONE:
            return self._finished()
        if self.progress.recorded == self.samples:
            return False
        if self.model.tuned and self.progress.recorded == self.progress.next_review:
            self._review()
        t_corr = self.states.stop_at(self.state)
        typical = self._parallel_time / max(1, self._raced)
        course = Course(self.progress.states.labels[self.state], t_corr, self.max_steps, typical)
        decided = self.state in self.progress.states.t_corr
        if decided and self._farm_out(course):
            return True
        if not batches:
            batches.append(ExitBatch.at_start(self.model, *self._new_batches(1)[0]))
        if not decided and batches[0].stage == DECORRELATING and t_corr < self.max_steps:
            follow(self.crew, batches[0], t_corr)
            if len(batches[0].inside):
                self._check_relaxation(batches[0], t_corr)
                return True
        finish(self.crew, batches[0], course)
        return True

    def _check_relaxation(self, batch: ExitBatch, stay: int) -> None:
        model, progress = self.model, self.progress
        survivor = model.engine.decode(batch.references.positions[batch.inside[:1]])[0]
        self.states.check_relaxation(
            self.state, progress.scratch, survivor if model.tuned else model.start
        )
        if (t_corr := self.states.stop_at(self.state)) < stay:
            progress.lowered = t_corr
            self.states.decide(self.state, NEVER)

    def _review(self) -> None:
        progress = self.progress
        self.states.review()
        if progress.lowered is not None:
            self.states.decide(self.state, progress.lowered)
        progress.next_review, progress.lowered = 4 * progress.next_review, None

    def _new_batches(self, count: int) -> list[tuple[int, int]]:
        end = min(self.samples, self.progress.next_review) if self.model.tuned else self.samples
        first = self.progress.recorded + sum(len(batch.table) for batch in self.progress.batches)
        size = min(self._size, max(1, -(-(end - first) // max(1, count))))
        firsts = range(first, end, size)[: max(0, count)]
        return [(begin, min(size, end - begin)) for begin in firsts]

    def _farm_out(self, course: Course) -> bool:
        crew, batches = self.crew, self.progress.batches
        seconds = (crew.busy_seconds - self._busy_before) / max(1, self._seen) * self._size
        if not self._seen or not crew.is_worth_spreading(seconds * _BATCHES_PER_WORKER):
            return False
        each = int(np.clip(crew.slice_seconds / (seconds + 1e-9), 1, _BATCHES_PER_WORKER))
        open_rows = [row for row, batch in enumerate(batches) if batch.stage != DONE]
        room = 8 * _BATCHES_PER_WORKER * crew.workers - len(batches)
        new = self._new_batches(min(room, each * crew.workers - len(open_rows)))
        if len(open_rows) + len(new) < crew.workers:
            return False
        todo: list[ExitBatch | tuple[int, int]] = [*(batches[row] for row in open_rows), *new]
        slot = crew.slice_seconds * min(1.0, 2 * crew.workers / len(todo))
        busy = crew.busy_seconds
        results = crew.run(
            [_BatchJob(item, course, slot, crew.step_seconds) for item in todo], spread=True
        )
        for row, (batch, _, _) in zip(open_rows, results, strict=False):
            batches[row] = batch
        batches += [batch for batch, _, _ in results[len(open_rows) :]]
        steps = sum(taken for _, taken, _ in results)
        crew.kernel_steps += steps
        crew.measure(steps, crew.busy_seconds - busy)
        for _, _, fault in results:
            if fault is not None:
                raise fault.error from fault.cause
        return True

    def _finished(self) -> Records:
        progress, batch = self.progress, self.progress.batches[0]
        left, table = batch.table[:, r.STATE] == 0, batch.table
        if self.model.tuned:
            own = table[left | (table[:, r.PARALLEL] > 0)]
            own[:, r.STATE] = self.state
            progress.states.tuning.note(self.model, own)
        entered = self.states.number(batch.references[left]) if left.any() else []
        table[left, r.STATE] = progress.states.renumber(np.array(entered, dtype=np.int64))
        del progress.batches[0]
        progress.recorded += len(table)
        progress.failures += batch.failures

        self._seen += len(table)
        self._raced += int(np.count_nonzero(table[:, r.PARALLEL]))
        self._parallel_time += int(table[:, r.PARALLEL].sum(dtype=np.float64))
        seconds = (self.crew.busy_seconds - self._busy_before) / self._seen
        fitting = int(self.crew.slice_seconds / _BATCHES_PER_WORKER / (seconds + 1e-9))
        self._size = max(self._smallest, min(fitting, 4 * self._seen, self._largest))
        positions = self.model.engine.column(batch.references.positions)
        return Records(table, positions, np.zeros((len(table), 0)))
