"""Doubts about a stream of visits, which has no summary and cannot be kept whole."""

from __future__ import annotations

from collections.abc import Iterator

from parrep_framework._driver.records import Rows
from parrep_framework._driver.trajectory import TrajectoryDriver
from parrep_framework._results import Advice
from parrep_framework._session.doubts import trajectory_doubts
from parrep_framework._session.model_doubts import doubts_about_model
from parrep_framework._session.setup import Setup

_MOST_KEPT = 2**16


class FirstVisits:
    """Their rows, without positions."""

    def __init__(self) -> None:
        self._rows, self._count = Rows.zeros(_MOST_KEPT), 0

    def add(self, visits: Rows) -> None:
        rows = visits.table[: _MOST_KEPT - self._count]
        self._rows.table[self._count : self._count + len(rows)] = rows
        self._count += len(rows)

    def doubts(self, driver: TrajectoryDriver, last: Rows, setup: Setup) -> Iterator[Advice]:
        """Of the visits' law alone, since nothing is estimated. `last` is the unfinished visit."""
        self.add(last)
        setup.watch.look()
        progress = driver.progress
        places = driver.model.engine.decode(progress.reference.positions)
        yield from doubts_about_model(setup, places, driver.delivered)
        states = list(dict.fromkeys([*progress.states.order, progress.visit.state]))
        yield from trajectory_doubts(driver, states, lambda: iter([self._rows[: self._count]]))
