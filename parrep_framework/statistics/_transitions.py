"""Counts and rates of the transitions between states."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from scipy import stats

from parrep_framework._protocols import S
from parrep_framework._results import Exits, Ints, Trajectory
from parrep_framework.statistics._evidence import BATCHES, Floats, Interval, tail
from parrep_framework.statistics._stays import require_result

_FEWEST_FOR_SPREAD = 100
"""With fewer transitions, the interval is never narrower than that of a Poisson count."""


@attrs.frozen
class Transition:
    """How often one state led to another."""

    count: int
    rate: Interval
    """Transitions per step spent in the first state, unfinished stays included."""


def transitions(
    result: Trajectory[Any, S] | Exits[Any, S],
    *,
    through_none: bool = False,
    confidence: float = 0.95,
) -> dict[tuple[S | None, S | None], Transition]:
    """Every transition seen, by (from, to), the most frequent first.

    Recrossings come in bursts, so the intervals take their spread from batches of visits.

    Args:
        result: A trajectory, or exits.
        through_none: In a trajectory, give time in no state to the last state visited. Then
            A, None, B is a transition from A to B, and A, None, A is none.
        confidence: Of the intervals.
    """
    require_result(result)
    beyond = tail(confidence)
    if isinstance(result, Exits):
        labels = (*result.labels, result.state)
        target = np.full(len(result.times) + result.unfinished, -1)
        durations = np.full(len(target), float(result.max_steps or 0))
        target[result.sample], durations[result.sample] = result.next_index, result.times
        source = np.full(len(target), len(result.labels))
    else:
        labels, source, durations = result.labels, result.state_index, result.durations
        if through_none and None in labels:
            source, durations = _bridged(source, durations, labels.index(None))
        target = np.append(source[1:], -1)
    if not (target >= 0).any():
        return {}
    pairs, counts, rates = _rates(source, target, durations.astype(float), len(labels), beyond)
    return {
        (labels[pairs[row] // len(labels)], labels[pairs[row] % len(labels)]): Transition(
            int(counts[row]), Interval(*rates[row].tolist())
        )
        for row in np.argsort(-counts, kind="stable")
    }


def _bridged(states: Ints, durations: Ints, none: int) -> tuple[Ints, Ints]:
    in_state = np.flatnonzero(states != none)
    arrivals = in_state[np.diff(states[in_state], prepend=-1) != 0]
    return states[arrivals], np.add.reduceat(durations, arrivals)


def _rates(
    source: Ints, target: Ints, durations: Floats, states: int, beyond: float
) -> tuple[Ints, Ints, Floats]:
    """The pairs as source·states + target, their counts, and each rate with its two limits."""
    order, visits = np.argsort(source, kind="stable"), np.bincount(source, minlength=states)
    source, target, durations = source[order], target[order], durations[order]
    batches = np.minimum(visits, BATCHES)
    rank = np.arange(len(source)) - (np.cumsum(visits) - visits)[source]
    batch = rank * batches[source] // visits[source]
    time = np.bincount(source * BATCHES + batch, durations, states * BATCHES).reshape(states, -1)

    left = target >= 0
    pairs, pair = np.unique(source[left] * states + target[left], return_inverse=True)
    found = np.bincount(pair * BATCHES + batch[left], minlength=len(pairs) * BATCHES)
    found, time = found.reshape(len(pairs), -1), time[pairs // states]
    counts, freedom = found.sum(axis=1), np.maximum(batches[pairs // states] - 1, 1)
    rate = counts / time.sum(axis=1)
    variance = ((found - rate[:, None] * time) ** 2).sum(axis=1) * (freedom + 1) / freedom
    # The count is treated as a Poisson number of bursts. Student's t pays for the estimated size.
    doubt = np.asarray(stats.t.isf(beyond, np.arange(1, BATCHES))) / stats.norm.isf(beyond)
    least = np.where(counts < _FEWEST_FOR_SPREAD, 1.0, 1 / counts)
    bursts = counts / np.maximum(least, variance / counts * doubt[freedom - 1] ** 2)
    low, high = stats.gamma.ppf(beyond, bursts), stats.gamma.isf(beyond, bursts + 1)
    return pairs, counts, np.column_stack([rate, rate * low / bursts, rate * high / bursts])
