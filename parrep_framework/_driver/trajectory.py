"""The books of one long trajectory: its clock, its current visit, and the visits that it ends."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import algorithm, streams
from parrep_framework._driver.first_time import Automatic
from parrep_framework._driver.guard import Guard
from parrep_framework._driver.model import Model
from parrep_framework._driver.records import Records, Rows
from parrep_framework._driver.replicas import Sampling
from parrep_framework._driver.splicing import splice
from parrep_framework._driver.states import States, StateTable
from parrep_framework._driver.stay_sums import StaySums
from parrep_framework._driver.supplies import Supplies
from parrep_framework._driver.supply import Supply
from parrep_framework._driver.work import (
    DECORRELATION,
    DEPHASING,
    PARALLEL_STEP,
    Schedule,
    Step,
    Work,
    finish,
)
from parrep_framework._walkers import ACTIVE, NEVER, STOP, Rules, Walkers

_MOST_FAILURES = 3
"""After this many failures of dephasing in a row, a state is simulated directly."""
_TO_EXIT = Rules(STOP)


class SupplySchedule(Schedule, Protocol):
    def fill(self, trajectory: TrajectoryDriver) -> None:
        """Bring the current state's next exit nearer to being ready."""
        ...


@attrs.define(eq=False)
class CurrentVisit:
    state: int = 0
    began: int = 0
    dephasing: int = 0
    """The steps spent on that."""
    parallel: int = 0
    """The time that it has had from supplies that were exhausted without an exit."""
    direct: bool = False
    """Whether it is simulated directly to its end, as when dephasing has failed."""
    checked: bool = False
    """Whether it is known to be fit for the parallel step."""


@attrs.define(eq=False)
class TrajectoryProgress:
    reference: Walkers
    visit: CurrentVisit = attrs.Factory(CurrentVisit)
    states: StateTable = attrs.Factory(StateTable)
    supplies: Supplies = attrs.Factory(Supplies)
    guard: Guard = attrs.Factory(Guard)
    failures: int = 0
    failures_in_a_row: dict[int, int] = attrs.Factory(dict)

    @classmethod
    def at_start(cls, model: Model) -> TrajectoryProgress:
        reference = model.at_start(streams.streams(model.seed, streams.REFERENCE, 0, 0, 1))
        if model.histograms:
            model.histograms.start(reference, 0)
        return cls(reference)


class TrajectoryDriver:
    def __init__(
        self,
        model: Model,
        schedule: SupplySchedule,
        progress: TrajectoryProgress,
        steps: int,
        until: Callable[[Any], bool] | None,
    ) -> None:
        self.model, self.schedule, self.progress, self._last = model, schedule, progress, steps - 1
        self.states, self._sampling = States(model, progress.states, until), Sampling(model)
        progress.visit.state = self.states.number(progress.reference)[0]
        self.has_ended, self._next_count = False, 0

    def records(self) -> Iterator[Records]:
        yield from algorithm.run(self, self.schedule)
        self.has_ended = True

    @property
    def stay(self) -> int:
        return int(self.progress.reference.stay[0])

    @property
    def steps(self) -> int:
        return self._last + 1

    @property
    def remaining(self) -> int:
        """The steps from the reference's time, or from that at which its replicas took over."""
        visit = self.progress.visit
        return self._last - visit.began - self.stay - visit.parallel

    @property
    def delivered(self) -> int:
        """The paper's T_sim, for showing progress."""
        return min(self._last, self._last - self.remaining + self._time_from_supply()) + 1

    def next_step(self) -> Step | None:
        visit, remaining = self.progress.visit, self.remaining
        if self.model.histograms and self.delivered > self._next_count:
            self.count_samples(at_once=False)
        if remaining == 0 or self.states.is_goal(visit.state):
            return None
        if visit.direct or not visit.checked:
            return DECORRELATION
        supply = self.progress.supplies.kept.get(visit.state)
        if supply is None or not supply.dephased:
            return DEPHASING
        return None if supply.outlasts(self.model, remaining) else PARALLEL_STEP

    def decorrelate(self) -> Records | None:
        visit = self.progress.visit
        if visit.direct or self.stay < self.states.stop_at(visit.state):
            return self._evolve_reference()
        if visit.state in self.progress.states.t_corr:
            self._check_visit()
        else:
            self._check_relaxation()
        return None

    def _evolve_reference(self) -> Records | None:
        progress, visit = self.progress, self.progress.visit
        reference = progress.reference.copy()  # so that an error leaves no exit unrecorded
        work = Work(reference, _TO_EXIT if visit.direct else self.states.rules_in(visit.state))
        until = int(reference.clock[0]) + self.remaining
        _, exits = algorithm.decorrelate(self.schedule, work, until)
        progress.supplies.counts.pending += work.samples
        if exits is None:
            progress.reference = reference
            return None
        entered = self.states.number(exits)
        records = Records.blank(self.model.engine.column(exits.positions), exits.sums.shape[1])
        records.state, records.decorrelation = [visit.state, *entered[:-1]], exits.stay
        records.sums[:, : exits.sums.shape[1]] = exits.sums
        if visit.direct:
            reference.states[:], reference.sums[:], reference.status = exits.states, 0.0, ACTIVE
        return self._end_visits(records, reference, entered[-1])

    def _check_relaxation(self) -> None:
        """While t_corr is undecided: is the reference's stay long enough?"""
        model, progress, visit = self.model, self.progress, self.progress.visit
        sampler = progress.supplies.sampler(model, visit.state)
        position = model.engine.decode(progress.reference.positions)[0]
        relaxed = self.states.check_relaxation(self.schedule, visit.state, sampler, position)
        visit.dephasing += sampler.new_steps()
        goes_on_to_dephase = model.timer is model.sampler or isinstance(model.sampler, Automatic)
        if relaxed and not goes_on_to_dephase:
            del progress.supplies.samplers[visit.state]
        if self.stay > self.states.stop_at(visit.state):  # it was lowered
            visit.direct = True
            for supply in progress.supplies.kept.values():
                supply.retired = True

    def _check_visit(self) -> None:
        """See that t_corr is still long enough, and that the kept replicas fit this visit."""
        progress, state, tuning = self.progress, self.progress.visit.state, self.states.table.tuning
        if self.model.tuned and tuning.exits >= tuning.next_review:
            for raised in self.states.review(fixed=progress.guard.split):
                progress.supplies.retire(raised)
        if (supply := progress.supplies.kept.get(state)) and not supply.retired:
            progress.guard.check(self.schedule, self.states, supply, state, progress.reference)
        if supply and supply.retired:
            progress.supplies.discard(self.model, self.schedule, state)
        progress.visit.checked = self.stay == self.states.stop_at(state)

    def dephase(self) -> None:
        progress, model, visit = self.progress, self.model, self.progress.visit
        supplies, state = progress.supplies, visit.state
        if state not in supplies.kept:
            label = progress.states.labels[state]
            recycle = model.recycle and state not in progress.guard.split
            visit.dephasing += supplies.make(
                self._sampling,
                self.schedule,
                state,
                label,
                progress.reference,
                recycle,
                visit.began,
            )
        if supply := supplies.kept.get(state):
            succeeded, steps = algorithm.dephase(model, self.schedule, supply.replicas)
            visit.dephasing, supply.dephased = visit.dephasing + int(steps[0]), bool(succeeded[0])
        if supply is None or not supply.dephased:
            return self._give_up()
        supplies.origins[state] = progress.reference.positions.copy()
        supplies.made[state] = supplies.made.get(state, 0) + 1
        progress.failures_in_a_row.pop(state, None)
        if model.guarded and supply.recycles:
            progress.guard.watch(self.states, supply)
        return None

    def _give_up(self) -> None:
        progress, state = self.progress, self.progress.visit.state
        progress.supplies.kept.pop(state, None)
        progress.visit.direct = True
        progress.failures += 1
        progress.failures_in_a_row[state] = progress.failures_in_a_row.get(state, 0) + 1
        if progress.failures_in_a_row[state] == _MOST_FAILURES:
            self.states.decide(state, NEVER)

    def parallel_step(self) -> Records | None:
        visit, supplies = self.progress.visit, self.progress.supplies
        supply = supplies.kept[visit.state]
        if supply.ready:
            return self._use_exits(supply)
        time = supply.known_time
        if supply.exhausted and not supply.found:
            supplies.discard(self.model, self.schedule, visit.state, time)
            visit.parallel += time
        else:
            supply.forget_before(supply.cursor + time)
            self.schedule.fill(self)
        return None

    def _use_exits(self, supply: Supply) -> Records:
        progress, visit, table = self.progress, self.progress.visit, self.progress.states
        kept, sums = progress.supplies.kept, self.model.engine.sums_so_far(progress.reference)[0]
        if not supply.recycles:
            sums = sums + self._sum_whole_visit(supply)
            del kept[visit.state]
        time = self._last - visit.began - visit.parallel
        exits = table.tuning.next_review - table.tuning.exits if self.model.tuned else NEVER
        spliced = splice(self.states, kept, supply, visit.state, time, exits, sums)
        if self.model.histograms and not supply.recycles:
            progress.supplies.counts.pending += supply.take_samples(self.model, 0)
        return self._end_visits(*spliced)

    def _sum_whole_visit(self, supply: Supply) -> NDArray[np.float64]:
        """Replicas that serve one visit have one origin, so their stays are not independent."""
        if not (count := self.model.engine.sum_count):
            return np.zeros(0)
        place, winner = int(supply.ready[0].places[0]), supply.ready[0].records.sums[0, count:]
        others = supply.unfinished_stays(self.model, self.schedule, place, place)
        total: NDArray[np.float64] = winner + others.sums.sum(axis=0)
        winner[:] = np.nan
        return total

    def _end_visits(self, records: Records, reference: Walkers, state: int) -> Records:
        """Advance the clock past the current visit and those after it in `records`."""
        progress, visit = self.progress, self.progress.visit
        records = Records(records.table.copy(), records.positions, records.sums)
        records.dephasing[0] += visit.dephasing
        records.parallel[0] += visit.parallel
        if self.model.tuned:
            progress.states.tuning.note(self.model, Rows(records.table.copy()))
        records.state = progress.states.renumber(records.state)
        progress.visit = CurrentVisit(state, visit.began + int(records.durations.sum()))
        progress.reference = reference
        return records

    def _time_from_supply(self) -> int:
        visit, supply = self.progress.visit, None
        if self.progress.states.t_corr.get(visit.state) == self.stay and not visit.direct:
            supply = self.progress.supplies.kept.get(visit.state)
        return min(self.remaining, supply.known_time) if supply and not supply.retired else 0

    def count_samples(self, at_once: bool) -> None:
        """Bring the histograms up to the present, so that few samples are ever held."""
        model, supplies, table = self.model, self.progress.supplies, self.progress.states
        if model.histograms is None:
            return
        for state, supply in supplies.kept.items():
            read = self._time_from_supply() if state == self.progress.visit.state else 0
            supplies.counts.pending += supply.take_samples(model, read)
        supplies.counts.merge(
            model.histograms.sizes,
            lambda states: [table.numbers[key] for key in model.engine.keys(states)],
            at_once,
        )
        self._next_count = self.delivered + self.delivered // 4

    def last_visit(self) -> tuple[Rows, NDArray[np.float64], dict[int, StaySums]]:
        """The unfinished visit's row and its reference's sums, and all unfinished stays.

        The progress keeps all that it needs for the run to be extended.
        """
        progress, visit, time = self.progress, self.progress.visit, self._time_from_supply()
        row, reference = Rows.zeros(1), progress.reference.copy()
        row.state = progress.states.order.get(visit.state, len(progress.states.order))
        row.decorrelation, row.dephasing = self.stay + (time == 0), visit.dephasing
        row.parallel, row.periods = (
            visit.parallel + time + (time > 0),
            -(-time // self.model.period),
        )
        # A sum takes in a position when the step from it is taken, so the last needs one more.
        if time == 0 and self.model.engine.sum_count:
            reference.limit = reference.clock + 1
            finish(self.schedule, Work(reference, _TO_EXIT), DECORRELATION, 1)
        totals = dict(progress.supplies.stay_sums)
        for state in progress.supplies.kept:
            read = time + 1 if state == visit.state and time else 0
            progress.supplies.add_unfinished(self.model, self.schedule, state, read, totals)
        return row, self.model.engine.sums_so_far(reference)[0], totals
