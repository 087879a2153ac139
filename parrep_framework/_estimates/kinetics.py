"""Lifetimes and rate constants, which count a transition once the chain has settled.

Time in no state, and visits too short to have settled, go to the state where it last settled.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._estimates.intervals import (
    BATCHES,
    TAIL,
    Floats,
    inverted,
    rate_with_limits,
    withheld,
)
from parrep_framework._estimates.missed import Missed
from parrep_framework._estimates.settling import settling_times
from parrep_framework._estimates.stays import Flows, Stays, joined

Chunks = Callable[[], Iterable[Stays]]
_FEWEST_CYCLES = 8
_FEWEST_SIGHTINGS, _LEAST_SHARE = 8, 0.02


@attrs.frozen(eq=False)
class Kinetics:
    settled: Chunks
    """From settling in one state to settling in another."""
    flows: Flows
    missed: Missed
    glimpsed: NDArray[np.bool_]
    """By state: it was seen so seldom and briefly that its long visits may all be yet to come."""

    @classmethod
    def of(cls, visits: Chunks, labels: Sequence[Hashable]) -> Kinetics:
        states, none = len(labels), labels.index(None) if None in labels else None

        def bridged() -> Iterable[Stays]:
            return visits() if none is None else joined(visits(), lambda s: s.state != none)

        settling = settling_times(bridged(), states)

        def settled() -> Iterator[Stays]:
            return joined(bridged(), lambda stays: stays.duration > settling[stays.state])

        flows = Flows.of(settled, states)
        return cls(settled, flows, Missed.of(flows, settling), _glimpsed(visits, states))

    @property
    def stays(self) -> Floats:
        """By state: the settled stays that ended."""
        return np.asarray(self.flows.exits.sum(axis=1))

    def rates(self, tail: float = TAIL) -> Floats:
        """Each pair's rate constant, and its limits."""
        rates = self.missed.real_rates(self.flows.rates(tail))
        return withheld(rates, self.glimpsed[self.flows.source])

    def lifetimes(self, tail: float = TAIL) -> Floats:
        """Each state's lifetime and its limits, or NaN if it was never left for good."""
        flows = self.flows
        counts = self.stays
        exits = flows.exits * self.missed.factor[:, None]
        left, lifetimes = counts > 0, np.full((len(counts), 3), np.nan)
        lifetimes[left] = inverted(
            rate_with_limits(exits[left], flows.time[left], counts[left], tail)
        )
        return withheld(lifetimes, self.glimpsed)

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
