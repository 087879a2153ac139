"""The memory in which the scheduler works: one thread's lanes, and its log of exits."""

from __future__ import annotations

import numpy as np

from parrep_framework._engine import frames, routines
from parrep_framework._engine import walkers as w
from parrep_framework._engine.base import NOT_FINITE, Fault
from parrep_framework._engine.batch import BatchLoop
from parrep_framework._engine.layout import Layout
from parrep_framework._engine.machine_code import Routine
from parrep_framework._engine.program import Program
from parrep_framework._engine.walkers import Walkers

_LOG_WORDS = 2**16


class Workspace:
    def __init__(self, program: Program, layout: Layout, loop: Routine, in_batches: bool) -> None:
        padded = np.zeros(layout.size + 16, dtype=np.int64)
        work = padded[-frames.address(padded) % 64 // 8 :][: layout.size]  # on its own cache lines
        self._batch = BatchLoop(program, layout, work, loop) if in_batches else None

        width = w.COLUMNS + layout.dimension + layout.code_size + layout.sum_count
        rows = max(2 * layout.lanes, _LOG_WORDS // width)
        self._log = Walkers(
            np.empty((rows, w.COLUMNS), dtype=np.int64),
            np.empty((rows, layout.dimension), dtype=program.step.dtype),
            np.empty((rows, layout.code_size)),
            np.empty((rows, layout.sum_count)),
        )
        floats = layout.dimension * (program.step.dtype is float)
        data = frames.pack([*program.data, 0])
        geometry = layout.stride, layout.home, layout.code, layout.sums, layout.x
        lanes = work, *geometry, layout.x_strides[1], np.zeros((4, layout.lanes), np.int64)
        calls = (self._batch or loop).address, frames.address(work), frames.address(data)
        frame = frames.pack([*lanes, floats, *calls, *self._log.arrays])
        self.frame, self._keep_alive = frames.address(frame), (frame, data, lanes, program, loop)

    def exits(self, count: int) -> Walkers:
        return Walkers(*[array[:count].copy() for array in self._log.arrays])

    def fault(self, status: int, walkers: Walkers, culprit: int) -> Fault:
        if status == routines.NOT_FINITE:
            row = walkers.table[culprit]
            return Fault(NOT_FINITE, int(row[w.INDEX]), bool(row[w.SETTLE]))
        if self._batch is not None:
            return Fault.of(self._batch.take_error())
        return Fault(
            "raised an exception in compiled code, which keeps no traceback. "
            'Run with way = "step" to see it.'
        )
