"""The driver's side of `DephasingTask`."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Hashable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import streams
from parrep_framework._driver.coordinates import Floats
from parrep_framework._driver.model import Model
from parrep_framework._driver.work import DEPHASING, Schedule, Work, finish
from parrep_framework._engine.stepwise import observed_values
from parrep_framework._sampling import Particles
from parrep_framework._timescale import Timescale
from parrep_framework._walkers import ACTIVE, FOLLOW, PARTICLES, STOP, Rules, Walkers

SIDE_TASKS = 2**40
"""The first number of the tasks that only check a run, and so leave its streams as they are."""
_TO_EXIT = Rules(STOP)
_TRIAL_KEY = 2**40


@attrs.define(eq=False)
class SamplerProgress:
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
        self,
        model: Model,
        schedule: Schedule,
        sampler: SamplerProgress,
        state: Hashable,
        position: Any,
        t_corr: int,
    ) -> None:
        self._model, self._schedule, self._sampler = model, schedule, sampler
        self.kernel, self.partition, self.replicas = model.kernel, model.partition, model.replicas
        self.state, self.position, self.t_corr = state, position, t_corr
        self.progress, self.one_step = sampler.progress, model.scale.typical
        self.origins: Sequence[Any] = [position]
        self.has_dear_steps, self.mean_column = model.has_dear_steps, model.coordinates.mean_column

    def rng(self, *key: int) -> np.random.Generator:
        return streams.generator(self._model.seed, self._sampler.number, key)

    def spawn(self, positions: Sequence[Any], *, key: int = 0, observed: bool = False) -> Particles:
        model, engine, count = self._model, self._model.engine_for(observed), len(positions)
        own = streams.streams(model.seed, streams.PARTICLE, self._sampler.number, 0, count, key)
        state = engine.state_of(self.position)
        walkers = Walkers.new(own, engine.encode(positions), state, engine.sum_count)
        walkers.group = PARTICLES
        if observed:
            walkers.sums[:, 2::3] = observed_values(model.watched, self.position)
        return Particles(walkers, key, observed, np.zeros(count, dtype=np.int64))

    def advance(self, particles: Particles, until: int) -> NDArray[np.bool_]:
        walkers = particles._walkers
        self._schedule.pause()
        walkers.limit = until
        work = Work(walkers, _TO_EXIT, observed=particles._observed)
        finish(self._schedule, work, DEPHASING, int((until - walkers.clock).sum()))
        if particles._observed and self._model.scale.is_continuous:
            # With its stay begun anew, the part of a wait that is in the sums is not counted again.
            walkers.sums[:], walkers.stay = self._model.engine_for(True).sums_so_far(walkers), 0
        self._sampler.effort[particles._key] = int((walkers.clock - particles._idle).sum())
        return np.asarray(walkers.status == ACTIVE)

    def positions(self, particles: Particles) -> Sequence[Any]:
        engine = self._model.engine_for(particles._observed)
        return engine.decode(particles._walkers.positions)

    def coordinates(self, particles: Particles) -> Floats:
        return self._model.coordinates.of(particles._walkers.positions)

    def try_with(
        self, positions: Sequence[Any], columns: list[int], rows: Floats, ages: Sequence[int]
    ) -> Floats | None:
        """The coordinates, at first and at these ages, of copies whose `columns` are from `rows`.

        Every call has the same noise. The chain may never reach such positions, so a failure of
        the model is no error, and gives None. That is why the schedule is not asked.
        """
        self._schedule.pause()
        model = self._model
        shifts = rows - model.coordinates.of(model.engine.encode(positions))
        across_states = Rules(FOLLOW, t_corr=model.engine.lookup_table({}))
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            pairs = zip(positions, shifts, strict=True)
            changed = [model.coordinates.moved(x, columns, shift) for x, shift in pairs]
            copies = self.spawn(changed, key=_TRIAL_KEY)
            found = [self.coordinates(copies)]
            for age in ages:
                copies._walkers.limit = age
                if model.engine.advance(copies._walkers, across_states, math.inf).fault:
                    return None
                found.append(self.coordinates(copies))
            return np.array(found)
        return None

    def for_sampler(self) -> Any:
        return _InModelTime(self, self._model.scale) if self._model.scale.is_continuous else self


class _InModelTime:
    """A task as the sampler of a jump process sees it."""

    def __init__(self, task: Task, scale: Timescale) -> None:
        self._task, self._scale = task, scale
        self.t_corr, self.one_step = scale.time(task.t_corr), scale.time(task.one_step)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._task, name)

    def rng(self, *key: float) -> np.random.Generator:
        return self._task.rng(*[self._scale.steps(k) if isinstance(k, float) else k for k in key])

    def advance(self, particles: Particles, until: float) -> NDArray[np.bool_]:
        return self._task.advance(particles, self._scale.steps(until))
