"""Finds the places in which a step keeps its data for a moment, and which workers would share.

A step that runs another program has files for that, and a fast one may have a work array. Two
workers that used the same one would read each other's positions.
"""

from __future__ import annotations

import functools
import os
import sys
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from parrep_framework._driver.model import Model
from parrep_framework._driver.trial_steps import as_a_trial
from parrep_framework._engine.stepwise import private_copy
from parrep_framework._engine.variables import Variables
from parrep_framework._ticks import one_move

_LAUNCHES = {"subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn"}
_BYTES_COMPARED, _MOST_NAMED = 2**16, 3
_TICK_OF_A_FILE_SYSTEM = 0.02
_MOST_STEPS, _MOST_SECONDS = 32, 0.05


@attrs.frozen
class FindScratchFiles:
    """A job. Its files are those that two steps in a row both use."""

    def run(self, model: Model) -> set[str]:
        first = _use_by_one_step(model)
        if not (first.written or first.read):
            return set()
        time.sleep(_TICK_OF_A_FILE_SYSTEM)  # two steps may write the same
        second = _use_by_one_step(model)
        renewed = {path for path, seen in second.read.items() if first.read.get(path, seen) != seen}
        rewritten = first.written & second.written
        taken_up = rewritten if second.launches else rewritten & second.read.keys()
        return (renewed | taken_up) - second.appended


def scratch_variables(model: Model) -> list[str]:
    """The arrays and floats that a step changes, once the first has set things up."""
    x, began = _moved(model, model.start), time.perf_counter()
    variables = Variables([model.kernel, model.partition])
    for _ in range(_MOST_STEPS):  # one may write what the one before did
        x, names = _moved(model, x), variables.changed(kinds=(np.ndarray, float))
        if names or time.perf_counter() - began > _MOST_SECONDS:
            break
    return names


def note_on_files(files: Iterable[str]) -> str:
    remedy = "let each step work in a new folder, as from tempfile.TemporaryDirectory()"
    return _note(map(os.path.basename, files), remedy)


def note_on_variables(names: Iterable[str]) -> str:
    return _note(names, "choose the loky backend, whose processes have a copy each")


def _note(names: Iterable[str], remedy: str) -> str:
    return (
        f"The model passes its data through {' and '.join(sorted(names)[:_MOST_NAMED])}, which "
        f"workers would overwrite for each other. So the run uses one core. To use more, {remedy}."
    )


def _moved(model: Model, x: Any) -> Any:
    with as_a_trial():
        x, _ = one_move(model.kernel, private_copy(x), np.random.default_rng())
        model.state_of(x)
    return x


@attrs.define
class _Use:
    written: set[str] = attrs.Factory(set)
    appended: set[str] = attrs.Factory(set)
    """Logs, which do no harm."""
    read: dict[str, object] = attrs.Factory(dict)
    """With what each held at that moment."""
    launches: bool = False

    def note(self, event: str, arguments: tuple[Any, ...]) -> None:
        self.launches |= event in _LAUNCHES
        if event != "open" or isinstance(arguments[0], int):
            return
        file, flags = Path(os.fsdecode(arguments[0])).absolute(), arguments[2]
        if file.exists() and not file.is_file():
            return
        if flags & os.O_APPEND:
            self.appended.add(str(file))
        elif flags & (os.O_WRONLY | os.O_RDWR):
            self.written.add(str(file))
        elif file.exists():
            with file.open("rb") as content:
                self.read[str(file)] = file.stat().st_mtime_ns, content.read(_BYTES_COMPARED)


_WATCHED: dict[int, _Use] = {}
"""By thread."""


def _use_by_one_step(model: Model) -> _Use:
    _listen()
    use = _WATCHED[threading.get_ident()] = _Use()
    try:
        _moved(model, model.start)
    finally:
        del _WATCHED[threading.get_ident()]
    return use


@functools.cache
def _listen() -> None:
    """Python cannot remove such a hook, so it returns at once unless a step is being watched."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        # Taken out, or it would note its own reading.
        if _WATCHED and (use := _WATCHED.pop(threading.get_ident(), None)):
            try:
                use.note(event, arguments)
            except (OSError, ValueError):
                pass  # the step's own call will say so
            finally:
                _WATCHED[threading.get_ident()] = use

    sys.addaudithook(hook)
