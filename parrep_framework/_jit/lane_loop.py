"""The hot loop: step every lane until one of them leaves its state.

Each stage is its own short loop over lanes, which is what LLVM vectorises.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from parrep_framework._engine import frames
from parrep_framework._engine.layout import Layout
from parrep_framework._engine.program import Program
from parrep_framework._jit import draws
from parrep_framework._jit.intrinsics import column_view, frame_reader, inlined, promise_no_alias
from parrep_framework._jit.user_code import as_tuple, jit
from parrep_framework.lanes import LaneValue

SIGNATURE = (types.CPointer(types.int64), types.int64, types.int64, types.CPointer(types.int64))


def lane_loop(program: Program, layout: Layout) -> Callable[..., int]:
    """`advance(work, count, steps, frame)`, which returns the number of steps taken."""
    readers, offset = [], 0
    for part in program.parts:
        readers.append(frame_reader(frames.kinds(part.data), offset))
        offset += frames.size(frames.kinds(part.data))
    read_step_data, read_state_data, *observable_readers = readers

    def field(start: int, rows: int) -> Any:
        return column_view(float, start, rows, layout.stride, 1)

    x_of = column_view(program.step.dtype, layout.x, layout.dimension, *layout.x_strides)
    uniform_of = field(layout.uniform, layout.uniforms)
    normal_of = field(layout.normal, layout.normals)
    home_of, code_of = field(layout.home, layout.code_size), field(layout.code, layout.code_size)
    draw = _draw_stage(layout)
    step, state_code = jit(program.step.function), jit(program.state.function)
    repeat, code_size, lanes = program.step.repeat, layout.code_size, layout.lanes

    observe, start = _no_stage, layout.sums
    for observable, reader in zip(program.observables, observable_readers, strict=True):
        rows = observable.size * (3 if program.moments else 1)
        observe = _observe_stage(
            observe, observable, program.moments, reader, x_of, field(start, rows)
        )
        start += rows * layout.stride

    def advance(work: Any, count: int, steps: int, frame: Any) -> int:
        promise_no_alias()
        count = min(count, lanes)
        step_data, state_data = read_step_data(frame), read_state_data(frame)
        for taken in range(steps):
            observe(work, count, frame)
            for _ in range(repeat):
                draw(work, count)
                for lane in range(count):
                    step(x_of(work, lane), uniform_of(work, lane), normal_of(work, lane), step_data)
            changed = 0
            for lane in range(count):
                code = as_tuple(state_code(x_of(work, lane), state_data))
                for entry in range(code_size):
                    value = float(code[entry])
                    code_of(work, lane)[entry] = value
                    changed |= -int(value != home_of(work, lane)[entry])
            if changed:
                return taken + 1
        return steps

    return advance


def draw_loop(layout: Layout) -> Callable[..., int]:
    """One step's draws alone, for NumPy batches, with the signature of the lane loop."""
    draw = _draw_stage(layout)

    def fill(work: Any, count: int, steps: int, frame: Any) -> int:
        draw(work, count)
        return 1

    return fill


def _draw_stage(layout: Layout) -> Any:
    rng_of = column_view(np.uint64, 0, 4, layout.stride, 1)
    bits_of = column_view(np.uint64, layout.bits, 1, layout.stride, 1)
    uniform_of = column_view(float, layout.uniform, layout.uniforms, layout.stride, 1)
    normal_of = column_view(float, layout.normal, layout.normals, layout.stride, 1)
    uniforms, normals = layout.uniforms, layout.normals

    def draw(work: Any, count: int) -> None:
        for row in range(uniforms):
            for lane in range(count):
                uniform_of(work, lane)[row] = draws.next_uniform(rng_of(work, lane))
        for row in range(normals):
            for lane in range(count):
                bits_of(work, lane)[0] = draws.next_bits(rng_of(work, lane))
            for lane in range(count):
                bits = bits_of(work, lane)[0]
                z, inside = draws.propose_normal(bits)
                if not inside:
                    z = draws.finish_normal(bits, rng_of(work, lane))
                normal_of(work, lane)[row] = z

    return inlined(draw)


@inlined
def _no_stage(work: Any, count: int, frame: Any) -> None:
    pass


def _observe_stage(
    earlier: Any, observable: LaneValue, moments: bool, read_data: Any, x_of: Any, sums_of: Any
) -> Any:
    value_of, size = jit(observable.function), observable.size

    def observe(work: Any, count: int, frame: Any) -> None:
        earlier(work, count, frame)
        data = read_data(frame)
        for lane in range(count):
            values, sums = as_tuple(value_of(x_of(work, lane), data)), sums_of(work, lane)
            for entry in range(size):
                if moments:
                    deviation = values[entry] - sums[3 * entry + 2]
                    sums[3 * entry] += deviation
                    sums[3 * entry + 1] += deviation * deviation
                else:
                    sums[entry] += values[entry]

    return inlined(observe)
