"""Keeps what a model holds outside its positions, as it was at a few moments of a run."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from typing import Any

from parrep_framework._driver.model import Model
from parrep_framework._engine.reachable import is_installed
from parrep_framework._engine.stepwise import StepEngine
from parrep_framework._engine.variables import Variables

_LOOK_AGAIN, _SHARE_OF_TIME, _MOST_MOMENTS = 1.25, 0.05, 7


class Watch:
    """A slow variable hardly moves within a trial, but does between these moments.

    There are none unless the model runs as Python. The compiler refuses one that changes them.
    """

    def __init__(self, model: Model) -> None:
        is_watched = isinstance(model.engine, StepEngine) and not model.has_dear_steps
        self.moments = [variables_of(model)] if is_watched else []
        self.changed: set[str] = set()
        self._due_at_step = self._due_at_second = 0.0

    def look_if_due(self, steps: int) -> None:
        """So many `steps` have been taken. The clock changes nothing for a model without memory."""
        if steps >= self._due_at_step and (now := time.perf_counter()) >= self._due_at_second:
            self.look()
            self._due_at_step = _LOOK_AGAIN * steps
            self._due_at_second = now + (time.perf_counter() - now) / _SHARE_OF_TIME

    def look(self) -> None:
        if not self.moments:
            return
        last = self.moments[-1]
        with contextlib.suppress(RuntimeError):  # a thread has changed a container meanwhile
            self.changed.update(names := last.changed())
            if names and not last.are_too_large:
                self.moments[1:] = [*self.moments[1:], last.as_they_are()][-_MOST_MOMENTS:]


def variables_of(model: Model) -> Variables:
    kind = [] if is_installed(model.start) else [type(model.start)]  # its copies share the class
    return Variables([model.kernel, model.partition, *observables_of(model), *kind])


def observables_of(model: Model) -> tuple[Callable[[Any], Any], ...]:
    assert isinstance(model.engine, StepEngine)
    return model.engine.observables
