"""The books of a batch of independent samples that advance together, each to its first exit."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Protocol

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import algorithm, streams
from parrep_framework._driver.first_time import Automatic
from parrep_framework._driver.model import Model
from parrep_framework._driver.records import Rows
from parrep_framework._driver.replicas import Sampling, keep_groups, place_replicas
from parrep_framework._driver.task import SamplerProgress, Task
from parrep_framework._driver.work import (
    DECORRELATION,
    DEPHASING,
    PARALLEL_STEP,
    Schedule,
    Step,
    Work,
)
from parrep_framework._sampling import Dephasing
from parrep_framework._walkers import LEFT, STOP, Rules, Walkers


class RaceSchedule(Schedule, Protocol):
    def race(self, replicas: Work, reached: int, horizon: int) -> None:
        """Run replicas on from the place that all have `reached`. None need pass `horizon`."""
        ...


@attrs.define(eq=False)
class BatchProgress:
    first: int
    """The number of its first sample."""
    count: int
    step: Step | None = DECORRELATION
    direct: bool = False
    """Whether the samples whose dephasing failed are being simulated directly."""
    references: Work | None = None
    """One for each sample, once the batch has begun. On an exit it takes the position and state."""
    rows: Rows | None = None
    """With the state 0 after an exit, and -1 before."""
    answers: list[Dephasing[Any] | None] = attrs.Factory(list)
    sampler: SamplerProgress | None = None
    replicas: Work | None = None
    racing: NDArray[np.intp] = attrs.Factory(lambda: np.zeros(0, dtype=np.intp))
    """The sample of each group of replicas, by the groups' first numbers."""
    reached: int = 0
    failures: int = 0


@attrs.frozen
class Course:
    """What all samples share."""

    state: Hashable
    t_corr: int
    max_steps: int


class ExitBatch:
    def __init__(
        self, model: Model, schedule: RaceSchedule, progress: BatchProgress, course: Course
    ) -> None:
        self._model, self._schedule, self._progress = model, schedule, progress
        self._course = course
        if progress.references is None or progress.rows is None:
            own = streams.streams(model.seed, streams.REFERENCE, 0, progress.first, progress.count)
            progress.references = Work(model.at_start(own), Rules(STOP))
            progress.rows = Rows.zeros(progress.count)
            progress.rows.state = -1
        self._references, self._rows = progress.references, progress.rows

    def finish(self) -> None:
        list(algorithm.run(self, self._schedule))

    def next_step(self) -> Step | None:
        return self._progress.step

    def survivors(self, stay: int) -> Walkers:
        """The references that stay so long."""
        while not self._evolve_references(stay):
            self._schedule.pause()
        return self._references.walkers[self._inside]

    @property
    def _inside(self) -> NDArray[np.intp]:
        return np.flatnonzero(self._rows.state < 0)

    def decorrelate(self) -> None:
        progress, course = self._progress, self._course
        is_last = progress.direct or course.t_corr >= course.max_steps
        if self._evolve_references(course.max_steps if is_last else course.t_corr):
            progress.step = None if is_last or not len(self._inside) else DEPHASING

    def _evolve_references(self, until: int) -> bool:
        have_stopped, exits = algorithm.decorrelate(self._schedule, self._references, until)
        self._rows.decorrelation = self._references.walkers.clock
        if exits is not None:
            self._note_exits(exits.index, exits)
        return have_stopped

    def _note_exits(self, samples: NDArray[Any], exits: Walkers) -> None:
        references, self._rows.state[samples] = self._references.walkers, 0
        references.positions[samples], references.states[samples] = exits.positions, exits.states

    def dephase(self) -> None:
        progress = self._progress
        if progress.replicas is None:
            self._ask_sampler()
        if progress.replicas is None:
            return self._go_on_directly()
        succeeded, steps = algorithm.dephase(self._model, self._schedule, progress.replicas)
        is_first_try = not self._rows.dephasing[progress.racing].any()
        self._rows.dephasing[progress.racing] += steps
        if is_first_try and not succeeded.all() and isinstance(self._model.sampler, Automatic):
            return self._try_from_the_start(progress.replicas, succeeded)
        self._references.walkers.status[progress.racing[succeeded]] = LEFT  # the replicas take over
        progress.failures += int(np.count_nonzero(~succeeded))
        progress.step = PARALLEL_STEP
        return self._keep(progress.replicas, succeeded)

    def _ask_sampler(self) -> None:
        model, progress, course, inside = self._model, self._progress, self._course, self._inside
        references, sampling = self._references.walkers, Sampling(model)
        todo = inside[len(progress.answers) :]
        positions = model.engine.decode(references.positions[todo])
        for sample, x in zip(todo.tolist(), positions, strict=True):
            # Task 0 is the one that finds t_corr.
            sampler = progress.sampler or SamplerProgress(1 + progress.first + sample)
            progress.sampler = sampler
            task = Task(model, self._schedule, sampler, course.state, x, course.t_corr)
            progress.answers.append(sampling.ask(task))
            if sampler.effort:
                self._rows.dephasing[sample] = sampler.new_steps()
            progress.sampler = None
            self._schedule.pause()

        answers = [answer for answer in progress.answers if answer is not None]
        progress.racing = inside[[answer is not None for answer in progress.answers]]
        progress.failures, progress.answers = len(inside) - len(answers), []
        if answers:
            progress.replicas = self._place(answers, attempt=0)

    def _try_from_the_start(self, replicas: Work, succeeded: NDArray[np.bool_]) -> None:
        """Dephasing fails where a reference is bound to leave soon. Letting it do so would count
        such positions twice, since the other samples' replicas can be there too."""
        answer = Dephasing([self._model.start], self._course.t_corr)
        self._progress.replicas = fresh = self._place([answer] * len(succeeded), attempt=1)
        kept = succeeded.repeat(self._model.replicas)
        fresh.walkers[kept] = replicas.walkers[kept]

    def _place(self, answers: list[Dephasing[Any]], attempt: int) -> Work:
        model, progress = self._model, self._progress
        first, count = progress.first * model.replicas, progress.count * model.replicas
        own = streams.streams(model.seed, streams.REPLICA, attempt, first, count)
        own = own.reshape(progress.count, -1)[progress.racing].reshape(-1, 4)
        state = self._references.walkers.states[progress.racing[:1]]
        return place_replicas(model, answers, state, own, STOP)

    def parallel_step(self) -> None:
        model, progress, rows = self._model, self._progress, self._rows
        replicas, remaining = progress.replicas, self._course.max_steps - self._course.t_corr
        assert replicas is not None
        horizon = algorithm.last_place(model, remaining)
        self._schedule.race(replicas, progress.reached, horizon)
        reached, winners = algorithm.parallel_step(model, replicas)
        samples = progress.racing[replicas.walkers.index[:: model.replicas] // model.replicas]
        rows.parallel[samples], going_on = np.minimum(reached, remaining), reached < horizon
        if winners is not None:
            won = algorithm.credit(model, winners, 0)
            ended = progress.racing[winners.exits.index // model.replicas]
            going_on[samples.searchsorted(ended)] = False
            rows.parallel[ended] = np.minimum(won.parallel, remaining)
            in_time = np.flatnonzero(won.parallel <= remaining)
            won, ended = won[in_time], ended[in_time]
            rows.winner[ended], rows.periods[ended] = won.winner, won.periods
            rows.age[ended] = won.age
            self._note_exits(ended, winners.exits[in_time])
        progress.reached = int(reached[going_on].min(initial=horizon))
        self._keep(replicas, going_on)

    def _keep(self, replicas: Work, groups: NDArray[np.bool_]) -> None:
        if not groups.any():
            self._go_on_directly()
        elif not groups.all():
            keep_groups(self._model, replicas, groups)

    def _go_on_directly(self) -> None:
        progress = self._progress
        progress.replicas, progress.direct = None, True
        progress.step = DECORRELATION if progress.failures else None
