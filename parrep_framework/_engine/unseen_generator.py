"""Tells whether worker processes draw the same numbers from a generator that Python cannot see.

A generator in C or Fortran code often starts from one seed in every process. Replicas that are
driven by the same noise fall into step, and then find the same exits.
"""

from __future__ import annotations

import contextlib
import os
import platform
import threading
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

from parrep_framework._contents import digest
from parrep_framework._engine.stepwise import StepEngine, private_copy
from parrep_framework._ticks import makes_jumps, one_move

FIXED_SEED = (
    "The step has a random generator of its own, which starts from the same seed in every process. "
    "Workers would repeat each other's exits, so the run uses one process. The seed does not "
    "decide the result, and another run may repeat this one. Seed that generator from rng in each "
    "step, as with rng.integers(2**31)."
)
_DIFFERENCES = 32
"""Independent generators agree in so many by chance less than once in 10⁹ times."""
_MOST_AGREEMENTS, _MOST_SECONDS = 32, 0.1
"""For each difference: the moves that may come out alike, and the wait for a step that stays."""


class FirstDraws(NamedTuple):
    process: tuple[str, int]
    path: int
    """A hash of the steps that they gave."""


_TURN = threading.Lock()
_PATHS: dict[object, int | None] = {}
"""By the step's code. A process that serves several runs has its first draws only once."""


def first_draws(engine: object, start: Any) -> FirstDraws | None:
    """None in the main process, and for a step that draws from its rng or has no noise."""
    if not (isinstance(engine, StepEngine) and engine.stray_draws.is_in_worker):
        return None
    step = engine.kernel.jump if makes_jumps(engine.kernel) else engine.kernel.step
    code = getattr(step, "__code__", type(step).__qualname__)
    with _TURN:
        if code not in _PATHS:
            _PATHS[code] = None
            with contextlib.suppress(Exception, SystemExit), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the run does not take these steps
                _PATHS[code] = _path(engine, start)
    path = _PATHS[code]
    return None if path is None else FirstDraws((platform.node(), os.getpid()), path)


def _path(engine: StepEngine, x: Any) -> int | None:
    """Each step is taken twice, until enough pairs have differed."""
    rng = np.random.default_rng()  # unlike in other workers, since a first step may seed from it
    unused, generators = rng.bit_generator.state, engine.stray_draws.states()
    one_move(engine.kernel, private_copy(x), rng)
    engine.stray_draws.compare(generators)  # those that Python can see are now seeded afresh
    path, agreements, began = list[int](), 0, time.perf_counter()
    while rng.bit_generator.state == unused and agreements < _MOST_AGREEMENTS * (1 + len(path)):
        first, second = (private_copy(one_move(engine.kernel, private_copy(x), rng)) for _ in "12")
        if digest(first) != digest(second):
            path.append(digest([first, second]))
            if len(path) == _DIFFERENCES:
                return digest(path)
        elif digest(first[0]) != digest(x):
            agreements += 1
        elif time.perf_counter() - began > _MOST_SECONDS * (1 + len(path)):
            break
        x = first[0]
    return None
