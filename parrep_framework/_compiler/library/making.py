"""NumPy's functions that make arrays, or other views of them."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from parrep_framework._compiler import arrays, containers, numbers
from parrep_framework._compiler.arrays import Array
from parrep_framework._compiler.containers import get_item, items, set_item, symbolic
from parrep_framework._compiler.errors import Raises, Unsupported
from parrep_framework._compiler.indexing import Selection
from parrep_framework._compiler.known import concrete, evaluate, is_concrete
from parrep_framework._compiler.operators import binary
from parrep_framework._compiler.registry import METHODS, PROPERTIES, implements
from parrep_framework._compiler.trace import trace
from parrep_framework._compiler.values import fixed, is_number


def known(value: Any) -> Any:
    if not is_concrete(value):
        raise Unsupported("gives NumPy a shape, an axis or a shift that varies")
    return concrete(value)


def _type(dtype: Any) -> type:
    found: type = evaluate(np.dtype, dtype).type
    return found


def _dummy(value: Any) -> Any:
    """A known array of the same shape and type, which takes no memory."""
    if is_number(value):
        return np.zeros((), arrays.dtype_of([value]))
    array = symbolic(value)
    return np.broadcast_to(np.zeros((), array.dtype), array.shape)


def _measure(a: Any, name: str) -> Any:
    return PROPERTIES.get((type(a), name), PROPERTIES[np.ndarray, name])(a)


for _name in "shape", "ndim", "size", "dtype":
    PROPERTIES[np.ndarray, _name] = functools.partial(
        lambda name, a: fixed(getattr(_dummy(a), name)), _name
    )
for _name in "shape", "ndim", "size":
    implements(getattr(np, _name))(functools.partial(lambda name, a: _measure(a, name), _name))
PROPERTIES[Selection, "ndim"] = lambda _: fixed(1)
for _name in "zeros_like", "ones_like", "empty_like":
    implements(getattr(np, _name))(
        functools.partial(
            lambda make, a, dtype=None: evaluate(make, _dummy(a), dtype),
            np.ones_like if _name == "ones_like" else np.zeros_like,
        )
    )


@implements(np.empty, always=True)
def _empty(shape: Any, dtype: Any = float) -> Any:
    return evaluate(np.zeros, known(shape), dtype)


@implements(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    spread = arrays.broadcast(symbolic(fill_value), evaluate(np.broadcast_shapes, known(shape)))
    return arrays.copy(spread, dtype and _type(dtype))


@implements(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _full(_dummy(a).shape, fill_value, dtype or _dummy(a).dtype)


@implements(np.asarray, np.asanyarray, np.ascontiguousarray)
def _asarray(a: Any, dtype: Any = None) -> Any:
    if isinstance(a, Selection) and dtype is None:
        return a
    array = symbolic(a)
    return (
        array if dtype is None or _type(dtype) is array.dtype else arrays.copy(array, _type(dtype))
    )


@implements(np.array)
def _array(a: Any, dtype: Any = None, *, copy: bool = True, ndmin: int = 0) -> Any:
    array = symbolic(_asarray(a, dtype))
    array = arrays.copy(array) if array is a and copy else array
    return arrays.reshape(array, (1,) * (ndmin - len(array.shape)) + array.shape)


@implements(np.atleast_1d)
def _at_least_1d(a: Any) -> Any:
    return _array(a, copy=False, ndmin=1)


@implements(np.copy, method="copy", of=np.ndarray)
def _copy(a: Any) -> Any:
    return a if is_number(a) else _array(a)


@implements(method="astype", of=np.ndarray)
def _astype(a: Any, dtype: Any, copy: bool = True) -> Any:
    return numbers.convert(a, _type(dtype)) if is_number(a) else _array(a, dtype, copy=copy)


@implements(np.reshape, method="reshape", of=np.ndarray)
def _reshape(a: Any, *shape: Any) -> Any:
    return arrays.reshape(
        symbolic(a), evaluate(_dummy(a).reshape, *known(shape), as_it_is=True).shape
    )


@implements(np.ravel, method="ravel", of=np.ndarray)
def ravel(a: Any) -> Any:
    return _reshape(a, -1)


@implements(np.squeeze, method="squeeze", of=np.ndarray)
def _squeeze(a: Any) -> Any:
    return _reshape(a, _dummy(a).squeeze().shape)


@implements(np.transpose, method="transpose", of=np.ndarray)
def _transpose(a: Any) -> Any:
    return (
        a if is_number(a) else arrays.transpose(array := symbolic(a), range(len(array.shape))[::-1])
    )


PROPERTIES[np.ndarray, "T"] = _transpose
PROPERTIES[np.ndarray, "flat"] = ravel
PROPERTIES[np.ndarray, "real"] = lambda a: a
METHODS[np.ndarray, "flatten"] = lambda a: ravel(arrays.copy(symbolic(a)))
METHODS[np.ndarray, "fill"] = lambda a, value: set_item(a, ..., value)


@implements(np.copyto, always=True)
def _copy_to(dst: Any, src: Any) -> None:
    set_item(dst, ..., src)


@implements(method="item", of=np.ndarray)
def _item(a: Any, *index: Any) -> Any:
    if len(index) > 1:
        entry = get_item(a, index)
    elif index or _dummy(a).size == 1:
        flat = a if isinstance(a, np.ndarray) and a.ndim == 1 else ravel(a)
        entry = get_item(flat, index[0] if index else 0)
    else:
        raise Raises("raises ValueError: item needs an array of size 1")
    return numbers.convert(entry, type(_dummy(entry).item()))


@implements(method="tolist", of=np.ndarray)
def _tolist(a: Any) -> Any:
    return containers.new_list(map(_tolist, items(a))) if _dummy(a).ndim else _item(a)


def _rearranged(parts: list[Array], places: Any) -> Any:
    """A new array, whose entries have these places among those of all the parts in a row."""
    dtype = np.result_type(*(part.dtype for part in parts)).type
    if len(parts) == 1:
        return get_item(ravel(parts[0]), places)
    row, start = arrays.allocate((sum(part.size for part in parts),), dtype), 0
    for part in parts:
        arrays.assign(get_item(row, slice(start, start + part.size)), ravel(part))
        start += part.size
    in_order = np.array_equal(places.ravel(), np.arange(start))
    return arrays.reshape(row, places.shape) if in_order else get_item(row, places)


def _places(parts: list[Array]) -> list[Any]:
    ends = np.cumsum([part.size for part in parts])
    return [
        np.arange(end - p.size, end).reshape(p.shape) for p, end in zip(parts, ends, strict=True)
    ]


def _moving(function: Any, of_several: bool) -> Callable[..., Any]:
    """For a function that only moves entries about: NumPy itself works out where they go."""

    def moved(a: Any, *args: Any, **keywords: Any) -> Any:
        parts = list(map(symbolic, items(a) if of_several else [a]))
        known((args, tuple(keywords.values())))
        places = _places(parts)
        arranged = evaluate(
            function, places if of_several else places[0], *args, as_it_is=True, **keywords
        )
        return _rearranged(parts, arranged)

    return moved


for _name in "concatenate", "stack", "hstack", "vstack", "column_stack":
    implements(getattr(np, _name))(_moving(getattr(np, _name), of_several=True))
for _name in "roll", "tile", "repeat", "delete":
    implements(getattr(np, _name))(_moving(getattr(np, _name), of_several=False))


@implements(np.append)
def _append(arr: Any, values: Any) -> Any:
    return trace().call(np.concatenate, (ravel(arr), ravel(values)))


@implements(np.flip)
def _flip(m: Any) -> Any:
    return get_item(symbolic(m), (slice(None, None, -1),) * _dummy(m).ndim)


@implements(np.take, method="take", of=np.ndarray)
def _take(a: Any, indices: Any) -> Any:
    return get_item(ravel(a), indices)


@implements(np.diff)
def _diff(a: Any, *, axis: int = -1) -> Any:
    before = (slice(None),) * (known(axis) % _dummy(a).ndim)
    later, earlier = (get_item(symbolic(a), (*before, cut)) for cut in (slice(1, None), slice(-1)))
    return binary(operator.ne if later.dtype is np.bool_ else operator.sub, later, earlier)


@implements(np.fill_diagonal, always=True)
def _fill_diagonal(a: Any, val: Any) -> None:
    diagonal = np.arange(min(_dummy(a).shape))
    set_item(a, (diagonal,) * _dummy(a).ndim, val)
