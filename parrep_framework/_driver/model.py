"""All that stays fixed during a run. It is sent once to each worker."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.coordinates import Coordinates
from parrep_framework._driver.samples import HistogramPlan
from parrep_framework._engine.base import Engine, Fault, Outcome
from parrep_framework._errors import InputError
from parrep_framework._labels import plain_label
from parrep_framework._protocols import StatePartition
from parrep_framework._sampling import QSDSampler
from parrep_framework._timescale import Timescale
from parrep_framework._walkers import NEVER, SAMPLED, Rules, Walkers
from parrep_framework.arguments import PerState


@attrs.frozen(eq=False, slots=False)
class Model:
    kernel: Any
    partition: StatePartition[Any, Hashable]
    start: Any
    seed: np.random.SeedSequence
    engine: Engine
    coordinates: Coordinates
    scale: Timescale = attrs.Factory(Timescale)
    """All times here and in the driver are in its steps, which for a jump process are ticks."""
    replicas: int = 1
    t_poll: int = 1
    t_corr: PerState | None = NEVER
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
    histograms: HistogramPlan | None = None

    @functools.cached_property
    def position_size(self) -> int:
        """In the engine's form."""
        return max(1, int(self.engine.encode([self.start]).size))

    @property
    def period(self) -> int:
        """The simulated time that one polling period yields."""
        return self.replicas * self.t_poll

    @property
    def tuned(self) -> bool:
        """Whether the driver finds t_corr itself, and raises it as the run goes."""
        return self.t_corr is None and self.timer is None

    @property
    def has_dear_steps(self) -> bool:
        """By the kernel's word, since a result must not depend on a measured speed."""
        return bool(getattr(self.kernel, "calls_engine", False))

    def engine_for(self, observed: bool) -> Engine:
        engine = self.watching_engine if observed else self.engine
        if engine is None:
            raise InputError(
                'Observed particles need t_corr = "auto" and a sampler with a watched(x) method.'
            )
        return engine

    def at_start(self, streams: NDArray[np.int64]) -> Walkers:
        """A walker at the start for each stream."""
        position, state = self.engine.encode([self.start]), self.engine.state_of(self.start)
        return Walkers.new(streams, position, state, self.engine.sum_count)

    def sorted_out(self, outcome: Outcome, rules: Rules) -> Outcome:
        """With the histograms' samples taken from among the exits, and binned."""
        if self.histograms is None or not outcome.exits:
            return outcome
        rows = Walkers.join(outcome.exits)
        if not (is_sample := rows.status == SAMPLED).any():
            return outcome
        exits = [] if is_sample.all() else [rows[np.flatnonzero(~is_sample)]]
        try:
            rows = rows[np.flatnonzero(is_sample)] if exits else rows
            samples = self.histograms.samples(rows, rules, self.replicas)
        except Exception as error:
            problem = f"reached a position where a histogram's quantity raised {error!r}"
            return attrs.evolve(outcome, exits=exits, fault=Fault(problem, error=error))
        return attrs.evolve(outcome, exits=exits, samples=(samples,))

    def state_of(self, position: Any) -> Hashable:
        return plain_label(self.partition.state_of(position))
