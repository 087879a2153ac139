"""How long a visit must last for the chain to have settled, judged by the visits alone.

A chain that has settled leaves at a steady rate. Recrossings show as an excess of short visits over
that rate, and the settling time lies beyond the excess. It owes nothing to t_corr.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from parrep_framework._estimates.intervals import Floats
from parrep_framework._estimates.stays import Stays

_SURPRISE = math.log(3000)
_LEAST_EXCESS = 0.005
"""Of the long visits."""
_FEWEST_TO_JUDGE = 30
_SHORTEST_METASTABLE = 10


def settling_times(chunks: Iterable[Stays], states: int) -> Floats:
    """By state. It is infinite in one that the chain only passes through, or that has no stay."""
    count, time, squares = _by_octave(chunks, states)
    ends = 2.0 ** np.arange(count.shape[1])
    longer, later = _beyond(count), _beyond(time)
    later -= longer * ends
    exposure = np.column_stack([time.sum(axis=1), later[:, :-1]]) - later
    total = time.sum(axis=1)
    # The mean of an exponential law, which short visits hardly change.
    scale = squares / np.maximum(2 * total, 1)

    short = ends <= scale[:, None] / 4
    long_count, long_time = (
        (part * ~short).sum(axis=1, keepdims=True) for part in (count, exposure)
    )
    expected = (count + long_count) * exposure / np.maximum(exposure + long_time, 1)
    parts = [part * short for part in (count, expected, long_count)]
    own = _end_of_excess(ends, *parts)
    pooled = _end_of_excess(ends, *(part.sum(axis=0) for part in parts))

    visits = np.maximum(long_count[:, 0], 1)
    is_clear = (visits >= _FEWEST_TO_JUDGE) & (scale >= np.maximum(8 * own, _SHORTEST_METASTABLE))
    recrossing = np.where(is_clear, own, np.maximum(own, pooled))
    # With few visits the end of the excess cannot be seen, so the margin is wider.
    margin = np.minimum(scale / 16, np.maximum(4 * recrossing, scale / np.sqrt(16 * visits)))
    settling = np.where(recrossing > 0, np.clip(recrossing, margin, scale / 2), 0.0)
    typical = scale @ total / max(total.sum(), 1)
    passed_through = ~is_clear & (scale < min(4 * pooled, typical / 8))
    return np.where(passed_through | (total == 0), np.inf, settling)


def _by_octave(chunks: Iterable[Stays], states: int) -> tuple[Floats, Floats, Floats]:
    """The number and the time of the stays in (2**k / 2, 2**k], and their squares, by state."""
    count, time, squares = np.zeros((states, 1)), np.zeros((states, 1)), np.zeros(states)
    for chunk in chunks:
        octave = np.frexp(chunk.duration - 1)[1]
        if (more := octave.max(initial=0) + 1 - count.shape[1]) > 0:
            count, time = (np.pad(part, ((0, 0), (0, more))) for part in (count, time))
        np.add.at(count, (chunk.state, octave), 1.0)
        np.add.at(time, (chunk.state, octave), chunk.duration)
        squares += np.bincount(chunk.state, chunk.duration**2, states)
    return count, time, squares


def _beyond(values: Floats) -> Floats:
    return values.sum(axis=1, keepdims=True) - values.cumsum(axis=1)


def _end_of_excess(ends: Floats, found: Floats, expected: Floats, long_visits: Floats) -> Any:
    """The end of the last octave with clearly too many visits, or 0."""
    excess = found - expected
    surprising = special.kl_div(found, expected) > _SURPRISE
    return (ends * (surprising & (excess > _LEAST_EXCESS * long_visits))).max(axis=-1)
