"""The parallel step's clock.

Lay the replicas' steps end to end in the order (polling period, replica, step). The paper's T_acc
is the place in that order of the first exit, so the winner K is the lowest-numbered to leave
within the period, not the earliest. That order depends on the streams alone: workers may run any
number of periods at a time.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.crew import Crew
from parrep_framework._driver.model import Model
from parrep_framework._engine.walkers import NO_EXTENSION, Extension

Ints = NDArray[np.int64]
_LONGEST_WHOLE_PERIOD = 2**24
_STRIDE_SECONDS = 1.5e-4
"""Threads meet this often in an extended round. A meeting costs a few microseconds."""
_STEPS_PER_ENTRY = 16


def accelerated_time(model: Model, k: Ints, tau: Ints) -> Ints:
    """T_acc of the paper, if replica `k` (from 1) wins by leaving at its step `tau`."""
    n, t_poll = model.replicas, model.t_poll
    m = polling_period(model, tau)
    return (n - 1) * (m - 1) * t_poll + (k - 1) * t_poll + tau


def winning_rows(model: Model, group: Ints, k: Ints, tau: Ints) -> NDArray[np.intp]:
    """Among the exits of several groups of replicas, the one that wins in each group."""
    order = np.lexsort((accelerated_time(model, k, tau), group))
    return order[np.unique(group[order], return_index=True)[1]]


def polling_period(model: Model, tau: Ints) -> Ints:
    """M of the paper: the period, from 1, that holds step `tau`."""
    return (tau - 1) // model.t_poll + 1


def credited_time(model: Model, t_acc: Ints, tau: Ints) -> Ints:
    """What the simulation clock gains. The naive N τ is wrong, and is here for comparison."""
    return model.replicas * tau if model.naive_clock else t_acc


def steps_within(model: Model, time: int) -> Any:
    """How many of each replica's steps fall in the first `time` of the order."""
    periods, rest = divmod(time, model.period)
    if not rest:
        return periods * model.t_poll
    in_last = rest - np.arange(model.replicas) * model.t_poll
    return periods * model.t_poll + np.clip(in_last, 0, model.t_poll)


def next_target(crew: Crew, reached: int, wanted: float, horizon: int, groups: int = 1) -> int:
    """How far in the order to run next: about `wanted` further, and never needlessly far.

    Work past the exit that is used is wasted, and a round that is too short is all overhead.
    """
    model = crew.model
    most = crew.steps_in(crew.slice_seconds) // groups
    target = reached + max(1, int(min(max(wanted, crew.worthwhile_steps // groups), most)))
    if model.period <= _LONGEST_WHOLE_PERIOD:
        target = _whole_periods(model, target)  # so that all replicas have as much to do
    return min(target, _whole_periods(model, horizon) if model.naive_clock else horizon)


def extension_of(crew: Crew, planned: int, room: int) -> Extension:
    """Lets a round of `planned` steps run on to its first exit, by up to `room` more."""
    if not crew.extends_rounds:
        return NO_EXTENSION
    model = crew.model
    longest = crew.steps_in(_STRIDE_SECONDS) // model.period
    # At each meeting, every position is copied out of its lane and back.
    if longest * model.t_poll <= _STEPS_PER_ENTRY * np.size(model.start):
        return NO_EXTENSION
    periods = max(1, planned // model.period), longest, max(0, room) // model.period
    return Extension(*[count * model.t_poll for count in periods])


def _whole_periods(model: Model, time: int) -> int:
    return -(-time // model.period) * model.period
