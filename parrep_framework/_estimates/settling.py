"""How long a visit must last for the chain to have settled, judged by the visits alone.

A chain that has settled leaves for each other state at a steady rate. Recrossings show as an excess
of short visits over that rate, and the settling time lies beyond the excess. It owes nothing to
t_corr.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from scipy import special

from parrep_framework._estimates.intervals import Floats, Ints
from parrep_framework._estimates.stays import UNFINISHED, Stays, counted

_SURPRISE = math.log(3000)
_HINT_ALONE, _HINT_TOGETHER = 2.5, 2.0
"""In standard deviations. A false hint costs a little precision, and a missed one a bias."""
_LEAST_EXCESS = 0.005
"""Of the long visits."""
_FEWEST_TO_JUDGE = 30
_SHORTEST_METASTABLE = 10
_MOST_RECROSSING = 0.12
"""Of a state's time. With less, it holds the chain however short its visits are."""
_OCTAVES = 64


@attrs.frozen(eq=False)
class _Octaves:
    """Stays by their duration, in the columns (2**k / 2, 2**k]."""

    count: Floats
    time: Floats
    """By state."""
    squares: Floats
    doors: Floats
    """The count again, for each pair of a state and the one that it led to."""
    owner: Ints
    """The state that each door leads out of."""
    quickest: Floats
    """By state: the shortest stay that did not lead back to where it came from."""

    @classmethod
    def of(cls, chunks: Iterable[Stays], states: int) -> _Octaves:
        (count, time), squares = np.zeros((2, states, 1)), np.zeros(states)
        cells, counts = np.zeros(0, dtype=np.int64), np.zeros(0)
        quickest, before = np.full(states, np.inf), np.array([UNFINISHED])
        for chunk in chunks:
            octave = np.frexp(chunk.duration - 1)[1]
            if (more := octave.max(initial=0) + 1 - count.shape[1]) > 0:
                count, time = (np.pad(part, ((0, 0), (0, more))) for part in (count, time))
            np.add.at(count, (chunk.state, octave), 1.0)
            np.add.at(time, (chunk.state, octave), chunk.duration)
            squares += np.bincount(chunk.state, chunk.duration**2, states)
            cell = (chunk.following * states + chunk.state) * _OCTAVES + octave
            cells, counts = counted(cells, counts, cell[chunk.following >= 0])
            before = np.append(before[-1:], chunk.state)
            onward = (before[:-1] >= 0) & (chunk.following >= 0) & (chunk.following != before[:-1])
            np.minimum.at(quickest, chunk.state[onward], chunk.duration[onward])
        pairs, pair = np.unique(cells // _OCTAVES, return_inverse=True)
        doors = np.zeros((len(pairs), count.shape[1]))
        doors[pair, cells % _OCTAVES] = counts
        return cls(count, time, squares, doors, pairs % states, quickest)

    @property
    def ends(self) -> Floats:
        return np.asarray(np.ldexp(1.0, np.arange(self.count.shape[1])))

    @property
    def exposure(self) -> Floats:
        """By state: the time that its stays spent at the ages of each octave."""
        later = _beyond(self.time) - _beyond(self.count) * self.ends
        return np.column_stack([self.time.sum(axis=1), later[:, :-1]]) - later


@attrs.frozen(eq=False)
class Settling:
    times: Floats
    """By state. It is infinite in one that the chain only passes through, or that has no stay."""
    recrossing: Floats
    """By state: the time in recrossings that goes with each long visit."""
    longest_recrossing: Floats
    """By state."""
    blur: Floats
    """By state: roughly the share of its settled visits that may as well be called recrossings."""


def settling_of(chunks: Iterable[Stays], states: int, has_gaps: bool = False) -> Settling:
    stays = _Octaves.of(chunks, states)
    total = stays.time.sum(axis=1)
    # The mean of an exponential law, which short visits hardly change.
    scale = stays.squares / np.maximum(2 * total, 1)
    own, pooled, visits = _recrossing_times(stays, scale)

    is_brief = stays.ends <= own[:, None]
    brief_share = (stays.time * is_brief).sum(axis=1) / np.maximum(total, 1)
    holds_well = (scale >= 8 * own) | (brief_share < _MOST_RECROSSING)
    is_clear = (visits >= _FEWEST_TO_JUDGE) & (scale >= _SHORTEST_METASTABLE) & holds_well
    recrossing = np.where(is_clear, own, np.maximum(own, pooled))
    # With few visits the end of the excess cannot be seen, so the margin is wider.
    margin = np.minimum(scale / 6, np.maximum(12 * recrossing, scale / np.sqrt(16 * visits)))
    settling = np.where(recrossing > 0, np.clip(recrossing, margin, scale / 2), 0.0)
    settling = np.floor(np.maximum(settling, _hinted_settling(stays, scale, has_gaps)))
    typical = scale @ total / max(total.sum(), 1)
    # The many visits to and from a fleeting state hide the others' recrossings from the pool.
    around = np.where(scale < _SHORTEST_METASTABLE, own[is_clear].max(initial=pooled), pooled)
    passed_through = ~is_clear & (scale < np.minimum(4 * around, typical / 8))
    if np.count_nonzero(total * ~passed_through) < 2:  # there is nowhere to pass through to
        passed_through &= scale < pooled
    times = np.where(passed_through | (total == 0), np.inf, settling)
    longest = np.minimum(recrossing, settling)
    # Recrossings die out gradually, so some outlast a settling time that leaves them little margin.
    return Settling(
        times, brief_share * scale, longest, brief_share * longest / np.maximum(times, 1)
    )


def _recrossing_times(stays: _Octaves, scale: Floats) -> tuple[Floats, float, Floats]:
    """Where the excess ends in each state and in all together, and each state's long visits."""
    ends, exposure = stays.ends, stays.exposure
    short = ends <= scale[:, None] / 4

    by_state = _against_steady_rate(stays.count, exposure, short)
    by_door = _against_steady_rate(stays.doors, exposure[stays.owner], short[stays.owner])
    own = _end_of_excess(ends, *by_state)
    np.maximum.at(own, stays.owner, _end_of_excess(ends, *by_door))
    pooled = _end_of_excess(ends, *(part.sum(axis=0) for part in by_state))
    return own, float(pooled), np.maximum(by_state[2].max(axis=1), 1)


def _hinted_settling(stays: _Octaves, scale: Floats, has_gaps: bool) -> Floats:
    """By state, or 0. Recrossings that are too few to be sure of still shorten a lifetime.

    No stay that led onward is left out on a hint, which would suggest a path that may not exist.
    """
    short = stays.ends <= scale[:, None] / 6
    rate = stays.count.sum(axis=1) / np.maximum(stays.time.sum(axis=1), 1)
    found, expected = (
        (part * short).cumsum(axis=1) for part in (stays.count, stays.exposure * rate[:, None])
    )
    alone, together = _excess(found, expected), _excess(found.sum(axis=0), expected.sum(axis=0))
    end = stays.ends[alone.argmax(axis=1)] * (alone.max(axis=1) > _HINT_ALONE)
    if together[octave := together.argmax()] > _HINT_TOGETHER:
        end = np.maximum(end, stays.ends[octave] * (alone[:, octave] > -_HINT_TOGETHER))
    if has_gaps and together[-1] > -_HINT_TOGETHER:
        # Crossing a gap takes time, so there are too few short real stays, which hides an excess.
        end = np.maximum(end, scale / 36 * (alone[:, -1] > -_HINT_TOGETHER))
    hinted = np.minimum(np.minimum(3 * end, scale / 6), stays.quickest - 1)
    return np.asarray(hinted * (scale >= _SHORTEST_METASTABLE))


def _excess(found: Floats, expected: Floats) -> Floats:
    """Of a Poisson count, in standard deviations."""
    return np.asarray(np.sign(found - expected) * np.sqrt(2 * special.kl_div(found, expected)))


def _against_steady_rate(count: Floats, exposure: Floats, short: Any) -> list[Floats]:
    """In the short octaves: the visits found and expected, and the number of long ones."""
    long_count, long_time = (
        (part * ~short).sum(axis=1, keepdims=True) for part in (count, exposure)
    )
    expected = (count + long_count) * exposure / np.maximum(exposure + long_time, 1)
    return [part * short for part in (count, expected, long_count)]


def _beyond(values: Floats) -> Floats:
    return np.asarray(values.sum(axis=1, keepdims=True) - values.cumsum(axis=1))


def _end_of_excess(ends: Floats, found: Floats, expected: Floats, long_visits: Floats) -> Any:
    """The end of the last octave with clearly too many visits, or 0."""
    excess = found - expected
    surprising = special.kl_div(found, expected) > _SURPRISE
    return (ends * (surprising & (excess > _LEAST_EXCESS * long_visits))).max(axis=-1)
