"""All that stays fixed during a run. It is sent once to each worker."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.coordinates import Coordinates
from parrep_framework._engine import walkers as w
from parrep_framework._engine.base import Engine
from parrep_framework._engine.walkers import Walkers
from parrep_framework._errors import InputError
from parrep_framework._protocols import MarkovKernel, QSDSampler, StatePartition
from parrep_framework.arguments import PerState


@attrs.frozen(eq=False)
class Model:
    kernel: MarkovKernel[Any]
    partition: StatePartition[Any, Hashable]
    start: Any
    seed: np.random.SeedSequence
    engine: Engine
    coordinates: Coordinates
    replicas: int = 1
    t_poll: int = 1
    t_corr: PerState | None = w.NEVER
    """None if `timer` finds it, or without one the driver itself."""
    sampler: QSDSampler | None = None
    timer: Any = None
    """A sampler with `has_relaxed`."""
    watched: tuple[Callable[[Any], Any], ...] = ()
    watching_engine: Engine | None = None
    """The engine of particles that average `watched`."""
    recycle: bool = False
    guarded: bool = False
    """Whether to check that a state's kept replicas can stand for each visit."""
    naive_clock: bool = False

    @property
    def period(self) -> int:
        """The simulated time that one polling period yields."""
        return self.replicas * self.t_poll

    @property
    def tuned(self) -> bool:
        """Whether the driver finds t_corr itself, and raises it as the run goes."""
        return self.t_corr is None and self.timer is None

    def state_of(self, position: Any) -> Hashable:
        return plain_label(self.partition.state_of(position))


def plain_label(label: Any) -> Hashable:
    """`label` with NumPy's scalars as Python's, so that it prints and stores like them."""
    if type(label) is tuple:
        return tuple(map(plain_label, label))
    result: Hashable = label.item() if isinstance(label, np.generic) else label
    if isinstance(result, float) and np.isnan(result):
        raise InputError("state_of returned NaN, which equals no label. Return None for no state.")
    return result


def new_walkers(
    engine: Engine, positions: NDArray[Any], states: NDArray[Any], streams: NDArray[np.int64]
) -> Walkers:
    """One walker for each stream. A single position or state serves them all."""
    count = len(streams)
    table = np.zeros((count, w.COLUMNS), dtype=np.int64)
    table[:, w.STREAM], table[:, w.INDEX] = streams, np.arange(count)
    return Walkers(
        table,
        positions.repeat(count // len(positions), axis=0),
        states.repeat(count // len(states), axis=0),
        np.zeros((count, engine.sum_count)),
    )
