"""Picks the fastest way that the components support, and says why not a faster one."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Literal

import numpy as np

from parrep_framework._engine.base import Engine
from parrep_framework._engine.batched_kernel import BatchedEngine
from parrep_framework._engine.divergence import Divergence
from parrep_framework._engine.nan_trial import NanTrial
from parrep_framework._engine.numba_choice import any_form, fast_engine, own_form, program_of
from parrep_framework._engine.stepwise import StepEngine, observed_values, private_copy
from parrep_framework._errors import InputError
from parrep_framework._members import own_member
from parrep_framework._protocols import StatePartition
from parrep_framework._ticks import JumpInTicks
from parrep_framework._timescale import Timescale
from parrep_framework.lanes import NoLanes

Compilers = Literal["all", "numba", "as in format 1"]
"""The last is numba on any lane form, even one that a subclass should not have inherited."""

_INHERITED = (
    "This run began with a lane form that a subclass inherits, and goes on with it. It ignores the "
    "subclass's own step or state_of. Start a new run to use those."
)


def choose_engine(
    kernel: Any,
    partition: StatePartition[Any, Hashable],
    start: Any,
    way: str,
    observables: Mapping[str, Callable[[Any], Any]],
    *,
    moments: bool = False,
    compilers: Compilers = "all",
    scale: Timescale | None = None,
    batch_size: int = 0,
) -> tuple[Engine, list[str]]:
    """The engine, and a note if it is slower than compiled lanes without having been asked for.

    With a `batch_size`, the plain way calls the kernel's `step_batch`.
    """
    reason, jump = (
        None,
        JumpInTicks(kernel.jump, 1 / scale.tick) if scale and scale.is_continuous else None,
    )
    functions = tuple(observables.values())
    trial = NanTrial(jump or kernel.step, (partition.state_of, *functions), jumps=bool(jump))
    divergence = Divergence(start, trial)
    if way != "step":
        try:
            if divergence.unset:
                raise NoLanes("the start holds NaN, at which compiled code stops")
            return _fast(kernel, partition, start, way, observables, moments, compilers, jump)
        except NoLanes as error:
            if way != "auto":
                raise InputError(
                    f'way = "{way}" is not possible: {error}. Use way = "auto" to allow a slower '
                    "one."
                ) from error
            reason = str(error)
    values = len(observed_values(functions, private_copy(start)))
    has_vectors = any(np.ndim(function(private_copy(start))) for function in functions)
    sums = values * (3 if moments else 1)
    make = functools.partial(BatchedEngine, batch_size=batch_size) if batch_size else StepEngine
    engine = make(
        kernel, partition, functions, moments, sums, jump, has_vectors, divergence=divergence
    )
    notes = [f"The step ran as ordinary, uncompiled Python, because {reason}."] if reason else []
    return engine, notes


def _fast(
    kernel: Any,
    partition: Any,
    start: Any,
    way: str,
    observables: Mapping[str, Callable[[Any], Any]],
    moments: bool,
    compilers: Compilers,
    jump: JumpInTicks | None,
) -> tuple[Engine, list[str]]:
    def through_numba(way: str = way) -> tuple[Engine, list[str]]:
        form_of = any_form if compilers == "as in format 1" else own_form
        program = program_of(kernel, partition, start, observables, moments, form_of)
        engine, notes = fast_engine(program, start, way)
        is_own = own_member(kernel, "lane_step") and own_member(partition, "lane_value")
        return engine, notes if is_own else [*notes, _INHERITED]

    if compilers != "all" or way == "batch":
        if jump:
            raise NoLanes("a jump process has no lane form for NumPy or numba")
        return through_numba()
    from parrep_framework._engine.candidates import compiled_engine, readings, suits_numba
    from parrep_framework._engine.routines import NoCompiler

    notes = []
    if not jump and suits_numba(kernel, start):
        try:
            return through_numba("lanes")
        except NoCompiler as error:
            notes = [f"Compiled without numba, which is slower for this model, because {error}."]
        except NoLanes:
            pass
    reason = None
    for chain, first in readings(kernel, partition, start, observables, moments, jump):
        try:
            return through_numba() if chain is None else (compiled_engine(chain, first), notes)
        except NoLanes as error:
            reason = reason or error
    assert reason is not None
    raise reason
