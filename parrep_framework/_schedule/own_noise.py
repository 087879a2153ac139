"""Identifies the draws of a generator that Python cannot see.

One in C or Fortran code often starts from the same seed in every process. Replicas that are driven
by the same noise fall into step, and then find the same exits.
"""

from __future__ import annotations

import itertools
import secrets
import time

from parrep_framework._contents import digest
from parrep_framework._driver.model import Model
from parrep_framework._driver.trial_steps import Step, Stepper, as_a_trial
from parrep_framework._engine.frozen_globals import jitted_among

FIXED_SEED = (
    "The step has a random generator or a memory of its own, which starts alike in every process. "
    "Workers would repeat each other's exits, so the run uses one core. The seed does not decide "
    "the result, and another run may repeat this one. Seed such a generator from rng in each step, "
    "as with rng.integers(2**31)."
)
_DIFFERENCES = 32
"""Independent generators agree in so many by chance less than once in 10⁹ times."""
_MOST_AGREEMENTS, _MOST_SECONDS = 32, 0.1
"""For each difference: the moves that may come out alike, and the wait for a step that stays."""


def next_draws(model: Model) -> int | None:
    """A hash of steps that are each taken twice, once enough have come out in two ways."""
    with as_a_trial():
        return _next_draws(Stepper(model))
    return None


def is_numbas(model: Model) -> bool:
    """Its generator starts from a random seed, and its code reads only what workers are sent."""
    return bool(jitted_among((model.kernel,)))


def _next_draws(stepper: Stepper) -> int | None:
    take = stepper.take
    # The seed is unlike that in other workers, since a first step may seed a generator from rng.
    x, path, agreements = stepper.model.start, list[int](), 0
    if take(Step(x, secrets.randbits(64), [])).has_drawn and stepper.model.has_dear_steps:
        return None
    began = time.perf_counter()
    for seed in itertools.count():
        first, second = take(step := Step(x, seed, stepper.strays.saved())), take(step)
        if not stepper.agree([step], [first], [second]):
            path.append(digest([first.x, first.numbers, second.x, second.numbers]))
        else:
            agreements += digest(first.x) != digest(x)
            spent = agreements / _MOST_AGREEMENTS, (time.perf_counter() - began) / _MOST_SECONDS
            if first.has_drawn or max(spent) > 1 + len(path):
                break
        if len(path) == _DIFFERENCES:
            return digest(path)
        x = first.x
    return None
