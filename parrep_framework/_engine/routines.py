"""The compiled routines. numba is imported only for a lane loop that is not in the cache."""

from __future__ import annotations

import functools
import importlib
from typing import Literal

import attrs

from parrep_framework._engine import mailbox as m
from parrep_framework._engine.layout import Layout
from parrep_framework._engine.machine_code import ObjectCode, Routine, assemble, load
from parrep_framework._engine.program import Program

DONE, PAUSED, RAISED, NOT_FINITE = m.DONE, m.PAUSED, m.RAISED, m.NOT_FINITE
"""What the scheduler returns."""


@functools.cache
def scheduler() -> Routine:
    return _translated("scheduler", "schedule")


@functools.cache
def relay(side: Literal["lead", "serve"]) -> Routine:
    return _translated("relay", side)


def _translated(module: str, name: str) -> Routine:
    def build() -> ObjectCode:
        from parrep_framework._jit.translate import translate

        function = getattr(importlib.import_module(f"parrep_framework._jit.{module}"), name)
        return assemble(translate(function), name, vectorise=False)

    return load([module, name], build)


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
