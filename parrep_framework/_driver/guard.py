"""What a trajectory does about a stray: raise t_corr, stop recycling, or note a doubt."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from parrep_framework._driver.cloud import Cloud, main_group
from parrep_framework._driver.model import Model
from parrep_framework._driver.probe import power_of_two, youngest
from parrep_framework._driver.states import States
from parrep_framework._driver.strays import FEWEST_STEPS_TO_FOLLOW, Followed, Watch, follow
from parrep_framework._driver.supply import Supply
from parrep_framework._driver.task import SIDE_TASKS, SamplerProgress, Task
from parrep_framework._driver.tuning import visit_over_t_corr
from parrep_framework._driver.work import Schedule
from parrep_framework._walkers import Walkers

_ANCHORS = 32
_RAREST_SHARE = 0.01
"""A stray that is slow to join the replicas is no cause for a longer t_corr if it is this rare."""


@attrs.define(eq=False)
class Guard:
    split: dict[int, int] = attrs.Factory(dict)
    """The states with parts that do not mix, each with the coordinate that tells them apart."""
    slow: dict[int, int] = attrs.Factory(dict)
    """The states where a given t_corr is too short, each with the time that a stray took."""
    followed: int = 0
    sampler: SamplerProgress | None = None

    def watch(self, states: States, supply: Supply) -> None:
        """Remember where the replicas are, now that they have been dephased."""
        positions, free = supply.replicas.walkers.positions, states.table.tuning.free
        main = main_group([points := states.model.coordinates.of(positions)], free)
        supply.watch = Watch(positions[main][:_ANCHORS].copy(), Cloud.of([points[main]], free))

    def check(
        self, schedule: Schedule, states: States, supply: Supply, state: int, reference: Walkers
    ) -> None:
        """Retire the supply if it cannot stand for this reference."""
        model, table, watch = states.model, states.table, supply.watch
        if watch is None or not watch.cloud.strays(model.coordinates.of(reference.positions))[0]:
            return
        if self.sampler is None and _are_new_replicas_cheaper(model, table.t_corr[state]):
            supply.retired = True
            return
        self.sampler = self.sampler or SamplerProgress(SIDE_TASKS + self.followed)
        position, anchor = model.engine.decode(
            np.concatenate([reference.positions, watch.anchors[:1]])
        )
        t_corr = table.t_corr[state]
        task = Task(model, schedule, self.sampler, table.labels[state], position, t_corr)
        found = follow(task, anchor, watch.cloud, table.tuning.free)
        self.sampler, self.followed = None, self.followed + 1
        is_common = supply.exits_used * _RAREST_SHARE < 1
        age = found.probe.age
        if found.wandering:
            table.tuning.free.update(found.wandering)
            watch.probed = False
            watch.accept(found)
        elif not found.met:
            # The replicas may have been on a slope, and the stray in the well below it.
            deeper = power_of_two(found.probe.mean_exit_time / visit_over_t_corr(model))
            supply.retired = True
            if model.tuned and deeper > 2 * t_corr:
                states.decide(state, deeper)
            else:
                self.split[state] = _most_different(found)
        elif model.tuned and is_common and 2 * age > max(t_corr, 2 * youngest(model)):
            supply.retired = True
            states.decide(state, 4 * age)
        else:
            watch.accept(found)
            if is_common and age > max(t_corr, youngest(model)):
                self.slow[state] = max(age, self.slow.get(state, 0))


def _are_new_replicas_cheaper(model: Model, t_corr: int) -> bool:
    """Than following the stray, where steps are dear. They are exact, whatever it would show."""
    is_cheaper = model.replicas * t_corr < FEWEST_STEPS_TO_FOLLOW
    return is_cheaper and model.has_dear_steps and not model.tuned


def _most_different(found: Followed) -> int:
    home, away = found.home.points, found.probe.snapshots[-1]
    gap: Any = abs(np.median(away, axis=0) - np.median(home, axis=0))
    return int((gap / (found.home.scale + 1e-9 * gap + 1e-300)).argmax())
