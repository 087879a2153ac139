"""Holds a few of a worker's steps against those of the main process.

A worker imports the model afresh, so it lacks what a script has set within a library or C code.
"""

from __future__ import annotations

import contextlib
import time

import attrs
import numpy as np

from parrep_framework._driver.model import Model
from parrep_framework._driver.trial_steps import (
    Outcome,
    Step,
    Stepper,
    as_a_trial,
    have_same_labels,
)

OTHER_STEPS = (
    "A worker took other steps than this process, from the same positions and random numbers. So "
    "the run uses one core. Workers import your modules afresh, and lack what the script has set "
    "within C or Fortran code or within a library: set that in the step, or when its module is "
    "imported. The order of a set and the hash() of text differ too: sort the one, avoid the other."
)
_FEWEST_STEPS, _MOST_STEPS, _SECONDS = 3, 1024, 0.01
_MOST_NUMBERS = 2**16


@attrs.frozen
class Path:
    steps: list[Step]
    outcomes: list[Outcome]


def path_of(model: Model) -> Path | None:
    """None if the steps fail or do not repeat."""
    if model.has_dear_steps:  # long enough for chaos to amplify another processor's rounding
        return None
    with as_a_trial():
        stepper, began = Stepper(model), time.perf_counter()
        steps, most = [Step(model.start, 0, stepper.strays.saved())], _most_steps(stepper)
        outcomes = [stepper.take(steps[0])]
        while len(steps) < (most if time.perf_counter() - began < _SECONDS else _FEWEST_STEPS):
            steps.append(Step(outcomes[-1].x, len(steps), []))
            outcomes.append(stepper.take(steps[-1]))
        if stepper.agree(steps, outcomes, map(stepper.take, steps)):
            return Path(steps, outcomes)
    return None


def differs_here(model: Model, path: Path) -> bool:
    with as_a_trial(), contextlib.ExitStack() as stack:
        stepper = Stepper(model)
        stack.callback(stepper.strays.restore, stepper.strays.saved())
        own = list(map(stepper.take, path.steps))
        if not _match(stepper, path, own):
            return stepper.agree(path.steps, own, map(stepper.take, path.steps))
    return False


def _match(stepper: Stepper, path: Path, own: list[Outcome]) -> bool:
    """An entry that is constant on both sides may be a tag, such as the process's id."""
    (rows, tolerance), (others, _) = (stepper.rows(path.steps, one) for one in (own, path.outcomes))
    differs = np.asarray((abs(rows - others) > tolerance).any(axis=0))
    spreads = [np.ptp(stepper.coordinates_of(one), axis=0) for one in (own, path.outcomes)]
    differs[: len(spreads[0])] &= np.any(spreads, axis=0)
    differs[stepper.coordinates.mean_column] = False
    return have_same_labels(own, path.outcomes) and not differs.any()


def _most_steps(stepper: Stepper) -> int:
    return max(_FEWEST_STEPS, min(_MOST_STEPS, _MOST_NUMBERS // max(1, stepper.coordinates.size)))
