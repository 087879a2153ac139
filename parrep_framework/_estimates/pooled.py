"""One lifetime for many states that are alike."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from parrep_framework._estimates.intervals import Floats, inverted, poisson_factors, widened
from parrep_framework._estimates.missed import real_lifetime
from parrep_framework._estimates.settling import settling_of
from parrep_framework._estimates.stays import Chunks, Stays, joined, without_gaps
from parrep_framework._estimates.transit import MOST_IN_TRANSIT, transit_times


def pooled_lifetime(visits: Chunks, labels: Sequence[Hashable]) -> Floats:
    """With its limits."""
    bridged = without_gaps(visits, labels)
    as_one = (Stays(0 * s.state, s.duration, np.minimum(s.following, 0)) for s in bridged())
    settling = settling_of(as_one, 1, None in labels)
    sums, before = np.zeros(4), np.array([-2])
    for stays in joined(bridged(), lambda stays: stays.duration > settling.times[0]):
        before = np.append(before[-1:], stays.state)
        ended, undone = stays.following >= 0, stays.following == before[:-1]
        sums += np.sum([stays.duration, stays.duration**2, ended, undone], axis=1)
    time, squares, count, returns = sums
    settled = time / count
    lifetime = real_lifetime(settled, settling.times[0], returns / count)
    # What is taken off for missed stays is nearly fixed, so the rest bears all of the error.
    variance = max(1, squares / time / settled - 1) / count * (settled / lifetime) ** 2
    transit = transit_times(visits, labels, settling.longest_recrossing.repeat(len(labels))).sum()
    in_transit = min(MOST_IN_TRANSIT, transit / time * (1 + returns / count))
    limits = inverted(poisson_factors(variance, count)[None] / lifetime / (1 - in_transit))
    return np.asarray(widened(limits, np.array([in_transit]))[0])
