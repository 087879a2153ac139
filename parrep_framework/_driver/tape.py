"""A state's replicas, and the exits that they have found ahead of the trajectory.

In the order of `parallel_step`, the replicas' steps form one long tape on which exits are marks.
Algorithm 1 reads it up to the first mark and throws it away. With `recycle`, a replica that leaves
is dephased anew, and each visit reads on from one mark to the next.
"""

from __future__ import annotations

import functools

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import records as r
from parrep_framework._driver import streams
from parrep_framework._driver.crew import Crew, has_failed
from parrep_framework._driver.dephasing import Replicas
from parrep_framework._driver.model import Model, new_walkers
from parrep_framework._driver.parallel_step import (
    accelerated_time,
    credited_time,
    extension_of,
    next_target,
    polling_period,
    steps_within,
)
from parrep_framework._driver.records import Records
from parrep_framework._driver.states import States
from parrep_framework._driver.strays import Cloud, Watch
from parrep_framework._engine import walkers as w
from parrep_framework._engine.walkers import NEVER, Walkers

_MOST_MARKS = 4096
_MOST_BYTES = 2**25
"""About the most exits to find in one round, and the memory that all tapes' legs may share."""
_FIRST_STEPS = 16


@attrs.define(eq=False, slots=False)
class Legs:
    """Each exit of a round, with the decorrelation that follows it, run ahead in one batch."""

    marks: NDArray[np.int64]
    """The exits' places on the tape."""
    exits: Walkers
    references: Walkers
    """Where each decorrelation stopped."""
    records: Records
    """For each leg, the visit that its exit ends, then those that ended during decorrelation."""
    bounds: NDArray[np.int64]
    """Each leg's first row of `records`, and then their number."""
    index: NDArray[np.int64]
    """Three rows: the time of each leg's records, and its reference's state and stay."""

    @property
    def bytes_each(self) -> int:
        arrays = *self.exits.arrays, *self.references.arrays, *self.records.arrays
        return sum([array.nbytes for array in arrays]) // len(self.marks)

    @functools.cached_property
    def rows(self) -> list[tuple[int, int, int]]:
        return list(zip(*self.index.tolist(), strict=True))

    @functools.cached_property
    def _strays(self) -> dict[Cloud, set[int]]:
        return {}

    def strays(self, model: Model, state: int, cloud: Cloud) -> set[int]:
        """The legs whose references are in `state`, but far from its replicas."""
        if cloud not in self._strays:
            legs = np.flatnonzero(self.index[1] == state)
            far = cloud.strays(model.coordinates.of(self.references.positions[legs]))
            self._strays[cloud] = set(legs[far].tolist())
        return self._strays[cloud]


@attrs.define(eq=False)
class Tape:
    replicas: Replicas
    dephased: bool = False
    reached: int = 0
    """Every exit up to this place is known."""
    target: int = 0
    """The end of the round in progress."""
    end: int = NEVER
    """The last usable place, if a replacement could not be dephased."""
    earlier_mark: int = 0
    """The last mark before those in `legs`."""
    earlier_marks: int = 0
    legs: Legs | None = None
    used: int = 0
    references: Walkers | None = None
    """The decorrelations being run ahead."""
    passed: list[Walkers] = attrs.Factory(list)
    """Their exits."""
    snapshot: Walkers | None = None
    """The replicas before the last round, from which observables are summed up to any place."""
    watch: Watch | None = None
    retired: bool = False
    """Whether the state's next visit needs new replicas."""

    @property
    def recycles(self) -> bool:
        return self.replicas.rules.on_exit == w.RENEW

    @property
    def cursor(self) -> int:
        """The place at which the next visit begins to read."""
        return int(self.legs.marks[self.used - 1]) if self.legs and self.used else self.earlier_mark

    @property
    def has_leg(self) -> bool:
        return self.legs is not None and self.used < len(self.legs.marks)

    @property
    def next_time(self) -> int:
        """The T_acc of the next leg."""
        assert self.legs is not None
        return int(self.legs.records.table[self.legs.bounds[self.used], r.PARALLEL])

    @property
    def is_mid_round(self) -> bool:
        return self.target > self.reached


def plan_round(
    crew: Crew, tape: Tape, remaining: int, share: float, typical: float, tapes: int
) -> None:
    """Choose how far to run. `share` is the state's part of the time so far."""
    model, cursor = crew.model, tape.cursor
    fitting = _MOST_BYTES // tapes // tape.legs.bytes_each + 1 if tape.legs else _MOST_MARKS
    tape.earlier_mark, tape.earlier_marks = cursor, tape.earlier_marks + tape.used
    tape.legs, tape.used = None, 0
    visit, ahead = max(tape.reached - cursor, typical), 0.0
    if tape.recycles and tape.earlier_marks:
        visit = tape.reached / tape.earlier_marks
        ahead = min(tape.reached / 8, share * remaining / 4)
    if extension_of(crew, 0, remaining).room:
        wanted = ahead if ahead > visit else 0.0  # the round finds its own way to one exit
    else:
        wanted = max(visit / 4, ahead)
    tape.target = min(tape.end, next_target(crew, tape.reached, wanted, cursor + remaining))
    if tape.recycles:
        # Rounds grow with use, or a state that is seen once would be left holding many legs.
        marks = max(1, tape.earlier_marks)
        most = min(4 * marks, fitting, _MOST_MARKS) * tape.reached // marks
        tape.target = min(tape.target, tape.reached + max(most, _FIRST_STEPS * model.replicas))
    if model.engine.sum_count:
        tape.snapshot = tape.replicas.walkers.copy()
    tape.replicas.walkers.table[:, w.LIMIT] = steps_within(model, tape.target)


def run_round(crew: Crew, states: States, tape: Tape, state: int, remaining: int) -> None:
    """Run the replicas to the tape's target, and the decorrelation after each exit found."""
    model, replicas = crew.model, tape.replicas
    steps, phase = tape.target - tape.reached, "the parallel step"
    if tape.references is None:
        walkers, room = replicas.walkers, min(tape.end, tape.cursor + remaining) - tape.target
        further = extension_of(crew, steps, 0 if replicas.exits else room)
        crew.advance(
            walkers, replicas.rules, replicas.exits, steps=steps, phase=phase, extension=further
        )
        tape.target = sum(walkers.table[:, w.LIMIT].tolist())
        if len(failed := walkers.table[has_failed(walkers)]):
            missing = accelerated_time(model, failed[:, w.INDEX] + 1, failed[:, w.CLOCK] + 1)
            tape.end = int(missing.min()) - 1
    if replicas.exits:
        exits, marks = _in_order(model, Walkers.join(replicas.exits), tape)
        t_corr = states.table.t_corr[state]
        if tape.references is None:
            tape.references = references_from(model, exits)
            # Far enough for most to finish. The driver carries on with those that do not.
            tape.references.table[:, w.LIMIT] = min(NEVER, 8 * t_corr + 64) if tape.recycles else 0
        if tape.recycles:
            steps = 2 * len(exits) * t_corr
            crew.advance(
                tape.references, states.rules, tape.passed, steps=steps, phase="decorrelation"
            )
        tape.legs = _legs(model, states, tape, state, exits, marks)
        replicas.exits, tape.references, tape.passed = [], None, []
    tape.reached = tape.target = min(tape.target, tape.end)


def references_from(model: Model, exits: Walkers) -> Walkers:
    own = streams.split(exits.table[:, w.STREAM])
    return new_walkers(model.engine, exits.positions, exits.states, own)


def _in_order(model: Model, exits: Walkers, tape: Tape) -> tuple[Walkers, NDArray[np.int64]]:
    marks = accelerated_time(model, exits.table[:, w.INDEX] + 1, exits.table[:, w.CLOCK])
    if len(marks) == 1 and marks[0] <= tape.end:
        return exits, marks
    order = np.argsort(marks)[: np.count_nonzero(marks <= tape.end) if tape.recycles else 1]
    return exits[order], marks[order]


def _legs(
    model: Model, states: States, tape: Tape, state: int, exits: Walkers, marks: NDArray[np.int64]
) -> Legs:
    references, observables = tape.references, model.engine.sum_count
    assert references is not None
    events = Walkers.join([exits, *tape.passed])
    leg = events.table[:, w.INDEX].copy()
    leg[: len(exits)] = np.arange(len(exits))
    if len(exits) > 1:  # a walker's own exits are in order already
        events = events[leg.argsort(kind="stable")]
    bounds = np.bincount(leg + 1).cumsum()
    firsts, stops = bounds[:-1], bounds[1:]
    entered = np.array(states.number(events), dtype=np.int64)

    records = Records.blank(model.engine.column(events.positions), observables)
    table, tau = records.table, exits.table[:, w.CLOCK]
    table[1:, r.STATE], table[:, r.DECORRELATION] = entered[:-1], events.table[:, w.STAY]
    records.sums[:, :observables] = events.sums
    previous = np.concatenate([[tape.earlier_mark], marks[:-1]])
    won = np.empty((len(exits), r.COLUMNS), dtype=np.int64)
    won[:, r.STATE], won[:, r.DECORRELATION] = state, states.table.t_corr[state]
    won[:, r.DEPHASING], won[:, r.AGE] = exits.table[:, w.WORK], exits.table[:, w.STAY]
    won[:, r.PARALLEL] = credited_time(model, marks - previous, tau)
    won[:, r.WINNER] = exits.table[:, w.INDEX] + 1
    won[:, r.PERIODS] = polling_period(model, tau) - previous // model.period
    table[firsts], records.sums[firsts, observables:] = won, exits.sums

    time = np.add.reduceat(records.durations, firsts)
    index = np.array([time, entered[stops - 1], references.table[:, w.STAY]])
    return Legs(marks, exits, references, records, bounds, index)


def unfinished_lives(crew: Crew, tape: Tape, place: int, counted: int) -> Walkers:
    """The replicas' lives as they stood at `place`, less those that ended by the mark `counted`."""
    model, replicas = crew.model, tape.replicas
    walkers, exits = (tape.snapshot or replicas.walkers).copy(), list[Walkers]()
    walkers.table[:, w.LIMIT] = steps_within(model, place)
    steps = max(0, place - int(walkers.table[:, w.CLOCK].sum()))
    crew.advance(walkers, replicas.rules, exits, steps=steps, phase="the parallel step")
    lives = [walkers[walkers.table[:, w.STAY] > 0]]
    for part in exits:
        marks = accelerated_time(model, part.table[:, w.INDEX] + 1, part.table[:, w.CLOCK])
        lives.append(part[marks > counted])
    return Walkers.join(lives)
