"""A short plain simulation, to see how fast the chain forgets within states too brief to probe.

It changes nothing that the run found.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import streams
from parrep_framework._driver.coordinates import Floats
from parrep_framework._driver.model import Model
from parrep_framework._driver.probe import spare_steps
from parrep_framework._driver.survey import labeller
from parrep_framework._driver.task import SIDE_TASKS
from parrep_framework._driver.work import DECORRELATION, Schedule, Work, finish
from parrep_framework._errors import SimulationError
from parrep_framework._walkers import FOLLOW, Rules, Walkers

_FEWEST_WALKERS, _MOST_WALKERS, _SNAPSHOTS, _UNUSED_SNAPSHOTS = 16, 128, 128, 8
_FEWEST_PAIRS = 32
_DEAR_SHARE = 1 / 16


def correlations(
    model: Model, schedule: Schedule, position: NDArray[Any], lag: int, time: int
) -> dict[Hashable, tuple[float, int]]:
    """By label: the highest correlation of a coordinate over `lag`, less its noise, and its column.

    `position` is in the engine's form, and `time` is the run's.
    """
    count, cheap = _SNAPSHOTS, max(time * _DEAR_SHARE, spare_steps(model))
    size = min(_MOST_WALKERS, max(_FEWEST_WALKERS, int(cheap / count / lag)))
    if model.engine.way == "step":
        work = time * _DEAR_SHARE if model.has_dear_steps else time
        count = min(count, int(work / size / lag))
    if count < 2 * _UNUSED_SNAPSHOTS:
        return {}
    try:
        labels, states, rows = _snapshots(model, schedule, position, lag, size, count)
    except SimulationError:  # where the run never went, so it is no fault of the run
        return {}
    stayed = {
        label: (states[:-1] == number) & (states[1:] == number) for label, number in labels.items()
    }
    return {
        label: _highest_correlation(rows[:-1][pairs], rows[1:][pairs])
        for label, pairs in stayed.items()
        if pairs.sum() >= _FEWEST_PAIRS
    }


def _snapshots(
    model: Model, schedule: Schedule, position: NDArray[Any], lag: int, size: int, count: int
) -> tuple[dict[Hashable, int], NDArray[np.int64], Floats]:
    """A number for each label, then the walkers' numbers and coordinates by snapshot."""
    engine = model.engine
    own = streams.streams(model.seed, streams.PARTICLE, 2 * SIDE_TASKS + 3, 0, size)
    state = engine.state_of(engine.decode(position)[0])
    walkers = Walkers.new(own, position, state, engine.sum_count)
    rules, labels = Rules(FOLLOW, t_corr=engine.lookup_table({})), dict[Hashable, int]()
    labels_of, states, rows = labeller(model), [], []
    for snapshot in range(_UNUSED_SNAPSHOTS, count + 1):
        walkers.limit = snapshot * lag
        finish(schedule, Work(walkers, rules), DECORRELATION, size * lag)
        states.append([labels.setdefault(label, len(labels)) for label in labels_of(walkers)])
        rows.append(model.coordinates.of(walkers.positions))
    return labels, np.array(states), np.array(rows)


def _highest_correlation(before: Floats, after: Floats) -> tuple[float, int]:
    varies = (np.ptp(before, axis=0) > 0) & (np.ptp(after, axis=0) > 0)
    if not len(columns := np.flatnonzero(varies)):
        return 0.0, 0
    before, after = (side[:, columns] - side[:, columns].mean(axis=0) for side in (before, after))
    spread = np.maximum(before.std(axis=0) * after.std(axis=0), np.finfo(float).tiny)
    found = (before * after).mean(axis=0) / spread
    noise = math.sqrt(2 * math.log(2 * len(columns)) / len(before))
    return float(found.max()) - noise, int(columns[found.argmax()])
