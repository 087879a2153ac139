"""The time that transitions themselves take, which is no part of a lifetime.

Two states that are left at the rates k and k', by paths of mean duration t, relax as if both
lifetimes were shorter by the share t (k + k'). Without that, a lifetime would depend on how deep
in a well the chain must be to count as settled.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from parrep_framework._estimates.intervals import Floats
from parrep_framework._estimates.stays import Chunks, Stays, without_gaps

MOST_IN_TRANSIT = 0.25
"""Of a lifetime. The rule is of first order, and beyond this no definition means much."""
_OF_GAPS = 0.5
"""A chain at the edge of a core may yet turn back, which no visit shows. That shortens lifetimes,
and makes up for anything from none to all of the time in the gap."""


def transit_times(visits: Chunks, labels: Sequence[Hashable], recrossing: Floats) -> Floats:
    """By the state that was left. A visit of up to its state's `recrossing` is part of the way."""
    states, bridged = len(labels), without_gaps(visits, labels)
    total = _between(bridged(), lambda stays: stays.duration > recrossing[stays.state], states)
    if None in labels:
        none = labels.index(None)
        total += _OF_GAPS * _between(visits(), lambda stays: stays.state != none, states)
    return total


def _between(
    chunks: Iterable[Stays], holds: Callable[[Stays], NDArray[np.bool_]], states: int
) -> Floats:
    """The time from the end of a stay that `holds` to the start of one in another state."""
    total, last, since = np.zeros(states), np.zeros(0, dtype=np.int64), 0.0
    for chunk in chunks:
        is_held = holds(chunk)
        loose = np.cumsum(np.append(since, chunk.duration * ~is_held))
        held = np.append(last, chunk.state[is_held])
        marks = np.append(np.zeros(len(last)), loose[1:][is_held])
        total += np.bincount(held[:-1], np.diff(marks) * (np.diff(held) != 0), states)
        last, since = held[-1:], loose[-1] - marks[-1:].sum()
    return total
