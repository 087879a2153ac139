"""The compiled routines. numba is imported only for one that is not in the cache."""

from __future__ import annotations

import functools
from typing import Literal

import attrs

from parrep_framework._engine.layout import Layout
from parrep_framework._engine.machine_code import ObjectCode, Routine, load
from parrep_framework._engine.program import Program

DONE, PAUSED, RAISED, NOT_FINITE = range(4)
"""What the scheduler returns."""


@functools.cache
def scheduler() -> Routine:
    def build() -> ObjectCode:
        from parrep_framework._jit import emit, scheduler

        return emit.emit(lambda: scheduler.schedule, scheduler.SIGNATURE)

    return load("scheduler", build)


@functools.cache
def relay(side: Literal["lead", "serve"]) -> Routine:
    def build() -> ObjectCode:
        from parrep_framework._jit import emit, relay

        return emit.emit(lambda: getattr(relay, side), relay.SIGNATURE)

    return load(side, build)


def load_common() -> None:
    """Compile now what any model needs, so that it counts as set-up."""
    scheduler()
    relay("lead")
    relay("serve")


def lane_loop(program: Program, layout: Layout) -> Routine:
    def build() -> ObjectCode:
        from parrep_framework._jit import emit, lane_loop, user_code

        code = emit.emit(lambda: lane_loop.lane_loop(program, layout), lane_loop.SIGNATURE)
        hidden = any(user_code.has_hidden_code(part.function) for part in program.parts)
        return attrs.evolve(code, portable=code.portable and not hidden)

    return load(program.identity(layout.lanes), build)


def draw_loop(program: Program, layout: Layout) -> Routine:
    def build() -> ObjectCode:
        from parrep_framework._jit import emit, lane_loop

        return emit.emit(lambda: lane_loop.draw_loop(layout), lane_loop.SIGNATURE)

    return load(["draws", layout.stride, layout.uniform, layout.uniforms, layout.normals], build)
