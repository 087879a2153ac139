"""The two fast ways. Both use the compiled scheduler, and differ in the lane loop that it calls."""

from __future__ import annotations

import threading
import time
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework._engine import frames, machine_code, routines
from parrep_framework._engine import walkers as w
from parrep_framework._engine.base import NOT_FINITE, Fault, Outcome
from parrep_framework._engine.batch import BatchLoop
from parrep_framework._engine.layout import BATCH_LANES, VECTOR_LANES
from parrep_framework._engine.program import Program
from parrep_framework._engine.walkers import Rules, Walkers
from parrep_framework._errors import InputError
from parrep_framework._results import Way

_CALL_SECONDS = 0.05
"""Compiled code returns about this often, so that Ctrl-C and deadlines are seen."""
_LOG_WORDS = 2**16


class CompiledEngine:
    def __init__(self, program: Program, way: Way) -> None:
        self.program, self.way = program, way
        self.layout = program.layout(VECTOR_LANES if way == "lanes" else BATCH_LANES)
        self.sum_count = self.layout.sum_count
        self._dtype = np.dtype(program.step.dtype)
        self._threads = threading.local()
        self._routine: machine_code.Routine | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledEngine, (self.program, self.way)

    def load(self) -> machine_code.Routine:
        """The model's machine code, from the cache or compiled now. Raises `NoLanes`."""
        if self._routine is None:
            build = routines.lane_loop if self.way == "lanes" else routines.draw_loop
            self._routine = build(self.program, self.layout)
        return self._routine

    def encode(self, positions: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
        array = np.array(positions, dtype=self._dtype)
        if array.shape[1:] != self.program.shape:
            raise InputError(
                f"Positions of shape {self.program.shape} were expected, got {array.shape[1:]}."
            )
        return array.reshape(len(array), self.layout.dimension)

    def decode(self, positions: NDArray[Any]) -> list[Any]:
        column = self.column(positions)
        return list(column.copy()) if self.program.shape else list(column.tolist())

    def column(self, positions: NDArray[Any]) -> NDArray[Any]:
        return positions.reshape(len(positions), *self.program.shape)

    def state_of(self, position: Any) -> NDArray[Any]:
        state = self.program.state
        code = state.function(self.encode([position])[0], state.data)
        return np.array(-np.inf if code is None else code, dtype=np.float64).reshape(1, -1) + 0.0

    def keys(self, states: NDArray[Any]) -> list[Hashable]:
        keys: list[Hashable] = states.view(f"V{8 * self.layout.code_size}")[:, 0].tolist()
        return keys

    def lookup_table(self, t_corr: Mapping[Any, int]) -> Any:
        codes = np.frombuffer(b"".join(t_corr)).reshape(-1, self.layout.code_size)
        order = np.lexsort(codes.T[::-1])
        return codes[order], np.fromiter(t_corr.values(), np.int64, len(t_corr))[order]

    def advance(self, walkers: Walkers, rules: Rules, seconds: float) -> Outcome:
        began = time.perf_counter()
        workspace = getattr(self._threads, "workspace", None)
        if workspace is None:
            workspace = self._threads.workspace = Workspace(self)
        return workspace.advance(walkers, rules, began + seconds)


class Workspace:
    """One thread's lanes, and its log of exits."""

    def __init__(self, engine: CompiledEngine) -> None:
        program, layout = engine.program, engine.layout
        self._schedule, self._routine = routines.scheduler(), engine.load()
        padded = np.zeros(layout.size + 8, dtype=np.int64)
        work = padded[-frames.address(padded) % 64 // 8 :][: layout.size]  # on a cache line
        self._batch = (
            BatchLoop(program, layout, work, self._routine) if engine.way == "batch" else None
        )

        width = w.COLUMNS + layout.dimension + layout.code_size + layout.sum_count
        rows = max(2 * layout.lanes, _LOG_WORDS // width)
        self._log = Walkers(
            np.empty((rows, w.COLUMNS), dtype=np.int64),
            np.empty((rows, layout.dimension), dtype=program.step.dtype),
            np.empty((rows, layout.code_size)),
            np.empty((rows, layout.sum_count)),
        )
        # The next walker to load, the exits logged, the steps taken, the floats in a position.
        self._counters = np.array([0, 0, 0, layout.dimension * (program.step.dtype is float)])
        data = frames.pack([*program.data, 0])
        geometry = layout.stride, layout.home, layout.code, layout.sums, layout.x
        lanes = work, *geometry, layout.x_strides[1], np.zeros((4, layout.lanes), np.int64)
        calls = (self._batch or self._routine).address, frames.address(work), frames.address(data)
        frame = frames.pack([*lanes, self._counters, *calls, *self._log.arrays])
        self._frame, self._keep_alive = frames.address(frame), (frame, data, lanes, program)

        self._no_table = engine.lookup_table({})
        self._rules: Rules | None = None
        self._call = np.zeros(25, dtype=np.int64)
        self._call_address = frames.address(self._call)
        self._budget = layout.lanes

    def advance(self, walkers: Walkers, rules: Rules, deadline: float) -> Outcome:
        self._call[:12] = frames.pack(walkers.arrays)
        if rules is not self._rules:
            self._rules = rules
            origins = self._log.positions if rules.origins is None else rules.origins
            cumulative = self._log.states.ravel() if rules.cumulative is None else rules.cumulative
            table = rules.t_corr or self._no_table
            self._call[12:24] = frames.pack(
                [rules.on_exit, origins, cumulative, *table, rules.default_t_corr]
            )
        self._counters[0] = steps = 0
        exits = []
        while True:
            began = time.perf_counter()
            self._call[24] = self._budget
            status = self._schedule(self._frame, self._call_address)
            now = time.perf_counter()
            culprit, logged, spent, _ = self._counters.tolist()
            steps += spent
            if logged:
                exits.append(self._log[:logged].copy())
            if status > routines.PAUSED:
                return Outcome(exits, False, steps, self._fault(status, walkers.table[culprit:]))
            if spent >= self._budget or now - began > _CALL_SECONDS:
                self._budget = 1 + int(spent * min(8, _CALL_SECONDS / (now - began + 1e-9)))
            if status == routines.DONE or now > deadline:
                return Outcome(exits, status == routines.DONE, steps)

    def _fault(self, status: int, rows: NDArray[np.int64]) -> Fault:
        if status == routines.NOT_FINITE:
            return Fault(NOT_FINITE, int(rows[0, w.INDEX]), bool(rows[0, w.SETTLE]))
        if self._batch is not None:
            return Fault.of(self._batch.take_error())
        return Fault(
            "raised an exception in compiled code, which keeps no traceback. "
            'Run with way = "step" to see it.'
        )
