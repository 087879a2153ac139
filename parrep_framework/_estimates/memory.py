"""Whether the chain has really settled: if so, where it goes next owes nothing to where it was.

On a flat passage between two wells, even a long visit tends to end on the side where it began.
"""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import special

from parrep_framework._estimates.intervals import Floats
from parrep_framework._estimates.stays import Chunks, Flows

_FALSE_ALARM = 1e-4
_LEAST_MEMORY = 0.15


@attrs.frozen(eq=False)
class Memory:
    size: Floats
    """By state: the share of the passages through it that an excess of returns has replaced."""
    is_plain: NDArray[np.bool_]
    """That is both large and beyond chance."""

    @classmethod
    def of(cls, settled: Chunks, flows: Flows) -> Memory:
        states, source = len(flows.time), flows.source
        has_choice = np.bincount(source, minlength=states) > 1
        if not has_choice.any():
            return cls(np.zeros(states), has_choice)
        returns, before = np.zeros(states), np.array([-2])
        for stays in settled():
            before = np.append(before[-1:], stays.state)
            returns += np.bincount(stays.state, stays.following == before[:-1], states)
        counts = flows.found.sum(axis=1)
        exits = np.maximum(np.bincount(source, counts, states), 1)
        expected = np.bincount(source, counts * flows.of_reverse(counts), states) / exits
        size = has_choice * (returns - expected) / np.maximum(exits - expected, 1)
        surprise = special.kl_div([returns, exits - returns], [expected, exits - expected])
        is_sure = surprise.sum(axis=0) > math.log(has_choice.sum() / _FALSE_ALARM)
        return cls(size, is_sure & (size > _LEAST_MEMORY))
