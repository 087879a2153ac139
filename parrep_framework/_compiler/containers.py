"""Tuples, lists and dicts: making them, going through them and indexing them."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np

from parrep_framework._compiler import arrays, indexing, numbers
from parrep_framework._compiler.arrays import Array
from parrep_framework._compiler.code import Op
from parrep_framework._compiler.errors import Raises, Unsupported, side_effect
from parrep_framework._compiler.frames import Cursor
from parrep_framework._compiler.known import concrete, evaluate, is_concrete, user_method
from parrep_framework._compiler.merging import fork, merge, one_of, over_options, pick
from parrep_framework._compiler.registry import METHODS
from parrep_framework._compiler.trace import cells, guard, trace
from parrep_framework._compiler.values import (
    Either,
    Fields,
    FixedInt,
    Generator,
    Indexed,
    Ref,
    Scalar,
    Stepped,
    is_known,
    is_number,
)

_MOST_ITEMS = 4096
_VIEWS: Any = type({}.keys()), type({}.values()), type({}.items())


def new(cls: type, content: Any) -> Ref:
    made = Ref(cls)
    cells()[made] = content
    return made


def new_list(entries: Iterable[Any]) -> Ref:
    return new(list, tuple(entries))


def new_dict(pairs: Iterable[tuple[Any, Any]]) -> Ref:
    return new(dict, Fields.of({key_of(key): value for key, value in pairs}))


def key_of(value: Any) -> Any:
    if not is_known(value):
        raise Unsupported("puts a value that varies in a set, or among the keys of a dict")
    return concrete(value)


def content(box: Ref) -> Any:
    found = cells()[box]
    trace().touched.append((box, False))
    if isinstance(found, Either):
        raise Unsupported(
            f"uses a {box.cls.__name__} whose length varies", "Use an array of fixed size"
        )
    return found


def change(box: Ref, new_content: Any) -> None:
    if box.copied:
        raise Unsupported(
            f"changes a {box.cls.__name__} that a loop may have given two names", "Make a new one"
        )
    cells()[box] = new_content
    trace().touched.append((box, True))


def is_a(value: Any, cls: type) -> bool:
    return isinstance(value, cls) or (isinstance(value, Ref) and value.cls is cls)


@over_options
def extend(target: Any, more: Any) -> None:
    if not isinstance(target, Ref):
        raise side_effect("changes a list that outlives the step")
    change(target, content(target) + items(more))


def mapping(value: Any) -> dict[Any, Any]:
    if isinstance(value, Ref) and value.cls is dict:
        return dict(content(value).as_dict())
    if isinstance(value, Mapping):
        return dict(value)
    raise Unsupported(f"uses a {name_of(value)} as a dict")


def name_of(value: Any) -> str:
    if isinstance(value, indexing.Selection):
        return "selection whose length varies"
    if isinstance(value, Scalar | Array):
        return "number" if isinstance(value, Scalar) else "array"
    return value.cls.__name__ if isinstance(value, Ref) else type(value).__name__


def consume(generator: Generator, on_yield: Any) -> None:
    """`on_yield` may return the condition on which to stop."""
    if generator.used:
        raise Unsupported("goes through a generator twice")
    generator.used = True
    generator.run(on_yield)


def _run_ahead(generator: Generator) -> Indexed:
    """Python runs it item by item. That is the same, unless it and its user meet in some object."""
    collected, touched = new_list(()), trace().touched
    began = len(touched)
    consume(generator, lambda item: extend(collected, (item,)))
    entries = content(collected)
    own, ended = set(touched[began:]), len(touched)

    def item(at: Any) -> Any:
        if any(
            (thing, True) in own or (writes and (thing, False) in own)
            for thing, writes in touched[ended:]
        ):
            raise Unsupported("changes what a running generator uses", "Make a list of it first")
        return get_item(entries, at)

    return Indexed(FixedInt(len(entries)), item)


def indexed(value: Any) -> Indexed:
    if isinstance(value, Indexed):
        return value
    if isinstance(value, Stepped):
        if value.used:
            raise Unsupported("goes through an iterator twice", "Make a list of it")
        value.used = True
        return value.over
    if isinstance(value, Cursor) and value.at == 0:
        return value.over
    if isinstance(value, Either):
        return indexed(fork(value.options, items))
    if isinstance(value, Generator):
        return _run_ahead(value)
    if isinstance(value, Array | np.ndarray) and value.shape:
        return Indexed(FixedInt(value.shape[0]), lambda at: indexing.row(value, at))
    if is_a(value, dict) or isinstance(value, Mapping):
        return indexed(tuple(mapping(value)))
    if isinstance(value, _VIEWS) or (
        isinstance(value, set | frozenset) and all(map(is_number, value))
    ):
        return indexed(tuple(value))
    if isinstance(value, tuple | str | range) or is_a(value, list):
        length = len(content(value) if isinstance(value, Ref) else value)
        return Indexed(FixedInt(length), lambda at: get_item(value, at))
    if is_number(value) or value is None:
        raise Raises(f"raises TypeError: a {name_of(value)} is not iterable")
    if (method := user_method(value, "__iter__")) is not None:
        return indexed(trace().call(method))
    raise Unsupported(f"goes through a {name_of(value)}", "Use a tuple or an array")


def items(value: Any) -> tuple[Any, ...]:
    if type(value) is tuple:
        return value
    sequence = indexed(value)
    if isinstance(sequence.length, Scalar) or sequence.length > _MOST_ITEMS:
        raise Unsupported("makes a list whose length is large or varies", "Use a loop")
    return tuple(sequence.item(FixedInt(at)) for at in range(sequence.length))


@over_options
def unpacked(value: Any, count: int) -> tuple[Any, ...]:
    if len(found := items(value)) != count:
        raise Raises(f"raises ValueError: {count} values were expected, not {len(found)}")
    return found


@over_options
def get_item(target: Any, index: Any) -> Any:
    if (method := user_method(target, "__getitem__")) is not None:
        return trace().call(method, index)
    if isinstance(target, indexing.Selection) and is_number(index):
        return METHODS[indexing.Selection, "__getitem__"](target, index)
    if isinstance(target, Scalar) and index == ():
        return target
    if is_known(target) and is_concrete(index):
        return evaluate(
            operator.getitem, target, index, as_it_is=not isinstance(target, np.ndarray)
        )
    if isinstance(target, np.ndarray) and target.dtype.kind in "UO" and target.ndim == 1:
        return get_item(tuple(target), index)
    if isinstance(target, Array | np.ndarray):
        return indexing.get(target, _index_of(index))
    if is_a(target, dict) or isinstance(target, Mapping):
        return look_up(mapping(target), index)
    if isinstance(target, Indexed):
        return get_item(items(target), index)
    if not (isinstance(target, tuple | str | range) or is_a(target, list)):
        raise Unsupported(f"indexes a {name_of(target)}", "Use a NumPy array")
    entries = content(target) if isinstance(target, Ref) else target
    if isinstance(index, slice):
        if not is_known(index):
            raise Unsupported("takes a slice whose bounds vary", "Use a loop over the indices")
        return new_list(entries[index]) if is_a(target, list) else entries[index]
    at = _position(index, len(entries))
    return pick(entries, at) if isinstance(at, Op) else entries[at]


def _position(index: Any, length: int) -> Op | int:
    if not is_number(index):
        raise Raises(f"raises TypeError: a {name_of(index)} is no index")
    return numbers.checked_index(index, length)


def _index_of(index: Any) -> tuple[Any, ...]:
    parts = index if isinstance(index, tuple) else (index,)
    if len(parts) == 1 and isinstance(parts[0], indexing.Selection):
        raise Unsupported("indexes by a selection whose length varies", "Index by its mask")
    return tuple(as_array(p) if isinstance(p, tuple) or is_a(p, list) else p for p in parts)


def look_up(entries: dict[Any, Any], key: Any, *default: Any) -> Any:
    """`entries[key]`, or with a default `entries.get(key, default)`."""
    options, missing = [], None
    for known, value in entries.items():
        if (same := trace().call(operator.eq, key, known)) is True:
            return value
        if isinstance(same, Scalar):
            options.append((same.op, value))
            missing = ~same.op if missing is None else missing & ~same.op
    if missing is None and not default:
        raise Raises("raises KeyError")
    if missing is None:
        return default[0]
    if not default:
        guard(missing, "raises KeyError")
    return one_of([*options, *((missing, value) for value in default)])


@over_options
def set_item(target: Any, index: Any, value: Any) -> None:
    if isinstance(target, Array | np.ndarray):
        is_ready = is_number(value) or isinstance(value, indexing.Selection)
        indexing.put(target, _index_of(index), value if is_ready else as_array(value))
    elif isinstance(target, tuple | str | Scalar):
        raise Raises(f"raises TypeError: a {name_of(target)} cannot be changed")
    elif not isinstance(target, Ref):
        raise side_effect(f"changes a {name_of(target)} that outlives the step")
    elif target.cls is dict and is_known(index):
        change(target, Fields.of(mapping(target) | {key_of(index): value}))
    elif target.cls is dict:
        entries = mapping(target)
        look_up(entries, index)
        for key, old in entries.items():
            if isinstance(same := trace().call(operator.eq, index, key), Scalar):
                entries[key] = merge(same.op, value, old)
        change(target, Fields.of(entries))
    elif target.cls is list and is_known(index):
        listed = list(content(target))
        if isinstance(index, slice):
            listed[index] = items(value)
        else:
            listed[cast("int", _position(index, len(listed)))] = value
        change(target, tuple(listed))
    elif target.cls is list:
        at = _position(index, len(old := content(target)))
        assert isinstance(at, Op)
        change(target, tuple(merge(at.equals(k), value, entry) for k, entry in enumerate(old)))
    else:
        raise Unsupported(f"sets an item of a {name_of(target)}")


@over_options
def as_array(value: Any) -> Any:
    """`np.asarray(value)`, which is known if its entries are."""
    if isinstance(value, Array | np.ndarray):
        return value
    if isinstance(value, Indexed):
        value = items(value)
    if is_concrete(value):
        return evaluate(np.asarray, value)
    if isinstance(value, Scalar):
        return arrays.build((), lambda _: value)
    if not (isinstance(value, tuple) or is_a(value, list)):
        raise Unsupported(f"makes an array of a {name_of(value)}")
    rows = [row if is_number(row) else symbolic(row) for row in items(value)]
    if len({getattr(row, "shape", ()) for row in rows}) > 1:
        raise Raises("raises ValueError: the rows of an array differ in length")
    examples = [row if is_number(row) else row.dtype(0) for row in rows]
    made = arrays.allocate((len(rows), *getattr(rows[0], "shape", ())), arrays.dtype_of(examples))
    lanes = trace().lanes if trace().loop_depth else None
    for at, row in enumerate(rows):
        if is_number(row):
            made.fill((at,), row, lanes)
        else:
            arrays.each(row.shape, lambda i: made.fill((at, *i), row.get(i), lanes))  # noqa: B023
    return made


def symbolic(value: Any) -> Array:
    array = as_array(value)
    if isinstance(array, Either):
        raise Unsupported("uses an array whose shape or type varies")
    return array if isinstance(array, Array) else arrays.of_known(array)
