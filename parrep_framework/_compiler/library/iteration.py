"""Python's built-in functions that go through something."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from parrep_framework._compiler import containers, numbers, operators
from parrep_framework._compiler.containers import indexed, items
from parrep_framework._compiler.errors import Raises, Unsupported
from parrep_framework._compiler.indexing import Selection
from parrep_framework._compiler.known import evaluate, is_concrete, user_method
from parrep_framework._compiler.operators import binary
from parrep_framework._compiler.registry import METHODS, implements
from parrep_framework._compiler.trace import cells, trace
from parrep_framework._compiler.values import (
    FixedInt,
    Generator,
    Indexed,
    Scalar,
    Stepped,
    fixed,
    is_fixed,
    is_known,
    kind_of,
    lower,
    scalar,
    types_of,
)

_MOST_ARRANGED = 10**5


@implements(range, always=True)
def _range(*args: Any) -> Indexed:
    step: Any
    if is_known(args):
        known = evaluate(range, *args)
        length = FixedInt(len(known)) if all(map(is_fixed, args)) else len(known)
        start, step = FixedInt(0) if len(args) == 1 else args[0], FixedInt(known.step)
        return Indexed(length, functools.partial(_term, start, step), known)
    start, stop, step = (FixedInt(0), *args, 1) if len(args) == 1 else (*args, 1)[:3]
    if not is_known(step) or step == 0:
        raise Unsupported("has a range whose step varies", "Use a while loop")
    if kind_of(types_of(start) | types_of(stop)) == "f":
        raise Unsupported("has a range up to what may be a float", "Convert it with int()")
    span = binary(operator.sub, *((stop, start) if step > 0 else (start, stop)))
    if abs(step) > 1:
        span = binary(operator.floordiv, binary(operator.add, span, abs(step) - 1), abs(step))
    return Indexed(span, functools.partial(_term, start, fixed(int(step))))


def _term(start: Any, step: int, at: Any) -> Any:
    if is_known((start, at)):
        return evaluate(lambda a, b, c: int(a + b * c), start, step, at)
    return scalar(lower(start, "i") + lower(at, "i") * int(step))


@implements(len, always=True)
def _len(value: Any) -> Any:
    if (method := user_method(value, "__len__")) is not None:
        return trace().call(method)
    if isinstance(value, Selection):
        return METHODS[Selection, "__len__"](value)
    if isinstance(value, tuple):
        return FixedInt(len(value))
    return fixed(evaluate(len, value)) if is_known(value) else _length(indexed(value))


def _length(sequence: Indexed) -> Any:
    length = sequence.length
    return trace().call(max, length, FixedInt(0)) if isinstance(length, Scalar) else length


def _stepped(length: Any, item: Callable[[Any], Any]) -> Stepped:
    return Stepped(Indexed(length, item))


@implements(enumerate, always=True)
def _enumerate(iterable: Any, start: Any = FixedInt(0)) -> Stepped:  # noqa: B008
    inner = indexed(iterable)
    return _stepped(inner.length, lambda at: (_term(start, FixedInt(1), at), inner.item(at)))


@implements(zip, always=True)
def _zip(*iterables: Any, strict: bool = False) -> Stepped:
    inner = list(map(indexed, iterables))
    lengths = tuple(sequence.length for sequence in inner)
    if not is_known(lengths) or not lengths:
        raise Unsupported("zips something whose length varies")
    if strict and len(set(lengths)) > 1:
        raise Raises("raises ValueError: the arguments of zip differ in length")
    return _stepped(min(lengths), lambda at: tuple(sequence.item(at) for sequence in inner))


@implements(reversed, always=True)
def _reversed(iterable: Any) -> Stepped:
    inner = indexed(iterable)
    last = binary(operator.sub, inner.length, FixedInt(1))
    return _stepped(inner.length, lambda at: inner.item(_term(last, FixedInt(-1), at)))


@implements(map, always=True)
def _map(function: Any, *iterables: Any) -> Stepped:
    inner = _zip(*iterables).over
    return _stepped(inner.length, lambda at: trace().call(function, *inner.item(at)))


@implements(tuple, always=True)
def _tuple(iterable: Any = ()) -> Any:
    return items(iterable)


@implements(list, always=True)
def _list(iterable: Any = ()) -> Any:
    return containers.new_list(items(iterable))


def _arranging(function: Any) -> Callable[..., Any]:
    def arranged(*args: Any, **keywords: Any) -> Any:
        given = [one if isinstance(one, int) else items(one) for one in args]
        arranged = tuple(itertools.islice(function(*given, **keywords), _MOST_ARRANGED + 1))
        if len(arranged) > _MOST_ARRANGED:
            raise Unsupported(f"goes through a long {function.__name__}", "Use loops over ranges")
        return Stepped(indexed(arranged))

    return arranged


for _name in "product", "combinations", "permutations", "pairwise", "chain":
    implements(getattr(itertools, _name), always=True)(_arranging(getattr(itertools, _name)))


# These run in the interpreter, which makes loops and branches of them.


def _each_of(iterable: Any) -> Any:
    for item in iterable:  # noqa: UP028
        yield item


def _first_best(best: Any, item: Any, key: Any, better: Any) -> Any:
    value = item if key is None else key(item)
    if best is None or better(value, best[0]):
        return value, item
    return best


def _sorted(entries: Any, key: Any, reverse: bool) -> Any:
    """Neighbours are exchanged, which keeps the order of equals."""
    pairs = [(entry if key is None else key(entry), entry) for entry in entries]
    for done in range(1, len(pairs)):
        for at in range(done, 0, -1):
            early, late = pairs[at - 1], pairs[at]
            if early[0] < late[0] if reverse else late[0] < early[0]:
                pairs[at - 1], pairs[at] = late, early
    return [pair[1] for pair in pairs]


def fold(iterable: Any, first: Any, combine: Any, is_enough: Any = None) -> Any:
    total = containers.new(type(None), first)

    def take(item: Any) -> Any:
        result = combine(cells()[total], item)
        cells()[total] = result
        return None if is_enough is None else is_enough(result)

    is_lazy = isinstance(iterable, Generator)
    containers.consume(iterable if is_lazy else trace().call(_each_of, iterable), take)
    return cells().pop(total)


@implements(sum)
def _sum(iterable: Any, start: Any = FixedInt(0)) -> Any:  # noqa: B008
    return fold(iterable, start, functools.partial(binary, operator.add))


@implements(math.prod)
def _prod(iterable: Any, *, start: Any = FixedInt(1)) -> Any:  # noqa: B008
    return fold(iterable, start, functools.partial(binary, operator.mul))


@implements(any)
def _any(iterable: Any) -> Any:
    return fold(iterable, False, lambda _, item: trace().call(bool, item), operators.truth)


@implements(all)
def _all(iterable: Any) -> Any:
    def has_failed(holds: Any) -> Any:
        return operators.negated(operators.truth(holds))

    return fold(iterable, True, lambda _, item: trace().call(bool, item), has_failed)


@implements(next, always=True)
def _next(generator: Any, *default: Any) -> Any:
    if not isinstance(generator, Generator):
        raise Unsupported("takes the next item of an iterator")
    found = fold(generator, default, lambda _, item: (item,), lambda _: True)
    return containers.get_item(found, 0)


def _extreme(better: Any) -> Callable[..., Any]:
    def extreme(*args: Any, key: Any = None) -> Any:
        iterable = args[0] if len(args) == 1 else args
        if key is None and is_concrete(iterable):
            return evaluate(max if better is operator.gt else min, *args, as_it_is=True)
        best = fold(
            iterable, None, lambda best, item: trace().call(_first_best, best, item, key, better)
        )
        return containers.get_item(best, 1)

    return extreme


implements(max, always=True)(_extreme(operator.gt))
implements(min, always=True)(_extreme(operator.lt))


@implements(sorted, always=True)
def sorted_list(iterable: Any, *, key: Any = None, reverse: bool = False) -> Any:
    if key is None and is_concrete(iterable):
        return containers.new_list(evaluate(sorted, iterable, reverse=reverse))
    return trace().call(_sorted, items(iterable), key, reverse)


@implements(bisect.bisect_right)
def _bisect_right(a: Any, x: Any) -> Any:
    return numbers.convert(trace().call(np.searchsorted, a, x, "right"), int)


@implements(bisect.bisect_left)
def _bisect_left(a: Any, x: Any) -> Any:
    return numbers.convert(trace().call(np.searchsorted, a, x), int)


@implements(math.dist)
def _dist(p: Any, q: Any) -> Any:
    if len(items(p)) != len(items(q)):
        raise Raises("raises ValueError: the points differ in dimension")
    return numbers.convert(trace().call(np.linalg.norm, trace().call(np.subtract, p, q)), float)
