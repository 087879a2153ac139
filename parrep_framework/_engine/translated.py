"""The engine for a chain that `_compiler` has translated."""

from __future__ import annotations

import contextlib
import ctypes
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework._compiler import lane_loop
from parrep_framework._compiler.chain import Chain
from parrep_framework._compiler.encoding import Misfit, code_of
from parrep_framework._compiler.llvm_text import Module
from parrep_framework._compiler.stream import Stream
from parrep_framework._compiler.translate import Translation
from parrep_framework._engine.base import NOT_FINITE, Fault, Outcome
from parrep_framework._engine.compiled import CompiledEngine
from parrep_framework._engine.divergence import Divergence
from parrep_framework._engine.nan_trial import NanTrial
from parrep_framework._engine.stepwise import (
    RETURNED_NONE,
    add_values,
    observed_values,
    private_copy,
    with_unfinished_waits,
)
from parrep_framework._engine.workspace import Workspace
from parrep_framework._errors import InputError
from parrep_framework._machine import machine_code
from parrep_framework._machine.layout import VECTOR_LANES, Layout
from parrep_framework._ticks import BadStep
from parrep_framework._walkers import Walkers

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, *[ctypes.c_int64] * 3)
_USE_PYTHON = 'Run with way = "step"'
_swapping = threading.RLock()


class TranslatedEngine(CompiledEngine):
    normals = "polynomial"

    def __init__(self, chain: Chain, translation: Translation) -> None:
        sizes = translation.positions.size, translation.code_size, translation.sum_count
        super().__init__(
            "lanes", Layout(VECTOR_LANES, *sizes, uniforms=0, normals=0, jumps=chain.jumps)
        )
        self.chain, self.translation = chain, translation
        trial = NanTrial(chain.step, (chain.state_of, *chain.observables), chain.jumps)
        self.divergence = Divergence(start=0, trial=trial)
        self.steps_in_python = 0
        self.guards: list[str] = []
        self.last_guard = ""
        self._routine: machine_code.Routine | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return TranslatedEngine, (self.chain, self.translation)

    def load(self, widths: Sequence[int] = ()) -> machine_code.Routine:
        """The key of the cache is the text of the code itself, so no entry can be stale."""
        if self._routine is None:
            module = Module(machine_code.host_cpu()[1])
            widths = widths or self.translation.widths(module.has_avx512)
            text, self.guards = lane_loop.module_text(
                self.translation.step, self.layout.places, widths, module
            )
            self._routine = machine_code.load(
                text, lambda: machine_code.assemble(text, lane_loop.ENTRY, vectorise=widths == (1,))
            )
        return self._routine

    def new_workspace(self) -> Workspace:
        dtype = self.translation.positions.dtype
        return Workspace(self.layout, dtype, 0, lambda work: _Loop(self, work))

    def advance(self, walkers: Walkers, *arguments: Any, **options: Any) -> Outcome:
        """A step in place has no guard against NaN, so it is looked for afterwards."""
        if not (self.translation.is_in_place and self.translation.positions.floats):
            return super().advance(walkers, *arguments, **options)
        before, outcome = walkers.copy(), super().advance(walkers, *arguments, **options)
        for found in (*outcome.exits, walkers):
            floats = found.positions[:, : self.translation.positions.floats].view(float)
            for row in np.flatnonzero(np.isnan(floats).any(axis=1)).tolist():
                if self.divergence.shows_in(self.decode(found.positions[[row]])[0]):
                    walker, walkers[:] = found.row(row), before
                    fault = Fault(NOT_FINITE, walker.index, walker.to_survive > 0)
                    return Outcome([], False, 0, fault)
        return outcome

    def sums_so_far(self, walkers: Walkers) -> NDArray[np.float64]:
        chain = self.chain
        if not chain.jumps:
            return walkers.sums
        return with_unfinished_waits(walkers, self.decode, chain.observables, chain.moments)

    def encode(self, positions: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
        try:
            return self.translation.positions.encode(positions)
        except (Misfit, ValueError):
            raise InputError(
                "Positions must all have the shape and the types of the start and of the steps "
                f"from it, got {positions[:3]!r}. {_USE_PYTHON} if they cannot."
            ) from None

    def decode(self, positions: NDArray[Any]) -> list[Any]:
        return self.translation.positions.decode(positions)

    def column(self, positions: NDArray[Any]) -> NDArray[Any]:
        return self.translation.positions.column(positions)

    def stacked(self, positions: NDArray[Any]) -> Any:
        return self.translation.positions.stacked(positions)

    def state_of(self, position: Any) -> NDArray[Any]:
        (x,) = self.decode(self.encode([position]))
        return np.array([code_of(self.translation.labels, self.chain.state_of(x))])

    def step_in_python(
        self, x: Any, stream: NDArray[Any], sums: NDArray[Any], uncounted: int = 0
    ) -> tuple[NDArray[Any], int]:
        """The next position, encoded, and the ticks until then.

        It changes `stream` and `sums` as compiled code would.
        """
        chain, rng = self.chain, Stream(stream.tolist())
        values = observed_values(chain.observables, x)
        with uncompiled(self.translation.given_rng):
            x, wait = chain.step(x, rng) if chain.jumps else (chain.step(x, rng), 1)
        if x is None or self.divergence.shows_in(x):
            raise BadStep(RETURNED_NONE if x is None else NOT_FINITE)
        add_values(sums, values, chain.moments, float(wait - uncounted))
        stream[:] = rng.words
        return self.translation.positions.encode([x]).ravel(), wait


@contextlib.contextmanager
def uncompiled(functions: Sequence[Any]) -> Iterator[None]:
    """Have numba's functions run as Python for now, since they cannot take a `Stream`."""
    with _swapping, contextlib.ExitStack() as stack:
        for function in functions:
            cls: Any = type(function)
            members = {"__call__": lambda self, *args, **keywords: self.py_func(*args, **keywords)}
            function.__class__ = type(cls)(cls.__name__, (cls,), members)
            stack.callback(setattr, function, "__class__", cls)
        yield


class _Loop:
    """The machine code for one workspace, and the Python that it calls when a guard fails."""

    def __init__(self, engine: TranslatedEngine, work: NDArray[np.int64]) -> None:
        self._engine, self._work = engine, work
        self._callback = _CALLBACK(self._take_over)
        self._failure: tuple[BaseException, int] | None = None
        self.address = engine.load().address
        self.data = [machine_code.address_of(self._callback)] + [
            value.ctypes.data if isinstance(value, np.ndarray) else value
            for value in engine.translation.data[1:]
        ]

    def take_fault(self) -> tuple[Fault, int]:
        assert self._failure is not None
        (error, lane), self._failure = self._failure, None
        if isinstance(error, BadStep):
            return Fault(str(error)), lane
        return Fault.of_callback(error), lane

    def _take_over(self, _: int, first: int, lanes: int, reason: int) -> int:
        lane = first
        # ctypes would print and drop an exception, KeyboardInterrupt included.
        try:
            for lane in range(first, first + lanes.bit_length()):
                if lanes >> lane - first & 1 and self._failure is None:
                    self._repeat_step(lane, reason)
        except BaseException as error:
            self._failure = error, lane
        return lane_loop.STOP if self._failure is None else lane_loop.ERROR

    def _field(self, name: str, lane: int, size: int, dtype: Any) -> NDArray[Any]:
        first, entry_step, lane_step = self._engine.layout.places[name]
        words: NDArray[Any] = self._work.view(dtype)
        return words[first + lane * lane_step :: entry_step][:size]

    def _repeat_step(self, lane: int, reason: int) -> None:
        engine, layout = self._engine, self._engine.layout
        engine.steps_in_python += 1
        if reason >= 0:
            engine.last_guard = engine.guards[reason]
        if engine.translation.is_in_place:
            raise BadStep(f"stopped, because {engine.last_guard}. {_USE_PYTHON} for a traceback.")
        words = self._field("x", lane, layout.dimension, engine.translation.positions.dtype)
        stream = self._field("stream", lane, 4, np.int64)
        sums = self._field("sums", lane, layout.sum_count, float)
        (x,) = engine.decode(words[None])
        try:
            if not layout.jumps:
                words[:], _ = engine.step_in_python(private_copy(x), stream, sums)
            elif not self._repeat_jump(lane, private_copy(x), words, stream, sums):
                return
            label = engine.chain.state_of(engine.decode(words[None])[0])
            code = code_of(engine.translation.labels, label)
        except Misfit:
            raise BadStep(
                f"went from {x!r} to a position or a label that compiled code cannot hold, such "
                f"as an integer that overflows. {_USE_PYTHON}."
            ) from None
        except Exception:
            if not engine.divergence.shows_in(x, infinite_too=True):
                raise
            raise BadStep(NOT_FINITE) from None
        self._field("code", lane, layout.code_size, float)[:] = code

    def _repeat_jump(self, lane: int, x: Any, *fields: NDArray[Any]) -> bool:
        """Whether the jump came in time, and so has changed the position, stream and sums."""
        room, uncounted, late = (
            self._field(name, lane, 1, np.int64) for name in ("room", "uncounted", "late")
        )
        stream, sums = (field.copy() for field in fields[1:])
        words, wait = self._engine.step_in_python(x, stream, sums, int(uncounted[0]))
        late[0] = wait > room[0]
        if not late[0]:
            room[0], uncounted[0] = room[0] - wait, 0
            for field, new in zip(fields, (words, stream, sums), strict=True):
                field[:] = new
        return not late[0]
