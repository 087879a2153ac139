"""Independent first exits, in batches that may end in any order but are recorded in their own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import attrs
import numpy as np

from parrep_framework._driver import streams
from parrep_framework._driver.exit_batch import BatchProgress, Course, ExitBatch, RaceSchedule
from parrep_framework._driver.model import Model
from parrep_framework._driver.records import Records
from parrep_framework._driver.states import States, StateTable
from parrep_framework._driver.task import SamplerProgress
from parrep_framework._driver.work import DECORRELATION
from parrep_framework._walkers import NEVER


class BatchSchedule(RaceSchedule, Protocol):
    def batch_size(self, exits: ExitsDriver) -> int: ...

    def advance_batches(self, exits: ExitsDriver) -> None:
        """Bring the first batch nearer to its end. Others may be added and advanced too."""
        ...


@attrs.define(eq=False)
class ExitsProgress:
    states: StateTable = attrs.Factory(StateTable)
    sampler: SamplerProgress = attrs.Factory(lambda: SamplerProgress(0))
    """Of the search for t_corr."""
    batches: list[BatchProgress] = attrs.Factory(list)
    recorded: int = 0
    failures: int = 0
    next_review: int = 8
    """The sample before which an automatic t_corr may next change."""
    lowered: int | None = None
    """A t_corr that waits for that review, being shorter than some references have run."""


class ExitsDriver:
    def __init__(
        self,
        model: Model,
        schedule: BatchSchedule,
        progress: ExitsProgress,
        samples: int,
        max_steps: int,
    ) -> None:
        self.model, self.schedule, self.progress = model, schedule, progress
        self._samples, self._max_steps = samples, max_steps
        self.states = States(model, progress.states)
        start = model.at_start(streams.streams(model.seed, streams.REFERENCE, 0, 0, 1))
        self.state = self.states.number(start)[0]
        self.states.stop_at(self.state)  # which decides a t_corr that was given

    @property
    def delivered(self) -> int:
        return self.progress.recorded

    @property
    def course(self) -> Course:
        label = self.progress.states.labels[self.state]
        return Course(label, self.states.stop_at(self.state), self._max_steps)

    @property
    def is_decided(self) -> bool:
        """Whether t_corr is known, so that batches no longer depend on those before them."""
        return self.state in self.progress.states.t_corr

    @property
    def unbegun(self) -> int:
        """The samples that may be given to new batches now."""
        progress = self.progress
        end = min(self._samples, progress.next_review) if self.model.tuned else self._samples
        return end - progress.recorded - sum(batch.count for batch in progress.batches)

    def add_batch(self, size: int) -> BatchProgress:
        batches = self.progress.batches
        first = batches[-1].first + batches[-1].count if batches else self.progress.recorded
        batches.append(BatchProgress(first, min(size, self.unbegun)))
        return batches[-1]

    def records(self) -> Iterator[Records]:
        progress = self.progress
        while progress.recorded < self._samples:
            if progress.batches and progress.batches[0].step is None:
                yield self._record(progress.batches[0])
            else:
                if self.model.tuned and progress.recorded == progress.next_review:
                    self._review()
                if self.is_decided:
                    self.schedule.advance_batches(self)
                else:
                    self._look_for_t_corr()
            self.schedule.pause()

    def _look_for_t_corr(self) -> None:
        """Ask whether the first sample to stay so long has relaxed, or else finish its batch."""
        model, progress, course = self.model, self.progress, self.course
        if not progress.batches:
            self.add_batch(self.schedule.batch_size(self))
        batch = ExitBatch(model, self.schedule, progress.batches[0], course)
        may_relax = batch.next_step() == DECORRELATION and course.t_corr < course.max_steps
        if not may_relax or not len(survivors := batch.survivors(course.t_corr)):
            return batch.finish()
        position = model.engine.decode(survivors.positions[:1])[0] if model.tuned else model.start
        self.states.check_relaxation(self.schedule, self.state, progress.sampler, position)
        if (t_corr := self.states.stop_at(self.state)) < course.t_corr:
            progress.lowered = t_corr
            self.states.decide(self.state, NEVER)
        return None

    def _review(self) -> None:
        progress = self.progress
        self.states.review()
        if progress.lowered is not None:
            self.states.decide(self.state, progress.lowered)
        progress.next_review, progress.lowered = 4 * progress.next_review, None

    def _record(self, batch: BatchProgress) -> Records:
        progress, rows = self.progress, batch.rows
        assert rows is not None
        assert batch.references is not None
        left, references = rows.state == 0, batch.references.walkers
        entered = self.states.number(references[left]) if left.any() else []
        if self.model.tuned:
            own = rows[left | (rows.parallel > 0)]
            own.state = self.state
            progress.states.tuning.note(self.model, own)
        rows.state[left] = progress.states.renumber(np.array(entered, dtype=np.int64))
        del progress.batches[0]
        progress.recorded += len(rows)
        progress.failures += batch.failures
        positions = self.model.engine.column(references.positions)
        return Records(rows.table, positions, np.zeros((len(rows), 0)))
