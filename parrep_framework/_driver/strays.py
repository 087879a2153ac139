"""Whether a state's kept replicas can stand for a reference that has just decorrelated.

A reference that is far from all of them is a stray. Two probes then start, off the clock: one from
the stray and one from a replica. If they soon meet, the stray was chance. If they meet late, t_corr
is too short. If they never do, the state has parts that do not mix, and recycling would move visits
from one to another.
"""

from __future__ import annotations

import functools
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.coordinates import Floats
from parrep_framework._driver.numbered import are_apart, numbered_column
from parrep_framework._driver.probe import YOUNGEST, Mask, Probe, power_of_two
from parrep_framework._driver.task import Task
from parrep_framework._driver.wandering import to_ignore

_MOST_POINTS, _MOST_NUMBERS = 128, 1024
_MOST_DISTANCES = 2**16
_PARTICLES = 16
FEWEST_STEPS_TO_FOLLOW = 2 * _PARTICLES * YOUNGEST
_MARGIN, _WIDENING = 1.5, 1.1
_MOST_EXCESS = _WIDE_GAP = 0.5
_MOST_EXPLAINED = 0.25
"""Of a coordinate's variance in two probes, by which probe a particle is in."""
_PATIENCE, _LEAST_PATIENCE = 32, 2048
"""Probes have this many times t_corr to meet, and at least this many steps."""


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
        """The numbered coordinate and its values, unless they are too many ever to be known."""
        if (column := numbered_column(self.points * (self.scale < np.inf))) is None:
            return None
        known = np.unique(self.points[:, column])
        most = min(max(len(self.points), _MOST_POINTS), _MOST_NUMBERS)
        return (column, known) if len(known) < most else None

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
        """With one more point, the new numbers among `more`, and a little more reach, so that false
        alarms die out."""
        points = np.vstack(
            [self.points, point, np.unique(more[self._has_new_number(more)], axis=0)]
        )
        scale = np.where(self.scale > 0, self.scale, np.ptp(points, axis=0))
        return Cloud(points, scale, _WIDENING * self.reach)


def _distances(these: Floats, those: Floats, scale: Floats) -> Floats:
    found, constant = np.zeros((len(these), len(those))), scale == 0
    for column in np.flatnonzero(~constant & (scale < np.inf)):
        np.maximum(found, abs(these[:, column, None] - those[:, column]) / scale[column], out=found)
    # Any change in what was constant counts as its whole range.
    changed = (these[:, constant] != those[0, constant]).any(axis=1)
    return np.asarray(np.maximum(found, changed[:, None]))


@attrs.define(eq=False)
class Watch:
    """What a supply knows of its replicas' whereabouts."""

    anchors: NDArray[Any]
    """Some replicas' positions when they had just been dephased, in the engine's form."""
    cloud: Cloud
    probed: bool = False
    """Whether the cloud is from a probe, which is better than a few replicas can be."""

    def accept(self, followed: Followed) -> None:
        cloud = self.cloud if self.probed else followed.home
        seen = np.concatenate([followed.home.points, *followed.probe.snapshots])
        self.cloud, self.probed = cloud.accepting(followed.probe.origin, seen), True


@attrs.frozen(eq=False)
class Followed:
    probe: Probe
    """The one from the stray, at the age where it met the other or was given up."""
    home: Cloud
    met: bool
    wandering: list[int] = attrs.Factory(list)
    """The coordinates that had to be ignored for them to meet, because they wander freely."""


def follow(task: Task, anchor: Any, cloud: Cloud, free: set[int]) -> Followed:
    """Run probes from the task's position and from `anchor`. It can be entered again."""
    progress = task.progress
    if not progress:
        probes = [
            Probe.of(task, x, _PARTICLES, key) for key, x in enumerate([task.position, anchor])
        ]
        progress.update(
            probes=probes, age=max(YOUNGEST * task.one_step, power_of_two(task.t_corr // 8))
        )
    probe, other = progress["probes"]
    while True:
        probe.run_to(task, progress["age"])
        other.run_to(task, progress["age"])
        if probe.extinct or other.extinct:  # so near the edge that they tell nothing
            return Followed(probe, cloud, met=True)
        home = Cloud.of(other.snapshots[::2], free)
        if _is_within(probe, home) and not _differ(probe, other, free):
            main = main_group(other.snapshots[::2], free)
            return Followed(
                probe, Cloud.of([one[main] for one in other.snapshots[::2]], free), True
            )
        outlived = probe.exits >= _PARTICLES and not probe.exits_are_slowing
        if outlived or probe.age >= max(_PATIENCE * task.t_corr, _LEAST_PATIENCE * task.one_step):
            break
        progress["age"] *= 2
    if slow := to_ignore(task, probe, probe.memory().slow_among(free)):
        others = Cloud.of(other.snapshots[::2], free.union(slow))
        if _is_within(probe, others) and not _differ(probe, other, free.union(slow)):
            return Followed(probe, others, met=True, wandering=slow)
    return Followed(probe, home, met=False)


def _is_within(probe: Probe, cloud: Cloud) -> bool:
    now = probe.snapshots[-1]
    # Coordinate by coordinate: among many, each particle has one that is out of range by chance.
    is_apart = (cloud.out_of_range(now).mean(axis=0) > 1 / 2).any()
    return bool(cloud.beyond_reach(now).mean() <= 1 / 4 and not is_apart)


def _differ(probe: Probe, other: Probe, ignored: set[int]) -> bool:
    """On the whole. One particle that has crossed a barrier is enough to make them overlap."""
    away, home = both = np.array([probe.snapshots, other.snapshots])
    both -= home[0, 0].copy()  # so that equal values give exactly zero
    both[..., list(ignored)] = 0
    half_gap = (away.mean(axis=(0, 1)) - home.mean(axis=(0, 1))) / 2
    if (half_gap**2 > _MOST_EXPLAINED * both.var(axis=(0, 1, 2))).any():
        return True
    column = numbered_column(np.concatenate([*away, *home]))
    return column is not None and are_apart(away[:, :, column], home[:, :, column])


def main_group(snapshots: list[Floats], ignored: set[int]) -> Mask:
    """By walker: all but a few that lie beyond a wide gap, and so may have crossed a barrier."""
    values = np.array(snapshots)
    is_kept = np.ones(values.shape[1], bool)
    if len(is_kept) < _PARTICLES:  # among so few, any coordinate may have a gap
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
