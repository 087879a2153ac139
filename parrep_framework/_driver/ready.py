"""Exits that are ready for the trajectory, each with the decorrelation that follows it."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from parrep_framework._driver.algorithm import Winners, credit
from parrep_framework._driver.cloud import Cloud
from parrep_framework._driver.model import Model
from parrep_framework._driver.records import Ints, Records
from parrep_framework._driver.samples import Samples
from parrep_framework._driver.states import States
from parrep_framework._driver.work import Work
from parrep_framework._walkers import Walkers


@attrs.define(eq=False, slots=False)
class ReadyExits:
    places: Ints
    exits: Walkers
    references: Walkers
    """Where each decorrelation stopped. The trajectory carries on with any that is not over."""
    records: Records
    """For each exit, the visit that it ends, then those that ended during its decorrelation."""
    bounds: Ints
    """Each exit's first row of `records`, and then their number."""
    outcomes: Ints
    """Three rows: the time of each exit's records, and its reference's state and stay."""
    samples: list[Samples] = attrs.Factory(list)
    """The references'."""

    @classmethod
    def of(
        cls, model: Model, states: States, state: int, began: int, winners: Winners, after: Work
    ) -> ReadyExits:
        """`began` is the place of the exit before, and `after` has the winners' references."""
        exits, places, observables = winners.exits, winners.places, model.engine.sum_count
        events = Walkers.join([exits, *after.exits])
        owner = events.index.copy()
        owner[: len(exits)] = np.arange(len(exits))
        if len(exits) > 1:  # a walker's own exits are in order already
            events = events[owner.argsort(kind="stable")]
        bounds = np.bincount(owner + 1).cumsum()
        firsts, entered = bounds[:-1], np.array(states.number(events), dtype=np.int64)

        records = Records.blank(model.engine.column(events.positions), observables)
        records.state[1:], records.decorrelation = entered[:-1], events.stay
        records.sums[:, :observables] = events.sums
        won = credit(model, winners, np.concatenate([[began], places[:-1]]))
        won.state, won.decorrelation = state, states.table.t_corr[state]
        records.table[firsts], records.sums[firsts, observables:] = won.table, exits.sums

        time = np.add.reduceat(records.durations, firsts)
        outcomes = np.array([time, entered[bounds[1:] - 1], after.walkers.stay])
        return cls(places, exits, after.walkers, records, bounds, outcomes, after.samples)

    @functools.cached_property
    def listed(self) -> list[tuple[int, int, int]]:
        """`outcomes`, exit by exit."""
        return list(zip(*self.outcomes.tolist(), strict=True))

    @functools.cached_property
    def _strays(self) -> dict[Cloud, set[int]]:
        return {}

    def strays(self, model: Model, state: int, cloud: Cloud) -> set[int]:
        """The exits whose references end in `state`, but far from its replicas."""
        if cloud not in self._strays:
            _, entered, _ = self.outcomes
            there = np.flatnonzero(entered == state)
            far = cloud.strays(model.coordinates.of(self.references.positions[there]))
            self._strays[cloud] = set(there[far].tolist())
        return self._strays[cloud]
