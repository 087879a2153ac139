"""Lifetimes and rate constants, which count a transition once the chain has settled.

Time in no state, and visits too short to have settled, go to the state where it last settled.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._estimates.intervals import (
    BATCHES,
    TAIL,
    Floats,
    inverted,
    rate_with_limits,
    widened,
    withheld,
)
from parrep_framework._estimates.memory import Memory
from parrep_framework._estimates.missed import Missed
from parrep_framework._estimates.settling import Settling, settling_of
from parrep_framework._estimates.stays import Chunks, Flows, Stays, joined, without_gaps
from parrep_framework._estimates.transit import MOST_IN_TRANSIT, transit_times

_FEWEST_CYCLES = 8
_FEWEST_SIGHTINGS, _LEAST_SHARE = 8, 0.02
_HINT_OF_MEMORY = 0.1
_MOST_RECROSSING = 0.02
"""Of a lifetime. A well of 3 kT has a third as much, and a flat passage twice as much or more."""


@attrs.frozen(eq=False)
class Kinetics:
    settled: Chunks
    """From settling in one state to settling in another."""
    flows: Flows
    missed: Missed
    glimpsed: NDArray[np.bool_]
    """By state: it was seen so seldom and briefly that its long visits may all be yet to come."""
    in_transit: Floats
    """By state: the share by which transitions that take time shorten its lifetime. It is known
    only roughly, so it is also taken as a standard error."""
    blur: Floats
    """By state, as in `Settling`."""
    memory: Memory

    @classmethod
    def of(cls, visits: Chunks, labels: Sequence[Hashable]) -> Kinetics:
        states, bridged = len(labels), without_gaps(visits, labels)
        settling = settling_of(bridged(), states, None in labels)
        times = settling.times.copy()

        def settled() -> Iterator[Stays]:
            return joined(bridged(), lambda stays: stays.duration > times[stays.state])

        while True:
            flows = Flows.of(settled, states)
            memory = Memory.of(settled, flows)
            if not len(passages := _briefest_passages(flows, settling, memory)):
                break
            times[passages] = np.inf
        recrossing = np.where(times < np.inf, settling.longest_recrossing, np.inf)
        in_transit = _in_transit(flows, transit_times(visits, labels, recrossing))
        missed, glimpsed = Missed.of(flows, times), _glimpsed(visits, states)
        return cls(settled, flows, missed, glimpsed, in_transit, settling.blur, memory)

    @property
    def stays(self) -> Floats:
        """By state: the settled stays that ended."""
        return np.asarray(self.flows.exits.sum(axis=1))

    @property
    def blurred(self) -> Floats:
        """By pair of states: the share of the first one's exits that the second's blur affects."""
        flows = self.flows
        return np.asarray(
            flows.found.sum(axis=1) / self.stays[flows.source] * self.blur[flows.target]
        )

    @property
    def _own_errors(self) -> Floats:
        return np.asarray(np.hypot(self.in_transit, self.missed.error))

    def rates(self, tail: float = TAIL) -> Floats:
        """Each pair's rate constant, and its limits."""
        rates = self.missed.real_rates(self.flows.rates(tail))
        in_transit, source = self.in_transit, self.flows.source
        errors = np.hypot(self._own_errors[source], self.blur[self.flows.target])
        rates = widened(rates / (1 - in_transit[source, None]), errors, tail)
        return withheld(rates, self.glimpsed[source])

    def lifetimes(self, tail: float = TAIL) -> Floats:
        """Each state's lifetime and its limits, or NaN if it was never left for good."""
        flows, counts, least = self.flows, self.stays, self.flows.length_variances
        exits = flows.exits * self.missed.factor[:, None]
        left, lifetimes = counts > 0, np.full((len(counts), 3), np.nan)
        lifetimes[left] = inverted(
            rate_with_limits(exits[left], flows.time[left], counts[left], least[left], tail)
        )
        lifetimes *= 1 - self.in_transit[:, None]
        errors = np.hypot(self._own_errors, np.bincount(flows.source, self.blurred, len(counts)))
        return withheld(widened(lifetimes, errors, tail), self.glimpsed)

    def batch_starts(self, length: int) -> Floats | None:
        """Times that cut the trajectory into nearly independent batches. None with no transition.

        The chain starts afresh whenever it settles in the state with the most time. If it does so
        too seldom, as among countless wells, settling anywhere must do.
        """
        if not len(self.flows.source):
            return None
        home, now = self.flows.time.sum(axis=1).argmax(), length - self.flows.time.sum()
        firsts = np.full((2, BATCHES), np.inf)
        for stays in self.settled():
            starts = now + np.cumsum(stays.duration) - stays.duration
            now += stays.duration.sum()
            for first, times in zip(firsts, (starts[stays.state == home], starts), strict=True):
                slot = np.minimum(times / length * BATCHES, BATCHES - 1).astype(np.intp)
                np.minimum.at(first, slot, times)
        returns, arrivals = (np.append(0.0, first[1:][first[1:] < np.inf]) for first in firsts)
        return returns if len(returns) >= min(_FEWEST_CYCLES, len(arrivals) / 3) else arrivals


def _in_transit(flows: Flows, transit: Floats) -> Floats:
    time, found = np.maximum(flows.time.sum(axis=1), 1), flows.found.sum(axis=1)
    exits = np.maximum(flows.exits.sum(axis=1), 1)
    returning = flows.of_reverse(found / time[flows.source])
    back = np.bincount(flows.source, found * returning, len(time)) / exits
    return np.asarray(np.minimum(MOST_IN_TRANSIT, transit / time + transit / exits * back))


def _briefest_passages(flows: Flows, settling: Settling, memory: Memory) -> NDArray[np.intp]:
    """Shallow states beside far deeper ones. Without them, the next briefest may prove to last."""
    time = flows.time.sum(axis=1)
    stay = np.where(time > 0, time, np.inf) / np.maximum(flows.exits.sum(axis=1), 1)
    # Either sign alone can also be that of a real well, by chance or with a plain beside it.
    is_shallow = (memory.size > _HINT_OF_MEMORY) & (settling.recrossing > _MOST_RECROSSING * stay)
    is_passage = (is_shallow | memory.is_plain) & (
        8 * stay < flows.squares.sum() / max(time.sum(), 1)
    )
    found = np.flatnonzero(is_passage & (stay <= 1.5 * stay[is_passage].min(initial=np.inf)))
    return found if np.count_nonzero(time) - len(found) >= 2 else found[:0]


def _glimpsed(visits: Chunks, states: int) -> NDArray[np.bool_]:
    time = np.zeros(states)
    for stays in visits():
        time += np.bincount(stays.state, stays.duration, states)
    is_brief, now = time < _LEAST_SHARE * time.sum(), 0.0
    seen = np.zeros((states, BATCHES), dtype=bool)
    for stays in visits() if is_brief.any() else ():
        starts = now + np.cumsum(stays.duration) - stays.duration
        now += stays.duration.sum()
        seen[stays.state, np.minimum(starts / time.sum() * BATCHES, BATCHES - 1).astype(int)] = True
    return np.asarray(is_brief & (seen.sum(axis=1) < _FEWEST_SIGHTINGS))
