"""The states met so far, and how long the reference must stay in each to decorrelate."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Hashable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.first_time import Search, Wait, first_time
from parrep_framework._driver.model import Model
from parrep_framework._driver.task import SamplerProgress, Task
from parrep_framework._driver.tuning import Tuning
from parrep_framework._driver.work import Schedule
from parrep_framework._errors import SimulationError
from parrep_framework._labels import is_known_by_identity, plain_label, refuse_if_unequal
from parrep_framework._walkers import FOLLOW, NEVER, Rules, Walkers
from parrep_framework.arguments import steps_in

_FIRST_CHECK = 16
_MOST_LISTED = 4096
"""A walker that enters a state that is not listed stops, and the driver looks it up."""


@attrs.define(eq=False)
class StateTable:
    """States are numbered as they are met, which running ahead makes depend on timing.

    `order` holds the numbering that results use.
    """

    numbers: dict[Hashable, int] = attrs.Factory(dict)
    """By the engine's key."""
    labels: list[Hashable] = attrs.Factory(list)
    t_corr: dict[int, int] = attrs.Factory(dict)
    """For the states where it is decided."""
    stop_at: dict[int, int] = attrs.Factory(dict)
    """The stay at which the reference stops: t_corr, or until that is known the next check on it.

    A walker that ran ahead with an older value has at worst stopped too soon: whoever lowers it
    must drop all such work.
    """
    order: dict[int, int] = attrs.Factory(dict)
    tuning: Tuning = attrs.Factory(Tuning)

    @property
    def ordered_labels(self) -> tuple[Hashable, ...]:
        return tuple(self.labels[state] for state in self.order)

    def renumber(self, states: NDArray[np.int64]) -> NDArray[np.int64]:
        """The results' numbers for `states`, which must come in the order of the result."""
        order, listed = self.order, states.tolist()
        for state in dict.fromkeys(listed):
            order.setdefault(state, len(order))
        return np.fromiter(map(order.__getitem__, listed), np.int64, len(listed))


class States:
    def __init__(
        self, model: Model, table: StateTable, until: Callable[[Any], bool] | None = None
    ) -> None:
        self.model, self.table, self._until = model, table, until
        self._keys = list(table.numbers)
        self._known_labels = set(table.labels)
        self._first_check = _FIRST_CHECK * model.scale.typical
        # The stop in a state that is not listed: at once, if the driver must look at each new one.
        t_corr = self._first_check if model.t_corr is None else model.t_corr
        self._default = t_corr if isinstance(t_corr, int) and until is None else 0
        self._rules: Rules | None = None

    def number(self, walkers: Walkers) -> list[int]:
        """The number of each walker's state."""
        engine, numbers = self.model.engine, self.table.numbers
        keys = engine.keys(walkers.states)
        try:
            return list(map(numbers.__getitem__, keys))
        except KeyError:
            for row, key in enumerate(keys):
                if key not in numbers:
                    self._add(key, engine.decode(walkers.positions[row : row + 1])[0])
        return list(map(numbers.__getitem__, keys))

    def _add(self, key: Hashable, position: Any) -> None:
        if self.model.engine.way == "step":
            # The partition is not asked again, since it may be dear or keep the last core it saw.
            label = plain_label(key)
            if is_known_by_identity(label):
                refuse_if_unequal(label, self.model.state_of(position))
        else:
            label = self.model.state_of(position)
        if label in self._known_labels:
            raise SimulationError(
                f"The partition's lane_value gives the state {label!r} a second code, at the "
                f'position {position!r}. Make it agree with state_of, or run with way = "step".'
            )
        self._known_labels.add(label)
        self._keys.append(key)
        self.table.numbers[key] = len(self.table.labels)
        self.table.labels.append(label)

    @property
    def rules(self) -> Rules:
        """For references, which follow the chain from state to state."""
        if self._rules is None:
            latest = itertools.islice(reversed(self.table.stop_at.items()), _MOST_LISTED)
            listed = {self._keys[state]: stay for state, stay in latest}
            table = self.model.engine.lookup_table(listed)
            self._rules = Rules(FOLLOW, t_corr=table, default_t_corr=self._default)
        return self._rules

    def rules_in(self, state: int) -> Rules:
        """`rules`, sure to list `state`."""
        stop_at = self.table.stop_at
        if len(stop_at) > _MOST_LISTED and state in stop_at and next(reversed(stop_at)) != state:
            stop_at[state], self._rules = stop_at.pop(state), None
        return self.rules

    def is_goal(self, state: int) -> bool:
        label = self.table.labels[state]
        return self._until is not None and label is not None and bool(self._until(label))

    def stop_at(self, state: int) -> int:
        table, setting = self.table, self.model.t_corr
        if state not in table.t_corr and state not in table.stop_at:
            label = table.labels[state]
            if label is None:
                self.decide(state, NEVER)
            elif setting is not None:
                self.decide(state, steps_in("t_corr", setting, label))
            else:
                self._stop_at(state, self._first_check)
        return table.stop_at.get(state, self._default)

    def decide(self, state: int, t_corr: int) -> None:
        self.table.t_corr[state] = t_corr
        self._stop_at(state, t_corr)

    def check_relaxation(
        self, schedule: Schedule, state: int, sampler: SamplerProgress, position: Any
    ) -> bool:
        """Ask whether the stay that the reference has reached is enough, or set the next check."""
        stay = self.stop_at(state)
        task = Task(self.model, schedule, sampler, self.table.labels[state], position, stay)
        found: int | Wait = stay
        if not self.model.tuned:
            if not self.model.timer.has_relaxed(task.for_sampler(), self.model.scale.time(stay)):
                found = Wait(stay + stay // 8)
        elif "search" not in sampler.progress and stay < self.table.tuning.first_check(self.model):
            found = Wait(self.table.tuning.first_check(self.model))
        else:
            search = sampler.progress.setdefault("search", Search())
            found = first_time(self.model, self.table.tuning, search, task)
            if search.remembered:
                self.table.tuning.remembered[state] = search.remembered
        if isinstance(found, Wait):
            self._stop_at(state, min(NEVER, found.stay))
            return False
        self.decide(state, found)
        return True

    def review(self, fixed: Collection[int] = ()) -> Collection[int]:
        """Raise the automatic times, but not in the `fixed` states. Gives those where they rose."""
        raised = self.table.tuning.review(self.model, self.table.t_corr, fixed)
        for state, t_corr in raised.items():
            self.decide(state, min(NEVER, t_corr))
        return raised

    def _stop_at(self, state: int, stay: int) -> None:
        if stay != self._default or state in self.table.stop_at:
            self.table.stop_at[state], self._rules = stay, None
