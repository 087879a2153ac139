"""Splitting a path where lanes disagree, and joining the paths and their values again."""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from parrep_framework._compiler import arrays, numbers
from parrep_framework._compiler.arrays import Array, Picked
from parrep_framework._compiler.code import Op
from parrep_framework._compiler.errors import Raises, Unsupported
from parrep_framework._compiler.trace import Path, guard, trace
from parrep_framework._compiler.values import (
    Either,
    Fields,
    Marker,
    Names,
    Ref,
    Scalar,
    is_number,
    like,
    plain,
)

_MOST_OPTIONS = 256
_RESULT = "result"


def sort_of(value: Any) -> Hashable:
    """Values of one sort can share their place, with each lane's own numbers in it."""
    if is_number(value):
        return "number"
    if isinstance(value, Fields):
        return Fields, value.names
    if isinstance(value, tuple):
        return type(value), len(value)
    if isinstance(value, Array):
        return Array, value.shape, value.dtype
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return Array, value.shape, value.dtype.type
    if isinstance(value, str | bytes | frozenset | Names) and not isinstance(value, enum.Enum):
        return "equal", value
    return "same", id(value)


def merge(condition: Op, if_true: Any, if_false: Any) -> Any:
    if if_true is if_false:
        return if_true
    if sort_of(if_true) != sort_of(if_false):
        return one_of([(condition, if_true), (~condition, if_false)])
    if is_number(if_true):
        return numbers.choose(condition, if_true, if_false)
    if isinstance(if_true, tuple):
        return like(if_true, map(functools.partial(merge, condition), if_true, if_false))
    if isinstance(if_true, Array | np.ndarray):
        return Picked.of(condition, *map(symbolic_array, (if_true, if_false)))
    return if_true


def symbolic_array(array: Any) -> Array:
    return array if isinstance(array, Array) else arrays.of_known(array)


def one_of(options: Sequence[tuple[Op, Any]]) -> Any:
    """The value of the option that holds. In each lane that matters, exactly one does."""
    by_sort: dict[Hashable, tuple[Op, Any]] = {}
    for outer, option in options:
        nested = option.options if isinstance(option, Either) else [(None, option)]
        for inner, value in nested:
            lanes = outer if inner is None else outer & inner
            if (earlier := by_sort.get(sort_of(value))) is not None:
                lanes, value = lanes | earlier[0], merge(lanes, value, earlier[1])
            by_sort[sort_of(value)] = lanes, value
    if len(by_sort) > _MOST_OPTIONS:
        raise Unsupported("chooses among too many objects", "Number them")
    found = tuple(by_sort.values())
    return found[0][1] if len(found) == 1 else Either(found)


def split(condition: Op) -> tuple[Path, Path]:
    path = trace().path
    one, other = (Path(path.mask.part(side), dict(path.cells)) for side in (condition, ~condition))
    return one, other


def join(paths: Sequence[Path]) -> Path:
    """Later paths first, since those parted last."""
    return functools.reduce(_join_two, reversed(paths))


def _join_two(one: Path, other: Path) -> Path:
    line = set(other.mask.ancestors())
    common = next(mask for mask in one.mask.ancestors() if mask in line)
    trace().lanes = common.lanes
    (first, share), (second, rest) = one.mask.within(common), other.mask.within(common)
    assert first is not None
    assert second is not None
    mask = common if share + rest == 1 else common.part(first | second, share + rest)
    trace().lanes = mask.lanes
    cells = {}
    for key in one.cells | other.cells:
        # An object that one path made cannot be reached on the other.
        absent = (
            one.cells.get(key, other.cells.get(key)) if isinstance(key, Ref) else Marker.UNBOUND
        )
        cells[key] = merge(first, one.cells.get(key, absent), other.cells.get(key, absent))
    return Path(mask, cells)


def fork(options: Sequence[tuple[Op, Any]], function: Callable[[Any], Any]) -> Any:
    """`function` of each option's value, in the lanes that have it."""
    now, ends, failure = trace(), [], None
    mask = now.path.mask
    for number, (condition, value) in enumerate(options):
        own, rest = split(condition) if number < len(options) - 1 else (now.path, now.path)
        now.enter(own)
        try:
            result = function(value)
        except Raises as error:
            guard(None, str(failure := error))
        else:
            now.path.cells[_RESULT] = result
            ends.append(now.path)
        now.enter(rest)
    if not ends:
        assert failure is not None
        raise failure
    now.enter(Path(mask, join(ends).cells))
    return now.path.cells.pop(_RESULT)


def branch(condition: Op | bool, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
    if isinstance(condition, Op):
        return fork([(condition, if_true), (condition, if_false)], lambda side: side())
    return if_true() if condition else if_false()


def over_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let `function` see no `Either` among its positional arguments."""

    @functools.wraps(function)
    def spread(*args: Any, **keywords: Any) -> Any:
        for at, argument in enumerate(args):
            if isinstance(argument, Either):
                before, after = args[:at], args[at + 1 :]
                return fork(argument.options, lambda v: spread(*before, v, *after, **keywords))  # noqa: B023
        return function(*args, **keywords)

    return spread


def pick(items: Sequence[Any], index: Op) -> Any:
    """`items[index]`, for an index within the bounds."""
    sorts = set(map(sort_of, items))
    if len(sorts) == 1 and isinstance(items[0], tuple):
        return like(items[0], [pick(column, index) for column in zip(*items, strict=True)])
    if sorts == {"number"} and not any(isinstance(item, Scalar) for item in items):
        possible = frozenset(type(plain(item)) for item in items)
        table: Any = np.array(items, arrays.dtype_of(items))
        return Scalar(arrays.of_known(table).get((index,)).op, possible)
    if len(sorts) == 1 and all(isinstance(item, np.ndarray) for item in items):
        return arrays.part(arrays.of_known(np.stack(items)), (index,))
    return one_of([(index.equals(at), item) for at, item in enumerate(items)])
