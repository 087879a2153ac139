"""The driver's side of `DephasingTask`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import streams
from parrep_framework._driver.crew import Crew
from parrep_framework._driver.model import new_walkers
from parrep_framework._engine import walkers as w
from parrep_framework._engine.base import Engine
from parrep_framework._engine.stepwise import observed_values
from parrep_framework._engine.walkers import Rules
from parrep_framework._errors import InputError
from parrep_framework._sampling import Particles

SIDE_TASKS = 2**40
"""The first number of the tasks that only check a run, and so leave its streams as they are."""
_STOP = Rules(w.STOP)


@attrs.define(eq=False)
class Scratch:
    """What a checkpoint keeps of a sampler at work."""

    number: int
    """Tells this task's streams from all others'."""
    progress: dict[str, Any] = attrs.Factory(dict)
    effort: dict[int, int] = attrs.Factory(dict)
    """Steps taken, by the key of the particles, so that work repeated on resuming counts once."""
    billed: int = 0

    def new_steps(self) -> int:
        """The steps taken since this was last asked."""
        before, self.billed = self.billed, sum(self.effort.values())
        return self.billed - before


class Task:
    def __init__(
        self, crew: Crew, scratch: Scratch, state: Hashable, position: Any, t_corr: int
    ) -> None:
        self._crew, self._scratch, model = crew, scratch, crew.model
        self.kernel, self.partition, self.replicas = model.kernel, model.partition, model.replicas
        self.state, self.position, self.t_corr = state, position, t_corr
        self.progress = scratch.progress
        self.origins: Sequence[Any] = [position]

    def rng(self, *key: int) -> np.random.Generator:
        return streams.generator(self._crew.model.seed, self._scratch.number, key)

    def spawn(self, positions: Sequence[Any], *, key: int = 0, observed: bool = False) -> Particles:
        model, engine, count = self._crew.model, self._engine(observed), len(positions)
        own = streams.streams(model.seed, streams.PARTICLE, self._scratch.number, 0, count, key)
        walkers = new_walkers(engine, engine.encode(positions), engine.state_of(self.position), own)
        if observed:
            walkers.sums[:, 2::3] = observed_values(model.watched, self.position)
        return Particles(walkers, key, observed, np.zeros(count, dtype=np.int64))

    def advance(self, particles: Particles, until: int) -> NDArray[np.bool_]:
        walkers, table = particles._walkers, particles._walkers.table
        self._crew.tick()
        table[:, w.LIMIT] = until
        steps = int((until - table[:, w.CLOCK]).sum())
        self._crew.advance(
            walkers, _STOP, [], steps=steps, phase="dephasing", watched=particles._observed
        )
        self._scratch.effort[particles._key] = int((table[:, w.CLOCK] - particles._idle).sum())
        return np.asarray(table[:, w.STATUS] == w.ACTIVE)

    def positions(self, particles: Particles) -> Sequence[Any]:
        return self._engine(particles._observed).decode(particles._walkers.positions)

    def coordinates(self, particles: Particles) -> NDArray[np.float64]:
        return self._crew.model.coordinates.of(particles._walkers.positions)

    def _engine(self, observed: bool) -> Engine:
        engine = self._crew.model.watching_engine if observed else self._crew.model.engine
        if engine is None:
            raise InputError(
                'Observed particles need t_corr = "auto" and a sampler with a watched(x) method.'
            )
        return engine
