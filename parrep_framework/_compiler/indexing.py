"""NumPy's indexing, for results whose shape is known."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from parrep_framework._compiler import arrays, numbers
from parrep_framework._compiler.arrays import Array, Index, View
from parrep_framework._compiler.code import both, select
from parrep_framework._compiler.errors import Raises, Unsupported
from parrep_framework._compiler.merging import symbolic_array
from parrep_framework._compiler.trace import guard, trace
from parrep_framework._compiler.values import (
    Scalar,
    Symbolic,
    is_known,
    is_number,
    kind_of,
    lower,
    types_of,
)


@attrs.frozen(eq=False)
class Selection(Symbolic):
    """`array[mask]`, whose length varies. It keeps all the entries in their places."""

    array: Array
    mask: Array


def row(array: Any, at: Any) -> Any:
    """`array[at]` in a loop over it, which keeps within the bounds."""
    if is_known(array) and is_known(at):
        return array[at]
    entry = arrays.as_entry(at)
    if isinstance(at, Scalar):
        entry = select(at.op.unsigned_below(array.shape[0]), at.op, 0)
    return arrays.part(symbolic_array(array), (entry,))


def get(target: Any, index: tuple[Any, ...]) -> Any:
    array = symbolic_array(target)
    if (mask := _varying_mask(array, index)) is not None:
        return Selection(arrays.copy(array), arrays.copy(mask))
    if any(map(_is_array, index)):
        view, places, shape = _by_arrays(array, index)
        return arrays.build(shape, lambda at: view.get(places(at)), array.dtype)
    view = _sliced(array, index)
    return view if view.shape or any(part is ... for part in index) else view.get(())


def put(target: Any, index: tuple[Any, ...], value: Any) -> None:
    array, lanes = symbolic_array(target), trace().lanes
    if (mask := _varying_mask(array, index)) is not None:
        if isinstance(value, Selection):
            require_same_mask(value.mask, mask)
        elif not is_number(value):
            raise Unsupported("assigns an array to a selection whose length varies", "Use np.where")

        def put_entry(at: Index) -> None:
            entry = value.array.get(at) if isinstance(value, Selection) else value
            array.put(at, entry, both(lanes, lower(mask.get(at), "b")))

        arrays.each(array.shape, put_entry)
    elif any(map(_is_array, index)):
        view, places, shape = _by_arrays(array, index)
        source = arrays.broadcast(arrays.copy(_spread(value)), shape)
        arrays.each(shape, lambda at: view.put(places(at), source.get(at), lanes))
    elif is_number(value):
        view = _sliced(array, index)
        arrays.each(view.shape, lambda at: view.put(at, value, lanes))
    else:
        arrays.assign(_sliced(array, index), _spread(value))


def require_same_mask(one: Array, other: Array) -> None:
    if one.shape != other.shape:
        raise Unsupported("combines selections from arrays of two shapes", "Use np.where")

    def compare(at: Index) -> None:
        differs = lower(one.get(at), "b") ^ lower(other.get(at), "b")
        guard(differs, "combines selections by two masks")

    arrays.each(one.shape, compare)


def _spread(value: Any) -> Array:
    if isinstance(value, Selection):
        raise Unsupported("uses a selection whose length varies", "Use np.where")
    return arrays.build((), lambda _: value) if is_number(value) else symbolic_array(value)


def _is_array(part: Any) -> bool:
    return isinstance(part, Array | np.ndarray)


def _varying_mask(array: Array, index: tuple[Any, ...]) -> Array | None:
    masks = [part for part in index if isinstance(part, Array) and part.dtype is np.bool_]
    if masks and (len(index) > 1 or masks[0].shape != array.shape):
        raise Unsupported("selects rows by a mask that varies", "Use np.where")
    return masks[0] if masks else None


def _by_arrays(array: Array, index: tuple[Any, ...]) -> tuple[Array, Any, arrays.Shape]:
    """Arrays of indices on the leading axes: the view, the places in it, and the result's shape."""
    parts: list[Any] = []
    for part in index:
        parts += np.nonzero(part) if isinstance(part, np.ndarray) and part.dtype == bool else [part]
    count = max(at for at, part in enumerate(parts) if _is_array(part) or is_number(part)) + 1
    if not all(_is_array(part) or is_number(part) for part in parts[:count]):
        raise Unsupported("indexes by an array after a slice", "Transpose first")
    view = _sliced(array, (*[slice(None)] * count, *parts[count:]))
    leading = arrays.common_shape(*(getattr(part, "shape", ()) for part in parts[:count]))
    spread = [arrays.broadcast(_spread(part), leading) for part in parts[:count]]

    def places(at: Index) -> Index:
        pairs = zip(spread, view.shape, strict=False)
        own = (numbers.checked_index(part.get(at[: len(leading)]), n) for part, n in pairs)
        return (*own, *at[len(leading) :])

    return view, places, (*leading, *view.shape[count:])


def _sliced(array: Array, index: tuple[Any, ...]) -> Array:
    spare = len(array.shape) - sum(part is not None and part is not ... for part in index)
    if spare < 0:
        raise Raises("raises IndexError: too many indices")
    gap = next((at for at, part in enumerate(index) if part is ...), len(index))
    extents, parts = iter(array.shape), list[Any]()
    for part in (*index[:gap], *[slice(None)] * spare, *index[gap + 1 :]):
        if isinstance(part, slice):
            if not is_known(part):
                raise Unsupported("takes a slice whose bounds vary", "Use a loop over the indices")
            part = range(*part.indices(next(extents)))
        elif part is not None:
            if not is_number(part) or kind_of(types_of(part)) == "b":
                raise Unsupported("indexes an array by what is no integer", "Convert it with int()")
            part = numbers.checked_index(part, next(extents))
        parts.append(part)

    def sliced(view: View) -> View:
        steps, axes = iter(view.strides), []
        for part in parts:
            step = 0 if part is None else next(steps)
            if part is None or isinstance(part, range):
                axes.append((1, 0) if part is None else (len(part), step * part.step))
        first = [p.start if isinstance(p, range) else p for p in parts if p is not None]
        shape, strides = (tuple(axis[side] for axis in axes) for side in (0, 1))
        return View(view.store, view.dtype, shape, strides, view.place(tuple(first)))

    return array.viewed(sliced)
