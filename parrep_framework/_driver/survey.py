"""Plain simulation for several times a short run's length, to meet what that run never did.

Nothing within a run can show a path that it never took. Where steps cost next to nothing, a look
beyond it can. It changes nothing that the run found.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import streams
from parrep_framework._driver.model import Model
from parrep_framework._driver.probe import spare_steps
from parrep_framework._driver.task import SIDE_TASKS
from parrep_framework._driver.work import DECORRELATION, Schedule, Work
from parrep_framework._errors import SimulationError
from parrep_framework._walkers import FOLLOW, Rules, Walkers

_WALKERS = 32
_FEWEST_LENGTHS, _MOST_LENGTHS = 3, 16
_MOST_VISITS = 2**16


@attrs.frozen
class Survey:
    """By the label of the state."""

    time: Counter[Hashable] = attrs.Factory(Counter)
    exits: Counter[Hashable] = attrs.Factory(Counter)


def survey(
    model: Model,
    schedule: Schedule,
    origins: list[tuple[NDArray[Any], int]],
    time: int,
    visits: int,
) -> Survey | None:
    """None unless it can afford to see far more than a run of this `time` and these `visits` did.

    `origins` are relaxed positions in the engine's form, each with the run's time in its state.
    """
    lengths = min(_MOST_LENGTHS, spare_steps(model) / 2 / time, _MOST_VISITS / visits)
    if lengths < _FEWEST_LENGTHS or not origins:
        return None
    walkers, engine = _spread_over(model, origins), model.engine
    walkers.limit = steps = int(lengths * time) // _WALKERS
    work, found = Work(walkers, Rules(FOLLOW, t_corr=engine.lookup_table({}))), Survey()
    labels_of = labeller(model)
    current, is_done = labels_of(walkers), False
    while not is_done:
        try:
            is_done = schedule.advance(work, DECORRELATION, steps * _WALKERS)
        except SimulationError:  # where the run never went, so it is no fault of the run
            return None
        for exits in work.exits:
            for walker, stay, entered in zip(
                exits.index.tolist(), exits.stay.tolist(), labels_of(exits), strict=True
            ):
                found.time[current[walker]] += stay
                found.exits[current[walker]] += 1
                current[walker] = entered
        work.exits = []
        schedule.pause()
    for label, stay in zip(current, walkers.stay.tolist(), strict=True):
        found.time[label] += stay
    return found


def labeller(model: Model) -> Callable[[Walkers], list[Hashable]]:
    """It gives walkers' labels without adding their states to those of the run."""
    engine, labels = model.engine, dict[Hashable, Hashable]()

    def labels_of(some: Walkers) -> list[Hashable]:
        keys = engine.keys(some.states)
        for row, key in enumerate(keys):
            if key not in labels:
                labels[key] = model.state_of(engine.decode(some.positions[row : row + 1])[0])
        return [labels[key] for key in keys]

    return labels_of


def _spread_over(model: Model, origins: list[tuple[NDArray[Any], int]]) -> Walkers:
    positions, times = zip(*origins, strict=True)
    shares, engine = np.cumsum(times, dtype=float) / float(sum(times)), model.engine
    chosen = shares.searchsorted((np.arange(_WALKERS) + 0.5) / _WALKERS)
    starts = np.concatenate([positions[origin] for origin in chosen.tolist()])
    states = np.concatenate([engine.state_of(x) for x in engine.decode(starts)])
    own = streams.streams(model.seed, streams.PARTICLE, 2 * SIDE_TASKS + 2, 0, _WALKERS)
    return Walkers.new(own, starts, states, engine.sum_count)
