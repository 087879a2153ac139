"""Lifetimes and rate constants, which count a transition once the chain has settled.

Time in no state, and visits too short to have settled, go to the state where it last settled.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence

import attrs
import numpy as np

from parrep_framework._estimates.intervals import (
    BATCHES,
    TAIL,
    Floats,
    Ints,
    inverted,
    rate_with_limits,
)
from parrep_framework._estimates.settling import settling_times
from parrep_framework._estimates.stays import Flows, Stays, joined

Chunks = Callable[[], Iterable[Stays]]
_FEWEST_CYCLES = 8


@attrs.frozen(eq=False)
class Kinetics:
    settled: Chunks
    """From settling in one state to settling in another."""
    flows: Flows
    made_up: Floats
    """By pair of states: the factor that makes up for real stays shorter than the settling time."""

    @classmethod
    def of(cls, visits: Chunks, labels: Sequence[Hashable]) -> Kinetics:
        states, none = len(labels), labels.index(None) if None in labels else None

        def bridged() -> Iterable[Stays]:
            return visits() if none is None else joined(visits(), lambda s: s.state != none)

        settling = settling_times(bridged(), states)

        def settled() -> Iterator[Stays]:
            return joined(bridged(), lambda stays: stays.duration > settling[stays.state])

        flows = Flows.of(settled, states)
        return cls(settled, flows, _made_up(flows, settling))

    def rates(self, tail: float = TAIL) -> Floats:
        """Each pair's rate constant, and its limits."""
        return self.flows.rates(tail) * self.made_up[:, None]

    def lifetimes(self, tail: float = TAIL) -> Floats:
        """Each state's lifetime and its limits, or NaN if it was never left for good."""
        flows = self.flows
        counts = flows.exits.sum(axis=1)
        exits = attrs.evolve(flows, found=flows.found * self.made_up[:, None]).exits
        left, lifetimes = counts > 0, np.full((len(counts), 3), np.nan)
        lifetimes[left] = inverted(
            rate_with_limits(exits[left], flows.time[left], counts[left], tail)
        )
        return lifetimes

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


def _made_up(flows: Flows, settling: Floats) -> Floats:
    """A missed stay takes its own exit along, and its arrival too if it leads straight back."""
    count, exits = flows.found.sum(axis=1), flows.exits.sum(axis=1)
    rate = exits / np.maximum(flows.time.sum(axis=1), 1)
    missed = np.minimum(0.5, np.where(exits > 0, settling, 0.0) * rate)
    pairs: Ints = flows.source * len(exits) + flows.target
    reverse = flows.target * len(exits) + flows.source
    place = np.minimum(np.searchsorted(pairs, reverse), len(pairs) - 1)
    back = np.where(pairs[place] == reverse, count[place], 0) / np.maximum(exits[flows.target], 1)
    return np.asarray(np.exp(missed[flows.source] + missed[flows.target] * back))
