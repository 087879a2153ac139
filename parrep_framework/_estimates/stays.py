"""Sequences of stays, and the flows between states that they add up to."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._estimates.intervals import BATCHES, TAIL, Floats, Ints, rate_with_limits

UNFINISHED = -1


@attrs.frozen(eq=False)
class Stays:
    """A chunk of consecutive visits, or of runs of them."""

    state: Ints
    duration: Floats
    following: Ints
    """The state that each led to, or UNFINISHED."""


Chunks = Callable[[], Iterable[Stays]]


def as_stays(visits: Iterable[tuple[Ints, Any]]) -> Iterator[Stays]:
    """From chunks of a trajectory's states and durations."""
    return joined((Stays(s, d.astype(float), s) for s, d in visits), lambda s: s.state >= 0)


def joined(
    chunks: Iterable[Stays], counts: Callable[[Stays], NDArray[np.bool_]]
) -> Iterator[Stays]:
    """Stays that last from one that `counts` until the next such in another state.

    The time before the first is dropped.
    """
    state, time = np.zeros(0, dtype=np.int64), np.zeros(0)
    for chunk in chunks:
        kept = np.flatnonzero(np.append(np.ones(len(state), dtype=bool), counts(chunk)))
        states, durations = np.append(state, chunk.state), np.append(time, chunk.duration)
        arrivals = kept[np.diff(states[kept], prepend=-1) != 0]
        if len(arrivals):
            states, durations = states[arrivals], np.add.reduceat(durations, arrivals)
            state, time = states[-1:], durations[-1:]
            yield Stays(states[:-1], durations[:-1], states[1:])
    yield Stays(state, time, np.full(len(state), UNFINISHED))


def without_gaps(visits: Chunks, labels: Sequence[Hashable]) -> Chunks:
    """With the time in no state added to the visit before it."""
    if None not in labels:
        return visits
    none = labels.index(None)
    return lambda: joined(visits(), lambda stays: stays.state != none)


@attrs.frozen(eq=False)
class Flows:
    """Each state's stays, in consecutive batches of about equal time.

    A batch thus tends to end with a long stay, and seldom within a burst of short ones.
    """

    time: Floats
    """By state and batch."""
    squares: Floats
    """Of the durations, by state."""
    source: Ints
    target: Ints
    found: Floats
    """By pair of states and batch: the transitions."""

    @classmethod
    def of(cls, chunks: Chunks, states: int) -> Flows:
        total, squares = np.zeros((2, states))
        for chunk in chunks():
            total += np.bincount(chunk.state, chunk.duration, states)
            squares += np.bincount(chunk.state, chunk.duration**2, states)
        time, before = np.zeros((states, BATCHES)), np.zeros(states)
        cells, counts = np.zeros(0, dtype=np.int64), np.zeros(0)
        for chunk in chunks():
            share = (before[chunk.state] + _time_before(chunk)) / total[chunk.state]
            batch = np.minimum(share * BATCHES, BATCHES - 1).astype(np.int64)
            before += np.bincount(chunk.state, chunk.duration, states)
            np.add.at(time, (chunk.state, batch), chunk.duration)
            new = ((chunk.state * states + chunk.following) * BATCHES + batch)[chunk.following >= 0]
            cells, counts = counted(cells, counts, new)
        pairs, pair = np.unique(cells // BATCHES, return_inverse=True)
        found = np.zeros((len(pairs), BATCHES))
        found[pair, cells % BATCHES] = counts
        return cls(time, squares, pairs // states, pairs % states, found)

    def rates(self, tail: float = TAIL) -> Floats:
        """By pair of states: the transitions a step in the first, with limits."""
        events = np.minimum(self.found.sum(axis=1), self.long_stays[self.source])
        least = self.length_variances[self.source]
        return rate_with_limits(self.found, self.time[self.source], events, least, tail)

    def of_reverse(self, values: Floats) -> Floats:
        """From a value for each pair of states, that of the reverse pair, or 0 if it has none."""
        states = len(self.time)
        pairs, reverse = self.source * states + self.target, self.target * states + self.source
        place = np.minimum(np.searchsorted(pairs, reverse), len(pairs) - 1)
        return np.where(pairs[place] == reverse, values[place], 0)

    @property
    def exits(self) -> Floats:
        """By state and batch."""
        exits = np.zeros_like(self.time)
        np.add.at(exits, self.source, self.found)
        return exits

    @property
    def length_variances(self) -> Floats:
        """By state: the relative variance of its time, if its stays are independent."""
        with np.errstate(all="ignore"):
            return np.asarray(np.fmax(0, 2 / self.long_stays - 1 / self.exits.sum(axis=1)))

    @property
    def long_stays(self) -> Floats:
        """By state: how many exponential stays would share its time as unevenly as its own do."""
        with np.errstate(all="ignore"):
            return np.asarray(2 * self.time.sum(axis=1) ** 2 / self.squares)


def counted(cells: Ints, counts: Floats, new: Ints) -> tuple[Ints, Floats]:
    """A sparse table of counts, with one more in each of the `new` cells."""
    cells, cell = np.unique(np.append(cells, new), return_inverse=True)
    return cells, np.asarray(np.bincount(cell, np.append(counts, np.ones(len(new))), len(cells)))


def _time_before(chunk: Stays) -> Floats:
    """For each stay, the time of the earlier ones in its state."""
    order = np.argsort(chunk.state, kind="stable")
    durations, states = chunk.duration[order], chunk.state[order]
    running, before = np.cumsum(durations) - durations, np.empty(len(order))
    before[order] = running - running[np.searchsorted(states, states)]
    return before
