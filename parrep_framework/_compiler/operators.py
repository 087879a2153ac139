"""Python's operators on any values, and operations on arrays entry by entry."""

from __future__ import annotations

import enum
import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from parrep_framework._compiler import arrays, containers, numbers
from parrep_framework._compiler.arrays import Array, Index
from parrep_framework._compiler.code import Op
from parrep_framework._compiler.containers import is_a, items, name_of
from parrep_framework._compiler.errors import Raises, Unsupported
from parrep_framework._compiler.indexing import Selection, require_same_mask
from parrep_framework._compiler.known import evaluate, is_concrete, user_method
from parrep_framework._compiler.merging import over_options
from parrep_framework._compiler.numbers import Operator
from parrep_framework._compiler.trace import trace
from parrep_framework._compiler.values import (
    FixedInt,
    Indexed,
    Ref,
    Scalar,
    Symbolic,
    is_known,
    is_number,
    kind_of,
    scalar,
    types_of,
)

_ARRAYS = Array | np.ndarray | Selection


def truth(value: Any) -> Op | bool:
    found = _truth(value)
    return found.op if isinstance(found, Scalar) else bool(found)


@over_options
def _truth(value: Any) -> Any:
    if isinstance(value, Scalar):
        return scalar(numbers.truth(value))
    if isinstance(value, Array):
        if value.size != 1:
            raise Raises("raises ValueError: the truth value of an array is ambiguous")
        return _truth(value.get((0,) * len(value.shape)))
    if (method := user_method(value, "__bool__") or user_method(value, "__len__")) is not None:
        return _truth(trace().call(method))
    if isinstance(value, Ref):
        return value.cls not in (list, dict) or bool(items(value))
    if isinstance(value, Selection | Indexed):
        raise Unsupported("tests something whose length varies")
    return bool(value) if isinstance(value, tuple | Symbolic) else evaluate(bool, value)


def negated(condition: Op | bool) -> Op | bool:
    return ~condition if isinstance(condition, Op) else not condition


def boolean(condition: Op | bool) -> Any:
    return scalar(condition) if isinstance(condition, Op) else condition


def successor(count: Any) -> Any:
    return scalar(count.op + 1) if isinstance(count, Scalar) else FixedInt(count + 1)


@over_options
def identical(a: Any, b: Any) -> Any:
    for one, other in (a, b), (b, a):
        if isinstance(one, Scalar) and isinstance(other, bool) and one.types == {bool}:
            return one if other else scalar(~one.op)
    is_plain = any(side is None or (is_known(side) and not is_number(side)) for side in (a, b))
    if not is_plain and not (is_known(a) and is_known(b)):
        raise Unsupported("compares with `is`", "Use ==")
    return a is b


@over_options
def is_in(value: Any, group: Any) -> Any:
    if is_concrete(value) and is_concrete(group):
        return evaluate(operator.contains, group, value)
    if isinstance(group, Indexed) and group.known is not None and group.known.step == 1:
        group = group.known
    if isinstance(group, range) and group.step == 1 and kind_of(types_of(value)) != "f":
        above, below = (
            binary(operator.ge, value, group.start),
            binary(operator.lt, value, group.stop),
        )
        return binary(operator.and_, above, below)
    if isinstance(group, _ARRAYS):
        return trace().call(np.any, binary(operator.eq, group, value))
    if isinstance(group, set | frozenset | Mapping):
        group = tuple(sorted(group, key=repr))
    matches = [_truth(binary(operator.eq, value, item)) for item in items(group)]
    return functools.reduce(functools.partial(binary, operator.or_), matches, False)


@over_options
def unary(function: Operator, a: Any) -> Any:
    if (method := user_method(a, f"__{function.__name__}__")) is not None:
        return trace().call(method)
    if is_known(a):
        return evaluate(function, a)
    if isinstance(a, Scalar):
        return numbers.unary(function, a)
    if isinstance(a, _ARRAYS):
        return entrywise(functools.partial(unary, function), a)
    raise Raises(f"raises TypeError: a {name_of(a)} has no {function.__name__}")


@over_options
def binary(function: Operator, a: Any, b: Any) -> Any:
    if isinstance(a, Scalar | Array) or isinstance(b, Scalar | Array):
        a, b = (int(side) if isinstance(side, enum.IntEnum) else side for side in (a, b))
    if is_number(a) and is_number(b):
        return evaluate(function, a, b) if is_known((a, b)) else numbers.binary(function, a, b)
    name, is_equality = function.__name__.rstrip("_"), function in (operator.eq, operator.ne)
    if function is operator.ne and user_method(a, "__eq__") and not user_method(a, "__ne__"):
        return boolean(negated(truth(binary(operator.eq, a, b))))
    for own, other, prefix in (a, b, ""), (b, a, "" if is_equality else "r"):
        method = user_method(own, f"__{prefix}{name}__")
        if method is not None and (result := trace().call(method, other)) is not NotImplemented:
            return result
    if isinstance(a, _ARRAYS) or isinstance(b, _ARRAYS):
        if is_concrete((a, b)):
            return evaluate(function, a, b)
        if function is operator.matmul:
            return trace().call(np.matmul, a, b)
        return entrywise(functools.partial(binary, function), a, b)
    if any(isinstance(side, tuple) or is_a(side, list) for side in (a, b)):
        return _on_sequences(function, a, b)
    if is_concrete((a, b)):
        return evaluate(function, a, b)
    if is_equality and any(side is None or isinstance(side, str) for side in (a, b)):
        return function is operator.ne
    if a is None or b is None:
        raise Raises("raises TypeError: it computes with None")
    raise Unsupported(f"applies {name} to a {name_of(a)} and a {name_of(b)}")


def _on_sequences(function: Operator, a: Any, b: Any) -> Any:
    is_alike = any(is_a(a, cls) and is_a(b, cls) for cls in (tuple, list))
    make: Callable[[Any], Any] = containers.new_list if is_a(a, list) or is_a(b, list) else tuple
    if function is operator.add and is_alike:
        return make(items(a) + items(b))
    for row, count in (a, b), (b, a):
        if function is operator.mul and type(count) in (int, FixedInt):
            return make(items(row) * count)
    if any(is_number(side) and not types_of(side) & {int, float, bool} for side in (a, b)):
        return entrywise(functools.partial(binary, function), a, b)  # NumPy's scalars do that
    if function in (operator.eq, operator.ne) and not any(map(is_number, (a, b))):
        same = is_alike and len(items(a)) == len(items(b))
        for pair in zip(items(a), items(b), strict=True) if same else ():
            same = binary(operator.and_, same, _truth(binary(operator.eq, *pair)))
        return same if function is operator.eq else boolean(negated(truth(same)))
    if is_concrete((a, b)):
        return evaluate(function, a, b)
    raise Unsupported(f"applies {function.__name__} to a {name_of(a)} and a {name_of(b)}")


@over_options
def in_place(function: Operator, a: Any, b: Any) -> Any:
    if is_a(a, list) and function is operator.add:
        containers.extend(a, b)
        return a
    if (method := user_method(a, f"__i{function.__name__.rstrip('_')}__")) is not None:
        return trace().call(method, b)
    if not isinstance(a, Array | np.ndarray):
        if isinstance(a, Ref | list | set | dict) and not user_method(
            a, f"__{function.__name__}__"
        ):
            raise Unsupported(f"changes a {name_of(a)} in place")
        return binary(function, a, b)
    target, result = containers.symbolic(a), containers.symbolic(binary(function, a, b))
    if not np.can_cast(result.dtype, target.dtype, "same_kind"):
        raise Raises(
            f"raises UFuncTypeError: it puts {np.dtype(result.dtype)} in an array of "
            f"{np.dtype(target.dtype)}"
        )
    arrays.assign(target, result)
    return a


def entrywise(function: Callable[..., Any], *operands: Any, dtype: type | None = None) -> Any:
    """`function` of numbers, applied as a NumPy ufunc is."""
    if all(map(is_number, operands)):
        return function(*operands)
    if selections := [operand for operand in operands if isinstance(operand, Selection)]:
        if not all(is_number(operand) or operand in selections for operand in operands):
            raise Unsupported("combines an array with a selection whose length varies")
        for other in selections[1:]:
            require_same_mask(selections[0].mask, other.mask)
        whole = (operand.array if operand in selections else operand for operand in operands)
        return Selection(entrywise(function, *whole), selections[0].mask)
    given = [
        operand if is_number(operand) else containers.symbolic(operand) for operand in operands
    ]
    shape = arrays.common_shape(*(operand.shape for operand in given if isinstance(operand, Array)))
    spread = [arrays.broadcast(one, shape) if isinstance(one, Array) else one for one in given]

    def entry(index: Index) -> Any:
        return function(*(one.get(index) if isinstance(one, Array) else one for one in spread))

    return arrays.build(shape, entry, dtype) if shape else entry(())
