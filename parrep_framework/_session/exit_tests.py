"""Tests of a run's own exits against what the QSD implies: a steady rate, and no memory.

Each has the false-alarm rate `_FALSE_ALARM` over all states, and also asks for a size that matters.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.records import Rows
from parrep_framework._evidence import poisson_surprise, share_surprise

Ints = NDArray[np.int64]
FEWEST_TESTED = 30
_FALSE_ALARM = 1e-4
_LEAST_CHANGE = 0.1
_LEAST_ERROR = 0.02
_QUANTILES = (0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 0.99)
_MOST_SAMPLED = 2**17


class ExitTests:
    """From chunks of rows whose state is the state visited, with the state that each led to."""

    def __init__(self, chunks: Iterable[tuple[Rows, Ints]], t_corr: Ints) -> None:
        self._t_corr, states = t_corr, len(t_corr)
        sums, sampled, room = np.zeros((8, states)), [], _MOST_SAMPLED
        for visits, following in chunks:
            state, stay, time = visits.state, visits.decorrelation, visits.parallel
            left, end = (time == 0) & (following >= 0), t_corr[state]
            rows = [visits.winner > 0, time, (visits.dephasing > 0) & (time == 0), stay]
            for low, high in (end // 2, end), (end // 4, end // 2):
                rows += [left & (low < stay) & (stay <= high), np.clip(stay, low, high) - low]
            sums += [np.bincount(state, row, states) for row in rows]
            taken = np.flatnonzero(time)[:room]
            sampled.append((visits.table[taken], following[taken]))
            room -= len(taken)
        self.exits, self.time = sums[:2]
        """By state, in the parallel step."""
        self._given_up, self._direct_time = sums[2:4]
        self._late, self._earlier = sums[4:6], sums[6:]
        table, self._following = map(np.concatenate, zip(*sampled, strict=True))
        self._rows = Rows(table)
        counts = np.bincount(self._rows.state, minlength=states)
        self._tested: list[int] = np.flatnonzero(counts >= FEWEST_TESTED).tolist()

    def late_recrossings(self) -> dict[int, float]:
        """The states that references still leave too often late in t_corr, each with the share of
        its parallel exits that this makes too many. Seldom seen states are tested together."""
        common = np.flatnonzero(self.exits >= 10)
        groups = [*common[:, None], np.flatnonzero((self.exits > 0) & (self.exits < 10))]
        errors = {}
        for group in groups:
            (found, expected), earlier = (
                self._count(w, group) for w in (self._late, self._earlier)
            )
            excess, threshold = found - expected, math.log(len(groups) / _FALSE_ALARM)
            if excess > 0 and poisson_surprise(found, expected) > threshold:
                # If the excess falls by u in each quarter of t_corr, the two are as u + u² to 1.
                ratio = min(1.5, excess / max(earlier[0] - earlier[1], 1e-9))
                u, size = math.sqrt(ratio + 0.25) - 0.5, excess / self.exits[group].sum()
                if (beyond := size * u**2 / (1 - u**2)) > _LEAST_ERROR:
                    errors.update(dict.fromkeys(group.tolist(), max(size, beyond)))
        return errors

    def selective_failures(self, failures: int) -> dict[int, float]:
        """The states where dephasing failed for only some visits, each with the share of its time
        that is missing if those began where the chain was about to leave.

        The other visits' replicas can be there too, so that such positions count twice.
        """
        exits = np.maximum(self.exits, 1)
        missing = np.minimum(self._given_up, failures) * self.time / exits * (self.exits > 0)
        share = missing / np.maximum(missing + self.time + self._direct_time, 1)
        matters = share > np.maximum(_LEAST_ERROR, 0.5 / np.sqrt(exits))
        return {state: float(share[state]) for state in np.flatnonzero(matters).tolist()}

    def _count(self, window: NDArray[np.float64], states: Ints) -> tuple[float, float]:
        """The exits in a window of the stay, and those expected at the parallel step's rate."""
        (found, time), exits = window[:, states], self.exits[states]
        return found.sum(), ((found + exits) * time / (time + self.time[states])).sum()

    def uneven_rates(self, unfinished_stays: Mapping[int, int]) -> dict[int, tuple[int, float]]:
        """The states whose chance of leaving changes with time, each with an age and the ratio of
        the exits before it to those expected.

        With recycled replicas, T_acc merges many stays and looks geometric whatever their law. So
        the winners' ages are tested too, for the states in `unfinished_stays`.
        """
        threshold = math.log(4 * len(_QUANTILES) * max(1, len(self._tested)) / _FALSE_ALARM)
        doubted = {}
        for state in self._tested:
            own = self._rows[self._rows.state == state]
            times, left = own.parallel.astype(float), own.winner > 0
            found = list(_evidence(times, left, times.sum(), 0))
            if state in unfinished_stays:
                ages = own.age.astype(float)
                found += _evidence(ages, left, times.sum(), unfinished_stays[state])
            surprise, age, ratio = max(found, default=(0, 0, 1))
            if surprise > threshold:
                doubted[state] = age, ratio
        return doubted

    def memories(self) -> dict[int, float]:
        """The states whose next state depends on the winner's age, each with the greatest change
        in a next state's share from the younger half of the winners to the older."""
        doubted: dict[int, float] = {}
        for state in self._tested:
            won = (self._rows.state == state) & (self._rows.winner > 0)
            own, following = self._rows[won], self._following[won]
            _, age, ties = np.unique(own.age, return_inverse=True, return_counts=True)
            rank = (np.cumsum(ties) - ties / 2)[age] - len(own) / 2
            _, target, counts = np.unique(following, return_inverse=True, return_counts=True)
            common = np.flatnonzero(np.minimum(counts, len(own) - counts) >= 10)
            for code in common if len(ties) > 1 else ():
                went = target == code
                z_squared = len(own) * np.corrcoef(rank, went)[0, 1] ** 2
                change = abs(went[rank > 0].mean() - went[rank <= 0].mean())
                tests = 2 * len(common) * len(self._tested)
                if z_squared / 2 > math.log(tests / _FALSE_ALARM) and change > _LEAST_ERROR:
                    doubted[state] = max(float(change), doubted.get(state, 0.0))
        return doubted


def _evidence(
    stays: NDArray[np.float64], left: NDArray[np.bool_], total: float, unseen: int
) -> Iterator[tuple[float, int, float]]:
    """For some ages: the surprise at the exits before it, the age, and found over expected.

    Given their number, exits fall before an age in proportion to the time spent there. `unseen`
    stays of unknown length leave that time uncertain, and the null gets the benefit of the doubt.
    """
    exits = int(left.sum())
    for quantile in _QUANTILES if exits else ():
        age = math.ceil(-math.log1p(-quantile) * total / exits)
        least = np.minimum(stays, age).sum() / total
        found = np.count_nonzero(left & (stays <= age)) / exits
        expected = float(np.clip(found, least, min(1.0, least + unseen * age / total)))
        if 0 < expected < 1 and abs(found - expected) > _LEAST_CHANGE * min(expected, 1 - expected):
            yield share_surprise(found, expected, exits), age, found / expected
