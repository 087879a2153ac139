"""Whether coordinates that never relax may be ignored, as a counter or a free particle may.

Replicas share out the time, so in the parallel step such a coordinate moves N times too slowly.
That is harmless only if it has no slow effect on the rest. A clock that drives a force has one, and
so has a variable that takes about a visit to adapt. To find out, particles are given other values
of these coordinates, and take a few steps with the same noise each time.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from parrep_framework._driver.coordinates import Floats
from parrep_framework._driver.probe import SNAPSHOTS, YOUNGEST, Probe
from parrep_framework._driver.task import Task

_PATH_KEY = 2**40 + 1
_GAPS_A_VISIT = 64
_LEAST_CHANGE = 0.5
"""Over one gap, as a share of that between independent values. A diffusion has 0.18, and this is
about that of an effect which is forgotten in two gaps."""
_ROUNDING = 1e-6


def to_ignore(task: Task, probe: Probe, slow: list[int]) -> list[int]:
    """The `slow` coordinates and the mean entry, if they only wander while others relax and so
    bring about the exits. Else none."""
    memory, mean = probe.memory(), task.mean_column
    columns = [column for column in slow if column != mean] or slow
    if not (columns and memory.wanders[columns].all() and memory.relaxed.any()):
        return []
    # An engine may not survive a position that it would never reach.
    return [] if not task.has_dear_steps and _matter(task, probe, columns) else [*columns, mean]


def _matter(task: Task, probe: Probe, columns: list[int]) -> bool:
    gap = min(probe.age / YOUNGEST, probe.mean_exit_time / _GAPS_A_VISIT)
    positions, path = _path(task, probe, max(task.one_step, gap))
    if not path.size:
        return True
    # After one step chaos has not yet scrambled an effect. After many, it has changed a choice.
    ages = task.one_step, max(task.one_step, int(min(YOUNGEST * task.one_step, gap)))
    # Apart, or the fast effect of a free molecule's bonds would hide a clock's.
    clocks = [column for column in columns if not np.ptp(probe.snapshots[-1][:, column])]
    for some in filter(None, (clocks, [column for column in columns if column not in clocks])):
        if (effects := _effects(task, positions, some, path, ages)).any():
            if _is_slow(effects):
                return True
        elif _effects(task, positions, some, _far_ahead(probe, path), ages).any():
            return True
    return False


def _path(task: Task, probe: Probe, gap: float) -> tuple[Sequence[Any], Floats]:
    """Where the probe's particles are some gaps later, and for each the path of one that stayed.

    Those that have left show an effect in the next states. The moments are irregular, so that a
    fast clock cannot beat against them and look slow.
    """
    particles = task.spawn(task.positions(probe.particles), key=_PATH_KEY)
    path = []
    for age in gap * (np.arange(SNAPSHOTS) + task.rng(_PATH_KEY).random(SNAPSHOTS)):
        alive = task.advance(particles, int(age))
        path.append(task.coordinates(particles))
    stayed = np.resize(np.flatnonzero(alive), probe.size if alive.any() else 0)
    return task.positions(particles), np.array(path)[:, stayed]


def _far_ahead(probe: Probe, path: Floats) -> Floats:
    """Where the coordinates may be up to 2¹⁶ times later, as when a clock switches a field on."""
    snapshots, particles, _ = path.shape
    factors = 2 ** (np.arange(snapshots)[:, None] + np.arange(particles) / particles)
    return np.asarray(probe.origin + (path - probe.origin) * factors[..., None])


def _effects(
    task: Task, positions: Sequence[Any], columns: list[int], path: Floats, ages: tuple[int, int]
) -> Floats:
    """By moment, particle and other coordinate. It is all 0 where nothing can be learnt."""
    trials = []
    for rows in path:
        if (trial := task.try_with(positions, columns, rows, ages)) is None:
            return np.zeros(1)
        trials.append(trial)
    before, *after = np.stack(trials, axis=1)
    is_other = (before == before[0]).all(axis=(0, 1))
    is_other[columns] = False
    values = np.concatenate([later[..., is_other] for later in after], axis=2)
    effects = values - values[0]
    return np.where(abs(effects) > _ROUNDING * abs(values).max(axis=(0, 1)), effects, 0.0)


def _is_slow(effects: Floats) -> bool:
    variance = effects.var(axis=0, ddof=1)
    change = (np.diff(effects, axis=0) ** 2).mean(axis=0) / np.where(variance, 2 * variance, np.inf)
    return bool((change.sum(axis=0) < _LEAST_CHANGE * np.count_nonzero(variance, axis=0)).any())
