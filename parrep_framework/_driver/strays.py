"""Whether a state's kept replicas can stand for a reference that has just decorrelated.

A reference that is far from all of them is a stray. Two probes then start, off the clock: one from
the stray and one from a replica. If they soon meet, the stray was chance. If they meet late, t_corr
is too short. If they never do, the state has parts that do not mix, and recycling would move visits
from one to another.
"""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.cloud import Cloud, main_group
from parrep_framework._driver.numbered import are_apart, numbered_column
from parrep_framework._driver.probe import YOUNGEST, Probe, power_of_two
from parrep_framework._driver.task import Task
from parrep_framework._driver.wandering import to_ignore

_PARTICLES = 16
FEWEST_STEPS_TO_FOLLOW = 2 * _PARTICLES * YOUNGEST
_MOST_EXPLAINED = 0.25
"""Of a coordinate's variance in two probes, by which probe a particle is in."""
_PATIENCE, _LEAST_PATIENCE = 32, 2048
"""Probes have this many times t_corr to meet, and at least this many steps."""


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
        home = Cloud.of(snapshots := other.snapshots[::2], free)
        if _have_met(probe, other, home, free):
            main = main_group(snapshots, free)
            return Followed(probe, Cloud.of([one[main] for one in snapshots], free), met=True)
        outlived = probe.exits >= _PARTICLES and not probe.exits_are_slowing
        if outlived or probe.age >= max(_PATIENCE * task.t_corr, _LEAST_PATIENCE * task.one_step):
            break
        progress["age"] *= 2
    if slow := to_ignore(task, probe, probe.memory().slow_among(free)):
        others = Cloud.of(other.snapshots[::2], ignored := free.union(slow))
        if _have_met(probe, other, others, ignored):
            return Followed(probe, others, met=True, wandering=slow)
    return Followed(probe, home, met=False)


def _have_met(probe: Probe, other: Probe, cloud: Cloud, ignored: set[int]) -> bool:
    """`cloud` is that of `other`."""
    return _is_within(probe, cloud) and not _differ(probe, other, ignored)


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
