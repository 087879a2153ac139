"""Totals over a run's records, in memory that does not grow with their number."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import records as r
from parrep_framework._driver.records import Records
from parrep_framework._results import Steps

_MOST_SAMPLED = 2**17


class Tally:
    """By state. For exit samples, that is by next state, with the unfinished ones last."""

    def __init__(self, chunks: Iterable[Records], states: int) -> None:
        self.count = np.zeros(states + 1, dtype=np.int64)
        self.time = np.zeros(states + 1, dtype=object)
        self.squares = np.zeros(states + 1)
        self.transitions: Counter[tuple[int, int]] = Counter()
        self.parallel_rows = np.zeros((0, r.COLUMNS), dtype=np.int64)
        """The first rows with time in the parallel step, for the test of their law."""
        totals, previous = np.zeros(3, dtype=object), np.zeros(0, dtype=np.int64)
        for chunk in chunks:
            table, durations = chunk.table, chunk.durations
            state = table[:, r.STATE] % (states + 1)
            self.count += np.bincount(state, minlength=states + 1)
            self.time += _exact_sums(state, durations, states + 1)
            self.squares += np.bincount(state, durations.astype(float) ** 2, states + 1)
            for phase, column in enumerate((r.DECORRELATION, r.DEPHASING, r.PARALLEL)):
                totals[phase] += _exact_sum(table[:, column])
            path, previous = np.concatenate([previous, state]), state[-1:]
            pairs, counts = np.unique(path[:-1] * (states + 1) + path[1:], return_counts=True)
            for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
                self.transitions[divmod(pair, states + 1)] += count
            if room := _MOST_SAMPLED - len(self.parallel_rows):
                more = table[table[:, r.PARALLEL] > 0][:room]
                self.parallel_rows = np.concatenate([self.parallel_rows, more])
        self.steps = Steps(*map(int, totals))


def _exact_sum(values: NDArray[np.int64]) -> int:
    """In two halves, since many long samples overflow 64 bits."""
    return (int((values >> 32).sum()) << 32) + int((values & 0xFFFFFFFF).sum())


def _exact_sums(
    index: NDArray[np.int64], values: NDArray[np.int64], size: int
) -> NDArray[np.object_]:
    high, low = (
        np.bincount(index, half, size).astype(np.int64)
        for half in (values >> 32, values & 0xFFFFFFFF)
    )
    return np.asarray((high.astype(object) << 32) + low.astype(object))


def mean_with_interval(time: int, squares: float, exits: int) -> dict[str, float | None]:
    """Time per exit, and a 95% interval that is normal on a logarithmic scale.

    `time` includes unfinished stays. With under 30 exits, the spread is taken to be at least that
    of a geometric law.
    """
    if not exits:
        return {"mean": None, "low": None, "high": None}
    mean = time / exits
    spread = math.sqrt(max(float(exits < 30), squares / exits / mean**2 - 1))
    factor = math.exp(1.96 * spread / math.sqrt(exits))
    return {"mean": mean, "low": mean / factor, "high": mean * factor}
