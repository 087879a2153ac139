"""Time averages, with standard errors that allow for correlation.

The error has two parts. One comes from the reference's steps and from how time is shared among
states: batch means measure it. The other is the noise of each state's mean among recycled replicas:
their independent stays measure it. The covariance is neglected. It is of the order of the
relaxation time over the exit time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from parrep_framework._driver.records import Ints, Records
from parrep_framework._driver.stay_sums import Floats, StaySums
from parrep_framework._estimates.intervals import BATCHES, student
from parrep_framework._estimates.sharing import Sharing
from parrep_framework._results import Average, Estimate


def averages(
    shapes: Mapping[str, tuple[int, ...]],
    labels: Sequence[Hashable],
    chunks: Callable[[], Iterator[Records]],
    visits: int,
    batch_starts: Floats | None,
    sharing: Sharing,
    unfinished: Mapping[int, StaySums],
) -> dict[str, Average[Hashable]]:
    """A state's own mean takes batches of equally many visits. The overall mean also depends on
    real transitions, so its batches begin at `batch_starts`, if there were any."""
    if not shapes:
        return {}
    count = sum(map(math.prod, shapes.values()))
    # By kind of batch, batch and state, then by observable where it applies.
    time, parallel = np.zeros((2, 2, BATCHES, len(labels), 1))
    direct = np.zeros((2, BATCHES, len(labels), count))
    stay_sums = dict(unfinished)
    for chunk, by_count, by_time in batches_of(chunks, visits, batch_starts):
        states, durations = chunk.state, chunk.durations.astype(float)
        recycled = ~np.isnan(chunk.sums[:, count])
        for kind, batch in enumerate((by_count, by_time)):
            np.add.at(time[kind, ..., 0], (batch, states), durations)
            in_stays = (chunk.parallel * recycled).astype(float)
            np.add.at(parallel[kind, ..., 0], (batch, states), in_stays)
            np.add.at(direct[kind], (batch, states), chunk.sums[:, :count])
        won = chunk[(chunk.winner > 0) & recycled]
        for state in np.unique(won.state).tolist():
            ended = won[won.state == state]
            stay_sums[state] = StaySums.of(ended.age, ended.sums[:, count:], stay_sums.get(state))

    mean, variance, total = np.zeros((3, len(labels), count))
    for state, of_state in stay_sums.items():
        mean[state], variance[state] = of_state.mean, of_state.variance_of_mean
        total[state] = of_state.shift * of_state.n + of_state.d
    total += direct[0].sum(axis=0)
    value = direct + mean * parallel
    with np.errstate(all="ignore"):
        overall = total.sum(axis=0) / time[0].sum()
        overall_error = _standard_error(value[1], time[1], parallel[1], variance)
        by_state = total / time[0].sum(axis=0)
        least = sharing.variance(time[0].sum(axis=0)[:, 0] / time[0].sum(), by_state - overall)
        overall_error = np.maximum(overall_error, np.sqrt(least))
        errors = _standard_error(
            value[0, :, None], time[0, :, None], parallel[0, :, None], variance[None]
        )
    found: dict[str, Average[Hashable]] = {}
    first = 0
    for name, shape in shapes.items():
        own = slice(first, first := first + math.prod(shape))
        within = {
            label: Estimate(
                _shaped(by_state[state, own], shape), _shaped(errors[state, own], shape)
            )
            for state, label in enumerate(labels)
        }
        found[name] = Average(
            _shaped(overall[own], shape), _shaped(overall_error[own], shape), within
        )
    return found


def batches_of(
    chunks: Callable[[], Iterator[Records]], visits: int, batch_starts: Floats | None
) -> Iterator[tuple[Records, Ints, Ints]]:
    """Each chunk, with its visits' batches by their count and by real transitions."""
    seen, now = 0, 0.0
    for chunk in chunks():
        durations = chunk.durations.astype(float)
        by_count = np.arange(seen, seen + len(chunk)) * min(BATCHES, visits) // visits
        starts = now + np.cumsum(durations) - durations
        seen, now = seen + len(chunk), now + durations.sum()
        by_time = (
            by_count if batch_starts is None else np.searchsorted(batch_starts, starts, "right") - 1
        )
        yield chunk, by_count, by_time


def _shaped(values: Floats, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape).copy() if shape else float(values[0])


def _standard_error(value: Floats, time: Floats, parallel: Floats, variance: Floats) -> Floats:
    """Of the mean over axis 0, the batches, and axis 1, the states that are pooled."""
    total_time = time.sum(axis=(0, 1))
    weight = time.sum(axis=1) / total_time
    freedom = 1 - (weight**2).sum(axis=0)
    residual = value.sum(axis=1) - weight * value.sum(axis=(0, 1))
    known = np.nan_to_num(variance)
    # The noise of the states' means shows in the batches too, and must not be counted twice.
    echo = (known * (parallel - weight[:, None] * parallel.sum(axis=0)) ** 2).sum(axis=(0, 1))
    between = np.maximum(0.0, (residual**2).sum(axis=0) - echo) / freedom
    between *= student(np.count_nonzero(weight, axis=0)) ** 2
    within = (known * parallel.sum(axis=0) ** 2).sum(axis=0)
    mostly_parallel = parallel.sum(axis=(0, 1)) > total_time / 2
    one_batch = np.where(mostly_parallel & ~np.isnan(variance).any(axis=0), 0.0, np.nan)
    return np.asarray(np.sqrt(np.where(freedom > 0.25, between, one_batch) + within) / total_time)
