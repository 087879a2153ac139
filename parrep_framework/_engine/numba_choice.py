"""A model's lane forms, and the engine that runs them through numba or NumPy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._engine.base import Engine
from parrep_framework._engine.stepwise import private_copy
from parrep_framework._errors import InputError
from parrep_framework._machine import lane_data
from parrep_framework._machine.program import Program
from parrep_framework._members import own_member
from parrep_framework.lanes import LaneStep, LaneValue, NoLanes

FormOf = Callable[[str, object, str, Any], Any]


def fast_engine(program: Program, start: Any, way: str) -> tuple[Engine, list[str]]:
    """Compiled by numba, or else in batches. Raises `NoLanes`."""
    from parrep_framework._engine import routines
    from parrep_framework._engine.batch import check_batches
    from parrep_framework._engine.lane_functions import LaneFunctionEngine

    reason = "the kernel asks not to be compiled"
    if way != "batch" and program.step.compile:
        engine = LaneFunctionEngine(program, "lanes")
        try:
            engine.load()
        except routines.NoCompiler:
            raise  # Batches need numba too.
        except NoLanes as error:
            reason = str(error)
        else:
            routines.load_common()
            return engine, []
    if way == "lanes":
        raise NoLanes(reason)
    engine = LaneFunctionEngine(program, "batch")
    try:
        check_batches(program, engine.encode([start])[0])
    except NoLanes as error:
        raise NoLanes(str(error) if way == "batch" else f"{reason}, and {error}") from error
    engine.load()
    routines.load_common()
    return engine, [f"The step ran in NumPy, uncompiled, because {reason}."] * (way == "auto")


def program_of(
    kernel: object,
    partition: object,
    start: Any,
    observables: Mapping[str, Callable[[Any], Any]],
    moments: bool,
    form_of: FormOf,
) -> Program:
    step = form_of(f"the kernel {type(kernel).__name__}", kernel, "lane_step", start)
    state = form_of(f"the partition {type(partition).__name__}", partition, "lane_value", start)
    example = lane_start(step, start)
    values = tuple(
        form_of(f"the observable {name}", observable, "lane_value", start)
        if hasattr(observable, "lane_value")
        else LaneValue.of(observable, start, size=np.size(observable(private_copy(start))))
        for name, observable in observables.items()
    )
    return Program(step, state, values, moments, example.shape)


def is_numeric(position: Any) -> bool:
    try:
        return np.asarray(position).dtype.kind in "biuf"
    except (ValueError, TypeError, RuntimeError):  # ragged, on a GPU, or recording its gradient
        return False


def lane_start(step: LaneStep, start: Any) -> NDArray[Any]:
    if not is_numeric(start):
        raise NoLanes("the position is not a number or an array of numbers")
    if step.dtype is int and not np.array_equal(start, np.trunc(start)):
        raise InputError(f"start must consist of integers for this kernel, got {start!r}.")
    return np.array(start, step.dtype)


def own_form(role: str, component: object, method: str, start: Any) -> Any:
    """The lane form, unless it was written for a method that a subclass has since replaced."""
    if hasattr(component, method) and own_member(component, method) is None:
        raise NoLanes(f"{role} inherits its {method} from a class that does something else")
    return any_form(role, component, method, start)


def any_form(role: str, component: object, method: str, start: Any) -> Any:
    if not hasattr(component, method):
        raise NoLanes(f"{role} has no {method} method")
    try:
        form = getattr(component, method)(private_copy(start))
        return attrs.evolve(form, data=lane_data.normalise(form.data))
    except NoLanes as error:
        raise NoLanes(f"{role} has no lane form: {error}") from error
