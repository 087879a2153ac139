"""The mean visit, the shares of time, and the mean of independent exit times."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from parrep_framework._estimates.intervals import (
    BATCHES,
    Floats,
    inverted,
    poisson_factors,
    rate_with_limits,
    share_with_limits,
    variance_of_sum,
    widened,
)
from parrep_framework._estimates.settling import settling_of
from parrep_framework._estimates.sharing import Sharing
from parrep_framework._estimates.stays import Flows, Stays
from parrep_framework._evidence import share_surprise

_SURPRISE = math.log(100)


def mean_visits(flows: Flows) -> Floats:
    """By state: its time over its exits, with limits, or NaN if it was never left."""
    exits = flows.exits
    count = exits.sum(axis=1)
    left, means = count > 0, np.full((len(count), 3), np.nan)
    events = np.minimum(count, flows.long_stays)[left]
    least = flows.length_variances[left]
    means[left] = inverted(rate_with_limits(exits[left], flows.time[left], events, least))
    return means


def shares(visits: Iterable[Stays], sharing: Sharing, batch_starts: Floats | None) -> Floats:
    """By state: its share of the time, with limits that are NaN where the run cannot tell."""
    cuts = np.zeros(1) if batch_starts is None else batch_starts
    states = sharing.covariance.shape[0]
    time, now = np.zeros((states, len(cuts))), 0.0
    for stays in visits:
        starts = now + np.cumsum(stays.duration) - stays.duration
        now += stays.duration.sum()
        np.add.at(time, (stays.state, np.searchsorted(cuts, starts, "right") - 1), stays.duration)
    least = sharing.variance(time.sum(axis=1) / time.sum(), sparse.eye_array(states))
    return share_with_limits(time, least)


def mean_exit_time(samples: Callable[[], Iterable[Stays]]) -> Floats:
    """Of independent samples from the state 0, with limits, or NaN if none left.

    An unfinished sample is given the mean time left to those that had settled. If they left at a
    changing rate, it is given the latest, and the time so added is also taken as a standard error.
    """
    settling = settling_of(samples(), 1).times[0]
    half_way = (
        settling + max((chunk.duration.max(initial=0) for chunk in samples()), default=0)
    ) / 2
    # Samples take turns in the batches. The rows are named where they are unpacked.
    sums, seen = np.zeros((8, BATCHES)), 0
    for chunk in samples():
        batch, left = np.arange(seen, seen + len(chunk.state)) % BATCHES, chunk.following >= 0
        time, seen = chunk.duration, seen + len(batch)
        rows = [np.ones(len(time)), time, time**2, ~left]
        for age in settling, half_way:
            rows += [np.maximum(0, time - age), left & (time > age)]
        sums += [np.bincount(batch, row, BATCHES) for row in rows]
    (count, time, squares, unfinished), since_settling, since_half_way = np.split(sums, [4, 6])
    is_changing = _is_changing(since_settling.sum(axis=1), since_half_way.sum(axis=1))
    late, late_exits = since_half_way if is_changing else since_settling
    censored, exits = unfinished.sum(), count.sum() - unfinished.sum()
    if not exits or (censored and not late_exits.any()):
        return np.full(3, np.nan)
    completed, events = time, min(exits, 2 * time.sum() ** 2 / squares.sum())
    if censored:
        rest, events = late.sum() / late_exits.sum(), min(events, late_exits.sum())
        error_of_rest = (late - rest * late_exits) / late_exits.sum()
        completed = time + unfinished * rest + censored * error_of_rest
    mean = completed.sum() / count.sum()
    variance = variance_of_sum(completed - mean * count, count) / completed.sum() ** 2
    if not censored:  # batches can show less by chance
        variance = np.maximum(variance, squares.sum() / time.sum() ** 2 - 1 / exits)
    guessed = np.array([is_changing * (1 - time.sum() / completed.sum())])
    return np.asarray(widened(inverted(poisson_factors(variance, events)[None] / mean), guessed)[0])


def _is_changing(whole: Floats, part: Floats) -> bool:
    """Whether a part of the time had more or less than its share of the exits, beyond chance."""
    (time, exits), (part_time, part_exits) = whole.tolist(), part.tolist()
    return bool(exits and share_surprise(part_exits / exits, part_time / time, exits) > _SURPRISE)
