"""Making up for real stays that were shorter than the settling time, and so did not count.

Real stays are exponential, so it is known how many were missed and where they led.
"""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from parrep_framework._estimates.intervals import Floats
from parrep_framework._estimates.stays import Flows

_PASSES = 8
_MOST_MADE_UP = 3


@attrs.frozen(eq=False)
class Missed:
    flows: Flows
    """Of the settled stays."""
    factor: Floats
    """By state: its real rate of leaving over that of its settled stays."""
    share: Floats
    """By state: of its real stays."""
    error: Floats
    """By state: the relative standard error that this adds. What is taken off the settled stays
    is nearly fixed, so the rest bears all of their error."""

    @classmethod
    def of(cls, flows: Flows, settling: Floats) -> Missed:
        """Solves for the lifetimes that would have given these settled stays.

        A settled stay is longer than a real one by its own settling time, and by each missed stay
        next door, more so if that led straight back.
        """
        source, target, states = flows.source, flows.target, len(settling)
        exits = flows.exits.sum(axis=1)
        chance = flows.found.sum(axis=1) / exits[source]
        back = flows.of_reverse(chance)
        real = settled = np.maximum(flows.time.sum(axis=1), 1) / np.maximum(exits, 1)
        shortest = settled / _MOST_MADE_UP
        settling = np.minimum(np.where(exits > 0, settling, 0), shortest)
        for _ in range(_PASSES):
            share, time_missed = _missed(settling, real)
            returns = np.bincount(source, chance * share[target] * back, states)
            away = np.bincount(source, chance * time_missed[target], states)
            real = np.maximum((settled - settling) * (1 - returns) - away, shortest)
        cut = settling / real  # the gain in variance is that of two like states, to second order
        added = ((1 + cut) ** 2 * (1 + 3 * cut**2) - 1) * flows.length_variances
        return cls(flows, settled / real, share, np.sqrt(np.where(exits > 0, added, 0)))

    def real_rates(self, rates: Floats) -> Floats:
        """From rows of each pair's rate between settled stays, with its limits."""
        source, target, states = self.flows.source, self.flows.target, len(self.share)
        real = np.maximum(0, rates - self._by_way_of_others(rates[:, 0])[:, None])
        # The part taken off is itself an estimate. Where it may be all of the rate, taking it off
        # the upper limit too would rule out direct transitions that the run cannot rule out.
        real[:, 2] = np.where(real[:, 1] > 0, real[:, 2], rates[:, 2])
        real /= 1 - self.share[target, None]
        wanted, found = (np.bincount(source, part[:, 0], states)[source] for part in (rates, real))
        scale = self.factor[source] * wanted / np.where(found > 0, found, np.inf)
        return np.where(
            found[:, None] > 0, real * scale[:, None], rates * self.factor[source, None]
        )

    def _by_way_of_others(self, rates: Floats) -> Floats:
        """The part of each pair's rate that is expected to pass through a missed stay."""
        source, target, states = self.flows.source, self.flows.target, len(self.share)
        if len(rates) < 3 or not self.share.any():
            return np.zeros(len(rates))
        from scipy import sparse

        onward = rates / np.bincount(source, rates, states)[source]
        first, second = (
            sparse.csr_array((values, (source, target)), shape=(states, states))
            for values in (rates * (self.share / (1 - self.share))[target], onward)
        )
        return np.asarray((first @ second)[source, target])


def real_lifetime(settled: float, settling: float, back: float) -> float:
    """As `Missed.of` finds it, among states that are alike.

    `back` is the chance that a transition undoes the one before.
    """
    shortest = settled / _MOST_MADE_UP
    real, settling = settled, min(settling, shortest)
    for _ in range(_PASSES):
        share, time_missed = _missed(settling, real)
        real = max((settled - settling) * (1 - share * back) - time_missed, shortest)
    return real


def _missed(settling: Any, real: Any) -> tuple[Any, Any]:
    """The share of the real stays that are missed, and their time over the number of all."""
    share = -np.expm1(-settling / real)
    return share, real * share - settling * (1 - share)
