"""The t_corr with which "auto" starts a state: long enough for its probe, and then some."""

from __future__ import annotations

from typing import Any

import attrs

from parrep_framework._driver.model import Model
from parrep_framework._driver.probe import Probe, power_of_two, spare_steps, youngest
from parrep_framework._driver.task import Task
from parrep_framework._driver.tuning import Tuning, visit_over_t_corr
from parrep_framework._driver.wandering import to_ignore
from parrep_framework._sampling import Dephasing

_FEWEST_PARTICLES, _MOST_PARTICLES = 16, 128


@attrs.define(eq=False)
class Search:
    """A state's search for its first t_corr."""

    probe: Probe | None = None
    attempt: int = 0
    relaxed_at: dict[int, int] = attrs.Factory(dict)
    """By coordinate: the age by which it was last seen to be slow, doubled."""
    age: int = 0
    """At which the probe's current window ends."""
    judged: bool = False
    slow: list[int] = attrs.Factory(list)
    """The coordinates that it found to be slow."""
    remembered: tuple[int, int] | None = None
    """The coordinate that was last plainly slow, and the length of that window."""
    looking_ahead: bool = False
    """The stay will do, unless the first exits were only those of a start near the edge."""


@attrs.frozen
class Wait:
    """No t_corr yet. Ask again when the reference has stayed this long."""

    stay: int


@attrs.frozen
class Automatic:
    """The sampler that goes with "auto": the probe's particles at first, and then rejection."""

    def dephase(self, task: Any) -> Dephasing[Any]:
        if "search" not in task.progress:
            return Dephasing(task.origins, task.t_corr)
        positions = task.positions(task.progress["search"].probe.particles)
        ready = positions[: task.replicas] if task.replicas <= len(positions) else None
        return Dephasing(positions, task.t_corr, replicas=ready)


def first_time(model: Model, tuning: Tuning, search: Search, task: Task) -> int | Wait:
    """Called whenever a reference has stayed `task.t_corr` steps, longer than any before it.

    The probe thus costs nothing in a state that is always left soon. The answer is that stay,
    unless the probe has waited in vain for a coordinate that wanders freely.
    """
    stay = task.t_corr
    if search.probe is None:
        fewest = _FEWEST_PARTICLES * (1 if model.engine.way == "step" else 4)
        size = min(max(model.replicas, fewest), _MOST_PARTICLES)
        search.probe, search.age = Probe.of(task, task.position, size, search.attempt), 0
    probe = search.probe
    # At this age the particles have had two exits in the window, if the stay is affordable.
    oldest = stay * power_of_two(4 * visit_over_t_corr(model) / probe.size)
    if search.age < stay:
        search.age, search.judged = stay, False
    budget = spare_steps(model) // (2 * tuning.probed + 2)
    while True:
        if not search.judged:
            probe.run_to(task, search.age)
            _judge(search, probe, tuning)
        if probe.extinct:
            return _start_again(search, 2 * stay)
        spent = probe.size * probe.age
        if search.looking_ahead:
            if probe.exits_have_fallen:
                search.looking_ahead = False
                return Wait(2 * probe.age)
        elif not search.slow and tuning.free.intersection(search.relaxed_at):
            return _without_free_coordinates(model, search, probe, tuning)
        elif search.slow or probe.exits_are_slowing or 2 * probe.exits > 3 * probe.size:
            return _when_unrelaxed(model, search, probe, tuning, task)
        elif probe.exits >= 2 or 2 * spent > budget:
            search.looking_ahead = True
        elif probe.age >= oldest:
            return Wait(2 * stay)
        if search.looking_ahead and (4 * probe.exits > 3 * probe.size or 8 * spent > budget):
            tuning.probed += 1
            tuning.relaxed_at = max(search.relaxed_at.values(), default=youngest(model))
            return stay
        search.age, search.judged = 2 * probe.age, False


def _judge(search: Search, probe: Probe, tuning: Tuning) -> None:
    search.judged = True
    if probe.extinct:
        return
    memory = probe.memory()
    slow = memory.slow_among(tuning.free)
    if plain := [column for column in slow if memory.is_plain[column]]:
        search.remembered, search.looking_ahead = (plain[0], probe.age // 2), False
    if not search.looking_ahead:
        search.slow = slow
        search.relaxed_at.update(dict.fromkeys(slow, 2 * probe.age))


def _when_unrelaxed(
    model: Model, search: Search, probe: Probe, tuning: Tuning, task: Task
) -> int | Wait:
    stay = task.t_corr
    if 2 * probe.exits < probe.size or (probe.exits_are_slowing and probe.exits < probe.size):
        return Wait(2 * max(stay, probe.age))
    # The particles are as old as a visit. Only a far longer one could show a deeper part.
    if not (free := to_ignore(task, probe, search.slow)):
        return _start_again(search, 4 * max(stay, probe.age))
    tuning.free.update(free)
    return _without_free_coordinates(model, search, probe, tuning)


def _without_free_coordinates(model: Model, search: Search, probe: Probe, tuning: Tuning) -> int:
    """The time that would have done, had the probe not waited for them."""
    others = [age for column, age in search.relaxed_at.items() if column not in tuning.free]
    tuning.relaxed_at = max(others, default=youngest(model))
    return max(tuning.relaxed_at, power_of_two(probe.mean_exit_time / 32))


def _start_again(search: Search, stay: int) -> Wait:
    search.probe, search.attempt, search.relaxed_at = None, search.attempt + 1, {}
    search.looking_ahead = False
    return Wait(stay)
