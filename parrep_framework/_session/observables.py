"""Turns what users give as an observable into a function of the position."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._engine.stepwise import private_copy
from parrep_framework._errors import InputError
from parrep_framework._members import for_kernel
from parrep_framework._row_names import refuse_function_of_names
from parrep_framework.formulas import Formula, Vocabulary
from parrep_framework.lanes import LaneValue


@attrs.frozen(eq=False)
class Table:
    """A value for each position of a finite chain or site of a lattice."""

    values: NDArray[np.float64]

    def __call__(self, x: Any) -> float:
        return float(self.values[tuple(np.ravel(x))])

    def lane_value(self, x: Any) -> LaneValue:
        axes = self.values.ndim

        def value(x: Any, data: Any) -> Any:
            values, extents = data
            site = x[0]
            for axis in range(1, axes):
                site = site * extents[axis] + x[axis]
            return values[np.uint64(site)]

        return LaneValue(value, (self.values.ravel(), np.array(self.values.shape)))


@attrs.frozen(eq=False)
class Vector:
    """Several formulas or functions as one observable."""

    entries: tuple[Callable[[Any], Any], ...]

    def __call__(self, x: Any) -> tuple[Any, ...]:
        return tuple([entry(x) for entry in self.entries])


def as_function(key: str, given: Any, kernel: object, start: Any) -> Callable[[Any], Any]:
    """`key` names it in messages."""
    if is_list_of_quantities(given):
        entries = [as_function(f"{key}[{k}]", one, kernel, start) for k, one in enumerate(given)]
        if any(shape_of(entry, start) for entry in entries):
            raise InputError(f"{key} is a list, so each of its entries must give one number.")
        return Vector(tuple(entries))
    try:
        if isinstance(given, str):
            given = Formula(given, vocabulary=Vocabulary.of(kernel))
        elif not callable(given):
            given = _table(given, kernel)
        else:
            given = for_kernel(given, kernel)
            refuse_function_of_names("The function", given, kernel)
        value = given(private_copy(start))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if not _is_real(value):
        raise InputError(f"{key} must give one real number or an array of them, got {value!r}.")
    function: Callable[[Any], Any] = given
    return function


def for_engines(observables: Mapping[str, Any], start: Any) -> dict[str, Callable[[Any], Any]]:
    """A list's entries go one by one, so that each keeps its own fast form."""
    functions: dict[str, Callable[[Any], Any]] = {}
    for name, function in observables.items():
        for index in np.ndindex(shape_of(function, start)):
            if index and (entry := f"{name}{list(index)}") in observables:
                raise InputError(
                    f"observables.{entry} is also the name of an entry of {name}. Rename it."
                )
        if isinstance(function, Vector):
            functions |= {f"{name}[{k}]": one for k, one in enumerate(function.entries)}
        else:
            functions[name] = function
    return functions


def is_list_of_quantities(given: Any) -> bool:
    is_list = isinstance(given, list | tuple) and len(given) > 0
    return is_list and all(isinstance(one, str) or callable(one) for one in given)


def shape_of(function: Callable[[Any], Any], start: Any) -> tuple[int, ...]:
    return tuple(np.shape(function(private_copy(start))))


def _is_real(value: Any) -> bool:
    try:
        return (entries := np.asarray(value)).dtype.kind in "biuf" and entries.size > 0
    except ValueError:
        return False


def _table(source: object, kernel: object) -> Table:
    from parrep_framework.readers import read_array

    if (shape := getattr(kernel, "shape", None)) is None:
        raise InputError(
            "an array needs a finite chain or a lattice. Give a formula or a function."
        )
    values = getattr(kernel, "tabulate", read_array)(source)
    if values.shape != tuple(shape):
        raise InputError(f"it has shape {values.shape}. Give one value a position: shape {shape}.")
    return Table(values)
