"""Algorithm 1: a long coarse-grained trajectory."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import records as r
from parrep_framework._driver import streams
from parrep_framework._driver.crew import Crew
from parrep_framework._driver.dephasing import Sampling, dephase, place_replicas
from parrep_framework._driver.first_time import Automatic
from parrep_framework._driver.guard import Guard
from parrep_framework._driver.itinerary import follow_legs
from parrep_framework._driver.lives import Lives
from parrep_framework._driver.model import Model, new_walkers
from parrep_framework._driver.records import Records
from parrep_framework._driver.states import States, StateTable
from parrep_framework._driver.tape import (
    Tape,
    plan_round,
    references_from,
    run_round,
    unfinished_lives,
)
from parrep_framework._driver.task import Scratch, Task
from parrep_framework._engine import walkers as w
from parrep_framework._engine.walkers import NEVER, Rules, Walkers

MOST_KEPT = 2**16
"""Replicas kept for later visits. Past that, the state left longest ago loses its own."""
_MOST_FAILURES = 3
"""After this many failures of dephasing in a row, a state is simulated directly."""
_STOP = Rules(w.STOP)


@attrs.define(eq=False)
class TrajectoryProgress:
    reference: Walkers
    state: int = 0
    began: int = 0
    """The time index at which the current visit began."""
    dephasing: int = 0
    parallel: int = 0
    """What the current visit has had from tapes that ended without an exit."""
    direct: bool = False
    """Whether dephasing failed in the current visit."""
    states: StateTable = attrs.Factory(StateTable)
    tapes: dict[int, Tape] = attrs.Factory(dict)
    scratch: dict[int, Scratch] = attrs.Factory(dict)
    tasks: int = 0
    tapes_made: dict[int, int] = attrs.Factory(dict)
    failures_in_a_row: dict[int, int] = attrs.Factory(dict)
    failures: int = 0
    lives: dict[int, Lives] = attrs.Factory(dict)
    """Observables summed over the unfinished lives of replicas that were thrown away."""
    origins: dict[int, NDArray[Any]] = attrs.Factory(dict)
    """Where the reference was when each state was last dephased, in the engine's form."""
    earlier: dict[int, NDArray[Any]] = attrs.Factory(dict)
    """Where a state's replicas began before its t_corr rose. The next ones start there, since one
    reference that was still near the edge would stand for the whole state."""
    guard: Guard = attrs.Factory(Guard)
    checked: bool = False
    """Whether the current visit is known to be fit for the parallel step."""

    @classmethod
    def at_start(cls, model: Model) -> TrajectoryProgress:
        engine = model.engine
        own = streams.streams(model.seed, streams.REFERENCE, 0, 0, 1)
        return cls(
            new_walkers(engine, engine.encode([model.start]), engine.state_of(model.start), own)
        )


class TrajectoryDriver:
    def __init__(
        self,
        crew: Crew,
        progress: TrajectoryProgress,
        steps: int,
        until: Callable[[Any], bool] | None,
    ) -> None:
        self.crew, self.model, self.progress = crew, crew.model, progress
        self.last = steps - 1
        """The last time index."""
        self.states = States(crew, progress.states, until)
        self._sampling = Sampling(crew.model)
        self._most_tapes = max(2, MOST_KEPT // crew.model.replicas)
        self._typical: dict[int, int] = {}
        progress.state = self.states.number(progress.reference)[0]

    @property
    def stay(self) -> int:
        return int(self.progress.reference.table[0, w.STAY])

    @property
    def remaining(self) -> int:
        """The steps from the reference's time, or that at which its state's tape was taken up."""
        return self.last - self.progress.began - self.stay - self.progress.parallel

    @property
    def position(self) -> int:
        """The paper's T_sim, for showing progress."""
        return min(self.last, self.last - self.remaining + self._read_so_far()) + 1

    def advance(self) -> Records | bool:
        """Do a bounded piece of work. Gives the visits that it finished, or whether to go on."""
        progress, state = self.progress, self.progress.state
        if self.remaining == 0 or self.states.is_goal(state):
            return False
        if progress.direct or self.stay < self.states.stop_at(state):
            return self._decorrelate()
        if state not in progress.states.t_corr:
            self._check_relaxation()
        elif not progress.checked:
            self._check_visit()
        elif state not in progress.tapes or not progress.tapes[state].dephased:
            self._dephase()
        else:
            return self._parallel_step(progress.tapes[state])
        return True

    # Decorrelation

    def _decorrelate(self) -> Records | bool:
        """Evolve the reference until t_corr transitions in a row start and end in one state."""
        progress = self.progress
        rules = _STOP if progress.direct else self.states.rules_in(progress.state)
        advanced = progress.reference.copy()
        advanced.table[0, w.LIMIT] = advanced.table[0, w.CLOCK] + self.remaining
        passed = self.crew.advance_alone(advanced, rules)
        if not passed:
            progress.reference = advanced
            return True
        exits = Walkers.join(passed)
        entered = self.states.number(exits)
        records = Records.blank(self.model.engine.column(exits.positions), exits.sums.shape[1])
        records.table[:, r.STATE] = [progress.state, *entered[:-1]]
        records.table[:, r.DECORRELATION] = exits.table[:, w.STAY]
        records.sums[:, : exits.sums.shape[1]] = exits.sums
        if progress.direct:
            advanced.states[:], advanced.sums[:] = exits.states, 0.0
            advanced.table[0, w.STATUS], progress.direct = w.ACTIVE, False
        progress.reference, progress.state = advanced, entered[-1]
        return self._finished(records)

    def _check_relaxation(self) -> None:
        progress, state = self.progress, self.progress.state
        scratch = self._scratch(state)
        relaxed = self.states.check_relaxation(state, scratch, self._reference_position())
        progress.dephasing += scratch.new_steps()
        sampler = self.model.sampler
        if relaxed and self.model.timer is not sampler and not isinstance(sampler, Automatic):
            del progress.scratch[state]
        if self.stay > self.states.stop_at(state):  # it was lowered
            progress.direct = True
            for tape in progress.tapes.values():
                tape.retired = True

    def _check_visit(self) -> None:
        """Before the parallel step: see that t_corr is long enough and the replicas are fit."""
        progress, state, tuning = self.progress, self.progress.state, self.progress.states.tuning
        if self.model.tuned and tuning.exits >= tuning.next_review:
            for raised in self.states.review(fixed=progress.guard.split):
                if old := progress.tapes.get(raised):
                    if old.watch and not old.retired:
                        progress.earlier[raised] = old.watch.anchors
                    old.retired = True
        if (tape := progress.tapes.get(state)) and not tape.retired:
            progress.guard.check(self.crew, self.states, tape, state, progress.reference)
        if tape and tape.retired:
            self._discard(state)
        progress.checked = self.stay == self.states.stop_at(state)

    # Dephasing

    def _dephase(self) -> None:
        """Prepare N replicas. The clock stands still. On failure, simulate the visit directly."""
        progress, model, state = self.progress, self.model, self.progress.state
        if state not in progress.tapes:
            while len(progress.tapes) >= self._most_tapes:
                self._discard(oldest := next(iter(progress.tapes)))
                progress.earlier.pop(oldest, None)
            scratch, label = self._scratch(state), progress.states.labels[state]
            origins = model.engine.decode(progress.earlier.get(state, progress.reference.positions))
            task = Task(self.crew, scratch, label, origins[0], self.stay)
            task.origins = origins
            answer = self._sampling.ask(task)
            progress.earlier.pop(state, None)
            progress.dephasing += scratch.new_steps()
            del progress.scratch[state]
            if answer is None:
                return self._give_up()
            own = streams.streams(model.seed, streams.REPLICA, scratch.number, 0, model.replicas)
            on_exit = w.RENEW if model.recycle and state not in progress.guard.split else w.STOP
            replicas = place_replicas(model, [answer], progress.reference.states, own, on_exit)
            progress.tapes[state] = Tape(replicas)
        succeeded, steps = dephase(self.crew, progress.tapes[state].replicas)
        progress.dephasing += int(steps[0])
        if not succeeded[0]:
            del progress.tapes[state]
            return self._give_up()
        tape = progress.tapes[state]
        tape.dephased, progress.origins[state] = True, progress.reference.positions.copy()
        if model.guarded and tape.recycles:
            progress.guard.watch(self.crew, self.states, tape)
        progress.tapes_made[state] = progress.tapes_made.get(state, 0) + 1
        progress.failures_in_a_row.pop(state, None)
        return None

    def _give_up(self) -> None:
        progress, state = self.progress, self.progress.state
        progress.direct = True
        progress.failures += 1
        progress.failures_in_a_row[state] = progress.failures_in_a_row.get(state, 0) + 1
        if progress.failures_in_a_row[state] == _MOST_FAILURES:
            self.states.decide(state, NEVER)

    def _scratch(self, state: int) -> Scratch:
        progress = self.progress
        if state not in progress.scratch:
            if len(progress.scratch) >= self._most_tapes:
                del progress.scratch[next(iter(progress.scratch))]
            progress.scratch[state] = Scratch(progress.tasks)
            progress.tasks += 1
        return progress.scratch[state]

    def _reference_position(self) -> Any:
        return self.model.engine.decode(self.progress.reference.positions)[0]

    # The parallel step

    def _parallel_step(self, tape: Tape) -> Records | bool:
        """Run the replicas until one leaves, and advance the clock by T_acc."""
        progress, state = self.progress, self.progress.state
        if tape.has_leg:
            return self._follow_legs(tape)
        if not tape.is_mid_round:
            if tape.reached - tape.cursor >= self.remaining:
                return False
            if tape.reached == tape.end:
                read = tape.end - tape.cursor
                self._discard(state, tape.end)
                progress.parallel += read
                return True
            share = tape.reached / (progress.began + tape.reached - tape.cursor + 1)
            typical = self._typical.get(state, 0)
            plan_round(self.crew, tape, self.remaining, share, typical, len(progress.tapes))
        run_round(self.crew, self.states, tape, state, self.remaining)
        return True

    def _follow_legs(self, tape: Tape) -> Records | bool:
        """Go from tape to tape for as long as the exits and decorrelations are there already."""
        progress = self.progress
        assert tape.legs is not None
        t_acc = tape.next_time
        if t_acc > self.remaining:
            return False
        if not tape.recycles:
            self._typical[progress.state] = (t_acc + self._typical.get(progress.state, t_acc)) // 2
            self._sum_whole_visit(tape)
            del progress.tapes[progress.state]

        tapes, state, sums = progress.tapes, progress.state, progress.reference.sums[0]
        room = self.last - progress.began - progress.parallel
        table = progress.states
        most = table.tuning.next_review - table.tuning.exits if self.model.tuned else NEVER
        if way := follow_legs(self.model, tapes, table.t_corr, tape, state, room, most, sums):
            progress.reference, progress.state = way.reference, way.state
            return self._finished(way.records)

        # The exit is within the horizon, but the decorrelation that was run ahead passes it.
        legs, leg = tape.legs, tape.used
        tape.used += 1
        if state in tapes:
            tapes[state] = tapes.pop(state)
        records = legs.records[legs.bounds[leg : leg + 1]]
        records.sums[0, : len(sums)] = sums
        progress.reference = references_from(self.model, legs.exits[leg : leg + 1])
        progress.state = self.states.number(progress.reference)[0]
        return self._finished(records)

    def _sum_whole_visit(self, tape: Tape) -> None:
        """Replicas that serve one visit have one origin, so their lives are not independent."""
        assert tape.legs is not None
        if count := self.model.engine.sum_count:
            mark, winner = int(tape.legs.marks[0]), tape.legs.records.sums[0, count:]
            others = unfinished_lives(self.crew, tape, mark, mark).sums.sum(axis=0)
            self.progress.reference.sums[0] += winner + others
            winner[:] = np.nan

    def _discard(self, state: int, place: int | None = None) -> None:
        """Throw a tape away, having summed the observables over what was read of it."""
        tape = self.progress.tapes[state]
        if self.model.engine.sum_count:
            place = tape.cursor if place is None else place
            lives = unfinished_lives(self.crew, tape, place, tape.cursor)
            _add_lives(self.progress.lives, state, lives)
        del self.progress.tapes[state]

    def _finished(self, records: Records) -> Records:
        progress, table = self.progress, records.table.copy()
        table[0, r.DEPHASING] += progress.dephasing
        table[0, r.PARALLEL] += progress.parallel
        if self.model.tuned:
            progress.states.tuning.note(self.model, table.copy())
        table[:, r.STATE] = progress.states.renumber(table[:, r.STATE])
        records = Records(table, records.positions, records.sums)
        progress.began += int(records.durations.sum())
        progress.dephasing, progress.parallel, progress.checked = 0, 0, False
        return records

    # The end

    def _read_so_far(self) -> int:
        """How much of its tape the current visit has read."""
        progress, tape = self.progress, self.progress.tapes.get(self.progress.state)
        decorrelated = progress.states.t_corr.get(progress.state) == self.stay
        if tape is None or tape.retired or progress.direct or not decorrelated:
            return 0
        return min(self.remaining, tape.next_time if tape.has_leg else tape.reached - tape.cursor)

    def last_visit(self) -> tuple[NDArray[np.int64], NDArray[np.float64], dict[int, Lives]]:
        """The unfinished visit's row and its reference's sums, and all unfinished lives.

        Nothing here changes the progress, so the run can be extended.
        """
        progress, state, read = self.progress, self.progress.state, self._read_so_far()
        row = np.zeros(r.COLUMNS, dtype=np.int64)
        row[r.STATE] = progress.states.order.get(state, len(progress.states.order))
        row[r.DECORRELATION], row[r.DEPHASING] = self.stay + (read == 0), progress.dephasing
        row[r.PARALLEL] = progress.parallel + read + (read > 0)
        row[r.PERIODS] = -(-read // self.model.period)
        sums, lives = progress.reference.sums[0], dict(progress.lives)
        if not self.model.engine.sum_count:
            return row, sums, lives
        # A sum takes in a position when the step from it is taken, so the last needs one more.
        if read == 0:
            reference = progress.reference.copy()
            reference.table[0, w.LIMIT] = reference.table[0, w.CLOCK] + 1
            self.crew.advance(reference, _STOP, [], steps=1, phase="decorrelation")
            sums = reference.sums[0]
        for other, tape in progress.tapes.items():
            place = tape.cursor + (read + 1 if other == state and read else 0)
            _add_lives(lives, other, unfinished_lives(self.crew, tape, place, tape.cursor))
        return row, sums, lives


def _add_lives(totals: dict[int, Lives], state: int, lives: Walkers) -> None:
    if len(lives):
        totals[state] = Lives.of(lives.table[:, w.STAY], lives.sums, totals.get(state))
