"""Continuous time on the driver's integer clock.

A jump process is run as a chain whose step is a tick, a very short time that is a power of two.
The engines take all the ticks of one waiting time at once. Rounding to the nearest tick, and up to
at least one, changes the mean wait at rate r by a share of only (r tick)² / 2.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import attrs

from parrep_framework._walkers import NEVER

FOR_EVER = 1.5 * NEVER
"""The ticks of a wait that outlasts any limit."""


class BadStep(Exception):
    """A kernel has broken its contract. The message is that of the fault."""


def makes_jumps(kernel: object) -> bool:
    """Whether it is a `JumpKernel`. A chain may have a helper that is called `jump`."""
    return hasattr(kernel, "jump") and not hasattr(kernel, "step")


def one_move(kernel: Any, x: Any, rng: Any) -> tuple[Any, float]:
    """A jump and its wait, or a step and 1. It is for trials, and checks nothing."""
    x, wait = kernel.jump(x, rng) if makes_jumps(kernel) else (kernel.step(x, rng), 1)
    return x, wait


@attrs.frozen
class JumpInTicks:
    """A kernel's `jump`, with the wait in ticks. It is both compiled and run as Python."""

    jump: Callable[[Any, Any], tuple[Any, float]]
    ticks_per_time: float

    def __call__(self, x: Any, rng: Any) -> tuple[Any, int]:
        x, wait = self.jump(x, rng)
        if not wait >= 0:
            raise BadStep(
                f"got the waiting time {wait} from the kernel's jump. See that no rate is negative "
                "or NaN, and return math.inf where all are zero."
            )
        return x, math.floor(min(max(wait * self.ticks_per_time + 0.5, 1.0), FOR_EVER))
