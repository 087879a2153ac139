"""A last look at a state: for a motion that is slower than its t_corr, or for an unseen well.

A barrier that is crossed once in a visit shows only to particles that have lived some visits
between them. A run can afford that once it is over, and it changes nothing that the run found.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import attrs

from parrep_framework._driver.model import Model
from parrep_framework._driver.probe import Probe, power_of_two, spare_steps, youngest
from parrep_framework._driver.task import SIDE_TASKS, SamplerProgress, Task
from parrep_framework._driver.wandering import to_ignore
from parrep_framework._driver.work import Schedule

_PARTICLES, _FEWEST_PARTICLES = 32, 8
_SHARE_OF_WORK = 1 / 16


@attrs.frozen
class SlowMotion:
    column: int
    steps: int
    """How long particles were seen to remember it."""
    wandering: list[int]
    """The coordinates to ignore, if it is only that."""


def audit(
    model: Model,
    schedule: Schedule,
    label: Hashable,
    position: Any,
    t_corr: int,
    time: int,
    exits: int,
    free: set[int],
) -> SlowMotion | None:
    """`time` and `exits` are the state's in the parallel step."""
    work, size = _allowed_work(model, time), _PARTICLES
    age = max(youngest(model), power_of_two(16 * t_corr - 1))
    if model.tuned and age * size > work:  # its first probe was brief, so some look is owed
        size = _FEWEST_PARTICLES
    oldest = power_of_two(min(work / size, max(age, time / (exits + 1))))
    if not t_corr or age > oldest:
        return None
    task = Task(model, schedule, SamplerProgress(2 * SIDE_TASKS), label, position, t_corr)
    probe, found = Probe.of(task, position, size), None
    while probe.age < oldest and not probe.extinct:
        slow, age = _plainly_slow(task, probe, min(age, oldest), free), 4 * age
        if slow and size < _PARTICLES:  # with so few, it may be chance
            again = _plainly_slow(task, probe, 2 * probe.age, free)
            slow = [column for column in slow if column in again]
        if slow:
            ignored = to_ignore(task, probe, slow)
            found = SlowMotion((ignored or slow)[0], probe.age // 2, ignored)
    return found


def _plainly_slow(task: Task, probe: Probe, age: int, free: set[int]) -> list[int]:
    probe.run_to(task, age)
    if probe.extinct:
        return []
    memory = probe.memory()
    return [column for column in memory.slow_among(free) if memory.is_plain[column]]


def depth(
    model: Model, schedule: Schedule, label: Hashable, position: Any, time: int, least: float
) -> float:
    """About the mean exit time from a state's QSD, or less, or anything below `least` if it is so.

    `time` is the run's.
    """
    work = _allowed_work(model, time)
    task = Task(model, schedule, SamplerProgress(2 * SIDE_TASKS + 1), label, position, 0)
    probe, age, has_settled = Probe.of(task, position, _PARTICLES), youngest(model), False
    while age * _PARTICLES <= work and not probe.extinct and probe.exits < 3 * _PARTICLES:
        probe.run_to(task, age)
        age, has_settled = 2 * age, has_settled or not probe.exits
        if has_settled and probe.exits >= 4 and 4 * probe.mean_exit_time < least:
            break
    return 0.0 if probe.extinct else probe.mean_exit_time


def _allowed_work(model: Model, time: int) -> float:
    if model.engine.way == "step":
        # A step may take minutes, and the few particles leave a cluster idle. So they run for a
        # share of the time that each replica did.
        return time * _SHARE_OF_WORK * min(1, _PARTICLES / model.replicas)
    return max(time * _SHARE_OF_WORK, min(spare_steps(model) / 2, time))
