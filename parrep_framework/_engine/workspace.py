"""The memory in which the scheduler works: one thread's lanes, and its log of exits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._engine import frames, routines
from parrep_framework._engine import walkers as w
from parrep_framework._engine.base import NOT_FINITE, Fault
from parrep_framework._engine.layout import Layout
from parrep_framework._engine.walkers import Walkers

_LOG_WORDS = 2**16


class LaneLoop(Protocol):
    """What the scheduler calls, for one workspace."""

    @property
    def address(self) -> int: ...

    @property
    def data(self) -> list[Any]: ...

    def take_fault(self) -> tuple[Fault, int | None]:
        """Why the last call failed, and in which lane."""
        ...


class Workspace:
    def __init__(
        self,
        layout: Layout,
        dtype: np.dtype[Any],
        floats: int,
        make_loop: Callable[[NDArray[np.int64]], LaneLoop],
    ) -> None:
        """The first `floats` words of a position must be finite."""
        padded = np.zeros(layout.size + 16, dtype=np.int64)
        work = padded[-frames.address(padded) % 64 // 8 :][: layout.size]  # on its own cache lines
        self._loop = loop = make_loop(work)

        width = w.COLUMNS + layout.dimension + layout.code_size + layout.sum_count
        rows = max(2 * layout.lanes, _LOG_WORDS // width)
        self._log = Walkers(
            np.empty((rows, w.COLUMNS), dtype=np.int64),
            np.empty((rows, layout.dimension), dtype=dtype),
            np.empty((rows, layout.code_size)),
            np.empty((rows, layout.sum_count)),
        )
        data = frames.pack([*loop.data, 0])
        geometry = layout.stride, layout.home, layout.code, layout.sums, layout.x
        self._slots = np.zeros((4, layout.lanes), np.int64)
        lanes = work, *geometry, layout.x_strides[1], self._slots
        calls = loop.address, frames.address(work), frames.address(data)
        frame = frames.pack([*lanes, floats, *calls, *self._log.arrays])
        self.frame, self._keep_alive = frames.address(frame), (frame, data, lanes)

    def exits(self, count: int) -> Walkers:
        return Walkers(*[array[:count].copy() for array in self._log.arrays])

    def fault(self, status: int, walkers: Walkers, culprit: int) -> Fault:
        fault = Fault(NOT_FINITE)
        if status != routines.NOT_FINITE:
            fault, lane = self._loop.take_fault()
            if lane is None:
                return fault
            culprit = self._slots[0, lane]
        row = walkers.table[culprit]
        return attrs.evolve(fault, walker=int(row[w.INDEX]), dephasing=bool(row[w.SETTLE]))
