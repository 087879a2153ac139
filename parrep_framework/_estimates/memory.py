"""Whether the chain has really settled: if so, where it goes next owes nothing to where it was.

On a flat passage between two wells, even a long visit tends to end on the side where it began.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from parrep_framework._estimates.intervals import Floats
from parrep_framework._estimates.stays import Chunks, Flows

_FALSE_ALARM = 1e-4
_LEAST_MEMORY = 0.15


def memory_of_entrance(settled: Chunks, flows: Flows) -> Floats:
    """By state: the share of the chain's passages through it that an excess of returns replaces.

    It is 0 unless it is both large and beyond chance.
    """
    states, source = len(flows.time), flows.source
    has_choice = np.bincount(source, minlength=states) > 1
    if not has_choice.any():
        return np.zeros(states)
    returns, before = np.zeros(states), np.array([-2])
    for stays in settled():
        before = np.append(before[-1:], stays.state)
        returns += np.bincount(stays.state, stays.following == before[:-1], states)
    counts = flows.found.sum(axis=1)
    exits = np.maximum(np.bincount(source, counts, states), 1)
    expected = np.bincount(source, counts * flows.of_reverse(counts), states) / exits
    memory = (returns - expected) / np.maximum(exits - expected, 1)
    surprise = special.kl_div(returns, expected) + special.kl_div(exits - returns, exits - expected)
    is_plain = has_choice & (surprise > math.log(has_choice.sum() / _FALSE_ALARM))
    return np.where(is_plain & (memory > _LEAST_MEMORY), memory, 0.0)
