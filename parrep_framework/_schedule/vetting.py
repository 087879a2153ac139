"""Whether workers may take a model's Python steps: as this process would, and without a clash."""

from __future__ import annotations

import os
import platform
import secrets
import threading
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs

from parrep_framework._driver.model import Model
from parrep_framework._driver.trial_steps import Step, Stepper
from parrep_framework._engine.stepwise import StepEngine
from parrep_framework._errors import InputError
from parrep_framework._schedule import own_noise, replay, scratch
from parrep_framework._ticks import makes_jumps

_UNCHECKED = (
    "The step has random numbers of its own, so nothing can check that a worker would take the "
    "same steps. So the run uses one core. To use more, take the noise or its seed from rng. Or "
    "choose the loky backend, unless the script sets something within C or Fortran code, which "
    "workers would lack."
)


class Report(NamedTuple):
    """A worker process's trial steps, which come with the first reply of each of its threads."""

    host: str
    process: int
    path: replay.Path | None
    first_draws: int | None


_TURN = threading.Lock()
_RUNS_REPORTED: set[str] = set()
"""Some backends unpickle the model for every job."""
_FIRST_DRAWS: dict[object, int | None] = {}
"""By the step's code. A process that serves several runs has its first draws only once."""


@attrs.define
class Reporter:
    _run: str = attrs.Factory(lambda: uuid.uuid4().hex)
    _found: Report | None = None

    def report(self, model: Model) -> Report | None:
        if isinstance(model.engine, StepEngine) and model.engine.stray_draws.is_in_worker:
            with _TURN:
                if self._run not in _RUNS_REPORTED:
                    _RUNS_REPORTED.add(self._run)
                    draws = _first_draws(model)  # before steps whose number depends on the clock
                    self._found = Report(platform.node(), os.getpid(), replay.path_of(model), draws)
        return self._found


def _first_draws(model: Model) -> int | None:
    step = model.kernel.jump if makes_jumps(model.kernel) else model.kernel.step
    if (code := getattr(step, "__code__", type(step).__qualname__)) not in _FIRST_DRAWS:
        _FIRST_DRAWS[code] = own_noise.next_draws(model)
    return _FIRST_DRAWS[code]


@attrs.frozen
class _TakeAStep:
    """A job."""

    def run(self, model: Model) -> None:
        Stepper(model).take(Step(model.start, secrets.randbits(64), []))


def note_on_failure(error: BaseException) -> str:
    """Of workers that nobody asked for, which is no reason to stop."""
    if isinstance(error, InputError):
        return f"The run uses one core. {error}"
    return (
        f"The run uses one core, because a step failed in a worker ({type(error).__name__}: "
        f"{error}). Workers import your modules afresh, and lack what the script has opened or set "
        "up. To use more cores, do that in the step on first use, or when its module is imported."
    )


@attrs.define
class Vetting:
    """Each method gives the reason, if there is one, to do without the workers."""

    _model: Model
    is_users_choice: bool = True
    """Whether the backend is. Otherwise a doubt is reason enough."""
    _hosts: set[str] = attrs.Factory(set)
    _first_to_draw: dict[int, tuple[str, int]] = attrs.Factory(dict)

    def before_any_job(self, ask: Callable[[Any], Any], are_threads: bool) -> str | None:
        """Later, a clash could have spoilt a step. `ask` gives a worker's result of a job."""
        if not self.is_users_choice:
            try:
                ask(_TakeAStep())
            except (Exception, SystemExit) as error:
                return note_on_failure(error)
        files = (job := scratch.FindScratchFiles()).run(self._model)
        if shared := files and files & ask(job):
            return scratch.note_on_files(shared)
        if are_threads and (names := scratch.scratch_variables(self._model)):
            return scratch.note_on_variables(names)
        return None

    def of_report(self, found: Report) -> str | None:
        model, process = self._model, (found.host, found.process)
        if found.first_draws is not None:
            if self._first_to_draw.setdefault(found.first_draws, process) != process:
                return own_noise.FIXED_SEED
            if not (self.is_users_choice or own_noise.is_numbas(model)):
                return _UNCHECKED
        # A host's workers import the same, and a cluster has too many to replay each.
        if found.path and found.host not in self._hosts:
            self._hosts.add(found.host)
            if replay.differs_here(model, found.path):
                return replay.OTHER_STEPS
        return None
