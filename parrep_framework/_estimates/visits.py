"""The mean visit, the shares of time, and the mean of independent exit times."""

from __future__ import annotations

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
)
from parrep_framework._estimates.settling import settling_of
from parrep_framework._estimates.sharing import Sharing
from parrep_framework._estimates.stays import Flows, Stays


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

    An unfinished sample is given the mean time left to those that had settled.
    """
    settling = settling_of(samples(), 1).times[0]
    # Samples take turns in the batches. The rows are named where they are unpacked.
    sums, seen = np.zeros((6, BATCHES)), 0
    for chunk in samples():
        batch, left = np.arange(seen, seen + len(chunk.state)) % BATCHES, chunk.following >= 0
        time, seen = chunk.duration, seen + len(batch)
        late = np.maximum(0, time - settling)
        rows = np.ones(len(time)), time, time**2, ~left, late, left & (late > 0)
        sums += [np.bincount(batch, row, BATCHES) for row in rows]
    count, time, squares, unfinished, late, late_exits = sums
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
    return inverted(poisson_factors(variance, events) / mean)
