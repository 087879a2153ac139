"""A trajectory as a stream of visits, which has no summary and is never held whole."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

from parrep_framework._driver.model import Model
from parrep_framework._driver.records import Rows
from parrep_framework._driver.trajectory import TrajectoryDriver
from parrep_framework._engine.translated import TranslatedEngine
from parrep_framework._engine.variables import Variables
from parrep_framework._results import Advice, Visit
from parrep_framework._session.announce import announce
from parrep_framework._session.doubts import trajectory_doubts
from parrep_framework._session.model_doubts import doubts_about_model
from parrep_framework._session.setup import Setup

_MOST_CHECKED = 2**16
_SHARE_OF_TIME = 0.01


def visit_stream(driver: TrajectoryDriver, setup: Setup) -> Iterator[Visit[Any, Any]]:
    start, time_of, first = 0, setup.model.scale.time, _FirstVisits()
    frozen = _FrozenVariables(driver.model)
    for records in driver.records():
        first.add(records)
        labels = driver.progress.states.ordered_labels
        states, durations = records.state.tolist(), records.durations.tolist()
        positions = records.positions
        listed = positions.tolist() if positions.ndim == 1 else positions.copy()
        for state, duration, position in zip(states, durations, listed, strict=True):
            yield Visit(labels[state], time_of(start), time_of(duration), True, position)
            start += duration
        frozen.check_if_due()
    frozen.check()
    label = driver.progress.states.labels[driver.progress.visit.state]
    first.add(last := driver.last_visit()[0])
    announce(_doubts(driver, setup, first.rows))
    yield Visit(label, time_of(start), time_of(int(last.durations[0])), False, None)


class _FrozenVariables:
    """Compiled code has its own copy of them, which the caller's loop cannot change."""

    def __init__(self, model: Model) -> None:
        is_translated = isinstance(model.engine, TranslatedEngine)
        self._variables = Variables([model.kernel, model.partition]) if is_translated else None
        self._due = 0.0

    def check_if_due(self) -> None:
        if (now := time.perf_counter()) >= self._due:
            self.check()
            self._due = now + (time.perf_counter() - now) / _SHARE_OF_TIME

    def check(self) -> None:
        if self._variables and (names := self._variables.changed()):
            self._variables = None
            advice = Advice(
                "not-markov",
                f"The loop over visits has changed {', '.join(names)}. The compiled step goes on "
                "with the values that it began with, so the later visits ignore the change.",
                "After a change, call visits again from the last exit position, with a new seed.",
            )
            announce([advice])


class _FirstVisits:
    def __init__(self) -> None:
        self._table, self._count = Rows.zeros(_MOST_CHECKED).table, 0

    def add(self, visits: Rows) -> None:
        rows = visits.table[: _MOST_CHECKED - self._count]
        self._table[self._count : self._count + len(rows)] = rows
        self._count += len(rows)

    @property
    def rows(self) -> Rows:
        return Rows(self._table[: self._count])


def _doubts(driver: TrajectoryDriver, setup: Setup, visits: Rows) -> Iterator[Advice]:
    """About the visits' law alone, since nothing is estimated."""
    setup.watch.look()
    progress = driver.progress
    places = driver.model.engine.decode(progress.reference.positions)
    yield from doubts_about_model(setup, places, driver.delivered)
    states = list(dict.fromkeys([*progress.states.order, progress.visit.state]))
    yield from trajectory_doubts(driver, states, lambda: iter([visits]))
