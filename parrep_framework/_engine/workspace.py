"""The memory in which the scheduler works: one thread's lanes, and its log of exits."""

from __future__ import annotations

import numpy as np

from parrep_framework._engine import frames, routines
from parrep_framework._engine import mailbox as m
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
        self._counters = np.zeros(m.COUNTERS, dtype=np.int64)
        self._counters[m.FLOATS] = layout.dimension * (program.step.dtype is float)
        data = frames.pack([*program.data, 0])
        geometry = layout.stride, layout.home, layout.code, layout.sums, layout.x
        lanes = work, *geometry, layout.x_strides[1], np.zeros((4, layout.lanes), np.int64)
        calls = (self._batch or loop).address, frames.address(work), frames.address(data)
        frame = frames.pack([*lanes, self._counters, *calls, *self._log.arrays])
        self._frame, self._keep_alive = frames.address(frame), (frame, data, lanes, program, loop)

    def assign(self, first: int, stop: int) -> None:
        """The rows of the walkers to advance."""
        self._counters[m.NEXT], self._counters[m.STOP] = first, stop

    def frame(self, budget: int) -> int:
        """The scheduler's argument, for a call of about `budget` lane steps."""
        self._counters[m.BUDGET] = budget
        return self._frame

    def collect(self, exits: list[Walkers]) -> int:
        """Add the last call's exits to `exits`, and give the steps that it took."""
        if logged := self._counters.item(m.LOGGED):
            exits.append(self._log[:logged].copy())
        spent: int = self._counters.item(m.SPENT)
        return spent

    def fault(self, status: int, walkers: Walkers) -> Fault:
        if status == routines.NOT_FINITE:
            row = walkers.table[self._counters[m.NEXT]]
            return Fault(NOT_FINITE, int(row[w.INDEX]), bool(row[w.SETTLE]))
        if self._batch is not None:
            return Fault.of(self._batch.take_error())
        return Fault(
            "raised an exception in compiled code, which keeps no traceback. "
            'Run with way = "step" to see it.'
        )
