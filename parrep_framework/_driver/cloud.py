"""The region that a state's replicas occupy, and which positions lie outside it."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from parrep_framework._driver.coordinates import Floats
from parrep_framework._driver.numbered import numbered_column
from parrep_framework._driver.probe import Mask

_MOST_POINTS, _MOST_NUMBERS = 128, 1024
_MOST_DISTANCES = 2**16
_MARGIN, _WIDENING = 1.5, 1.1
_MOST_EXCESS = _WIDE_GAP = 0.5
_FEWEST_FOR_A_GAP, _FEWEST_IN_A_ROW, _FULL = 16, 5, 0.9


@attrs.frozen(eq=False)
class Cloud:
    """Where a state's replicas are. A distance is that in the coordinate which differs most."""

    points: Floats
    scale: Floats
    """Each coordinate's range. It is 0 for a constant, and infinite for one that is ignored."""
    reach: float
    """A position further than this from every point is a stray."""

    @classmethod
    def of(cls, snapshots: list[Floats], ignored: set[int]) -> Cloud:
        """From the coordinates of the same walkers at one or more times."""
        walkers = min(len(snapshots[0]), _MOST_POINTS)
        points = np.concatenate([snapshot[:walkers] for snapshot in snapshots])
        scale = np.ptp(points, axis=0)
        scale[list(ignored)] = np.inf
        between, walker = _distances(points, points, scale), np.arange(len(points)) % walkers
        between[walker[:, None] == walker] = np.inf
        reach = _MARGIN * between.min(axis=1).max() if walkers > 1 else 0.0
        return cls(points, scale, float(reach))

    def strays(self, positions: Floats) -> Mask:
        is_far = self.beyond_reach(positions) | self.out_of_range(positions).any(axis=1)
        return np.asarray(is_far | self._has_new_number(positions))

    @functools.cached_property
    def _numbers(self) -> tuple[int, Floats] | None:
        """The numbered coordinate and its values, if they are few enough to become known."""
        if (column := numbered_column(self.points * (self.scale < np.inf))) is None:
            return None
        known = np.unique(self.points[:, column])
        most = min(max(len(self.points), _MOST_POINTS), _MOST_NUMBERS)
        return (column, known) if len(known) < most and _has_room(self.points[:, column]) else None

    def _has_new_number(self, positions: Floats) -> Mask:
        """Only between known ones, since a count keeps finding new values in its tails."""
        if self._numbers is None:
            return np.zeros(len(positions), bool)
        column, known = self._numbers
        numbers = positions[:, column].clip(known[0], known[-1])
        return np.asarray(known[known.searchsorted(numbers)] != numbers)

    def out_of_range(self, positions: Floats) -> Mask:
        """By position and coordinate. With many coordinates, or discrete ones, all points are far
        apart, and the reach spans even the gap to another well."""
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        excess = np.maximum(low - positions, positions - high)
        return np.asarray((excess > _MOST_EXCESS * (high - low)) & (self.scale < np.inf))

    def beyond_reach(self, positions: Floats) -> Mask:
        rows = _MOST_DISTANCES // len(self.points) + 1
        nearest = [
            _distances(positions[first : first + rows], self.points, self.scale).min(axis=1)
            for first in range(0, len(positions), rows)
        ]
        return np.asarray(np.concatenate(nearest) > self.reach)

    def accepting(self, point: Floats, more: Floats) -> Cloud:
        """False alarms die out: it gains `point`, the new numbers among `more`, and some reach."""
        new = np.unique(more[self._has_new_number(more)], axis=0)
        points = np.vstack([self.points, point, new])
        scale = np.where(self.scale > 0, self.scale, np.ptp(points, axis=0))
        return Cloud(points, scale, _WIDENING * self.reach)


def _has_room(numbers: Floats) -> bool:
    """For those of another well among them. A count soon takes every value but in its tails."""
    bulk = np.unique(np.sort(numbers)[len(numbers) // 10 : len(numbers) - len(numbers) // 10])
    return bool(len(bulk) < max(_FEWEST_IN_A_ROW, _FULL * (np.ptp(bulk) + 1)))


def _distances(these: Floats, those: Floats, scale: Floats) -> Floats:
    found, constant = np.zeros((len(these), len(those))), scale == 0
    for column in np.flatnonzero(~constant & (scale < np.inf)):
        np.maximum(found, abs(these[:, column, None] - those[:, column]) / scale[column], out=found)
    # Any change in what was constant counts as its whole range.
    changed = (these[:, constant] != those[0, constant]).any(axis=1)
    return np.asarray(np.maximum(found, changed[:, None]))


def main_group(snapshots: list[Floats], ignored: set[int]) -> Mask:
    """By walker: all but a few that lie beyond a wide gap, and so may have crossed a barrier."""
    values = np.array(snapshots)
    is_kept = np.ones(values.shape[1], bool)
    if len(is_kept) < _FEWEST_FOR_A_GAP:  # among so few, any coordinate may have a gap
        return is_kept
    ordered = np.sort(np.concatenate(snapshots), axis=0)
    gaps = np.diff(ordered, axis=0)
    groups = []
    for column in np.flatnonzero(gaps.max(axis=0) > _WIDE_GAP * (ordered[-1] - ordered[0])):
        if column not in ignored:
            is_below = values[:, :, column] <= ordered[gaps[:, column].argmax(), column]
            groups.append(min(is_below.any(axis=0), (~is_below).any(axis=0), key=np.sum))
    for group in sorted(groups, key=np.sum):
        if 2 * np.sum(is_kept & ~group) >= len(is_kept):
            is_kept &= ~group
    return is_kept
