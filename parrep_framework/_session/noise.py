"""Notices a chain whose copies all take the same path, as when its position holds a random key."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from parrep_framework._contents import digest
from parrep_framework._driver.model import Model
from parrep_framework._engine.stepwise import StepEngine, private_copy
from parrep_framework._engine.stray_draws import ignores_rng
from parrep_framework._fingerprint import OWN_PACKAGES
from parrep_framework._results import Advice
from parrep_framework._schedule import own_noise
from parrep_framework._ticks import one_move

_TRIAL_STEPS = 32


def shared_noise(model: Model) -> Iterator[Advice]:
    """A plugin's own sampler is trusted to set its replicas apart, as by drawing momenta."""
    is_built_in = type(model.sampler).__module__.partition(".")[0] in OWN_PACKAGES
    if (model.sampler is None or is_built_in) and ignores_rng(model.kernel) and _repeats(model):
        yield Advice(
            "shared-noise",
            "The step never uses its rng, and two trials from the start took the same path. "
            "Replicas, and the samples of exits, are then copies of each other, so the times "
            "that they supply and their intervals may be wrong by any amount.",
            "Keep no random key or generator in the position, and draw from rng, as in "
            "jax.random.key(rng.integers(2**63)). A chain without noise needs a run with method "
            '= "direct".',
        )


def noise_of_earlier_part(model: Model) -> Iterator[Advice]:
    """For a resumed run."""
    is_python = isinstance(model.engine, StepEngine)
    if is_python and not own_noise.is_numbas(model) and own_noise.next_draws(model) is not None:
        yield Advice(
            "shared-noise",
            "The run was resumed, and the step has a random generator of its own. If that starts "
            "from a fixed seed, as those of C do, each process has repeated the noise of the one "
            "before. The intervals are then too narrow, by up to the square root of their number.",
            "Seed that generator from rng in each step, and start a new run.",
        )


def _repeats(model: Model) -> bool:
    """A path that seldom moves may repeat by chance."""
    path = _path(model)
    return len(set(path)) > _TRIAL_STEPS / 2 and path == _path(model)


def _path(model: Model) -> list[int]:
    x, rng, path = private_copy(model.start), np.random.default_rng(0), []
    with contextlib.suppress(Exception, SystemExit):  # the run may have ended before such a step
        for _ in range(_TRIAL_STEPS):
            x, _ = one_move(model.kernel, x, rng)
            path.append(digest(x))
    return path
