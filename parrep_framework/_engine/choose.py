"""Picks the fastest way that the components support, and says why not a faster one."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import attrs
import numpy as np

from parrep_framework._engine import frames
from parrep_framework._engine.base import Engine
from parrep_framework._engine.program import Program
from parrep_framework._engine.stepwise import StepEngine, observed_values, private_copy
from parrep_framework._errors import InputError
from parrep_framework._protocols import MarkovKernel, StatePartition
from parrep_framework.lanes import LaneValue, NoLanes


def choose_engine(
    kernel: MarkovKernel[Any],
    partition: StatePartition[Any, Hashable],
    start: Any,
    way: str,
    observables: Mapping[str, Callable[[Any], Any]],
    *,
    moments: bool = False,
) -> tuple[Engine, list[str]]:
    """The engine, and a note if it is slower than compiled lanes without having been asked for."""
    reason = None
    if way != "step":
        try:
            return _fast_engine(
                _program(kernel, partition, start, observables, moments), start, way
            )
        except NoLanes as error:
            if way != "auto":
                raise InputError(
                    f'way = "{way}" is not possible: {error}. Use way = "auto" to allow a slower '
                    "one."
                ) from error
            reason = str(error)
    functions = tuple(observables.values())
    values = len(observed_values(functions, private_copy(start)))
    engine = StepEngine(kernel, partition, functions, moments, values * (3 if moments else 1))
    notes = [f"Ran the plain step, the slowest way, because {reason}."] if reason else []
    return engine, notes


def _fast_engine(program: Program, start: Any, way: str) -> tuple[Engine, list[str]]:
    from parrep_framework._engine import routines
    from parrep_framework._engine.batch import check_batches
    from parrep_framework._engine.compiled import CompiledEngine

    reason = "the kernel asks not to be compiled"
    if way != "batch" and program.step.compile:
        engine = CompiledEngine(program, "lanes")
        try:
            engine.load()
        except NoLanes as error:
            reason = str(error)
        else:
            routines.load_common()
            return engine, []
    if way == "lanes":
        raise NoLanes(reason)
    engine = CompiledEngine(program, "batch")
    try:
        check_batches(program, engine.encode([start])[0])
    except NoLanes as error:
        raise NoLanes(str(error) if way == "batch" else f"{reason}, and {error}") from error
    engine.load()
    routines.load_common()
    return engine, [f"Ran NumPy batches, not compiled lanes, because {reason}."] * (way == "auto")


def _program(
    kernel: object,
    partition: object,
    start: Any,
    observables: Mapping[str, Callable[[Any], Any]],
    moments: bool,
) -> Program:
    step = _lane_form(f"the kernel {type(kernel).__name__}", kernel, "lane_step", start)
    state = _lane_form(f"the partition {type(partition).__name__}", partition, "lane_value", start)
    try:
        example = np.asarray(start)
    except ValueError:
        example = np.asarray(None)
    if example.dtype.kind not in "biuf":
        raise NoLanes("the position is not a number or an array of numbers")
    if step.dtype is int and not np.array_equal(example, np.trunc(example)):
        raise InputError(f"start must consist of integers for this kernel, got {start!r}.")
    values = tuple(
        _lane_form(f"the observable {name}", observable, "lane_value", start)
        if hasattr(observable, "lane_value")
        else LaneValue.of(observable, start, size=np.size(observable(private_copy(start))))
        for name, observable in observables.items()
    )
    return Program(step, state, values, moments, example.shape)


def _lane_form(role: str, component: object, method: str, start: Any) -> Any:
    if not hasattr(component, method):
        raise NoLanes(f"{role} has no {method} method")
    try:
        form = getattr(component, method)(private_copy(start))
        return attrs.evolve(form, data=frames.normalise(form.data))
    except NoLanes as error:
        raise NoLanes(f"{role} has no lane form: {error}") from error
