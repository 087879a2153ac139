"""NumPy's sums, extremes, products of matrices and searches."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from parrep_framework._compiler import arrays, numbers
from parrep_framework._compiler.arrays import Array, Index
from parrep_framework._compiler.code import Variable
from parrep_framework._compiler.containers import as_array, get_item, set_item, symbolic
from parrep_framework._compiler.errors import Raises, Unsupported
from parrep_framework._compiler.indexing import Selection
from parrep_framework._compiler.library.elementary import where
from parrep_framework._compiler.library.iteration import sorted_list
from parrep_framework._compiler.library.making import known, ravel
from parrep_framework._compiler.operators import binary, entrywise
from parrep_framework._compiler.registry import METHODS, implements
from parrep_framework._compiler.trace import trace
from parrep_framework._compiler.values import FixedFloat, FixedInt, kind_of, lower, scalar

Line = Callable[[Array], Any]
_PAIRWISE_BLOCK = 128


def _call(function: Any, *args: Any, **keywords: Any) -> Any:
    return trace().call(function, *args, **keywords)


def _fold(line: Array, first: Any, dtype: type, combine: Callable[[Any, Any], Any]) -> Any:
    total = Variable(kind_of([dtype]))
    total.set(lower(first, total.kind))

    def take(index: Index) -> None:
        total.set(lower(combine(scalar(total.get(), dtype), line.get(index)), total.kind))

    arrays.each(line.shape, take)
    return scalar(total.get(), dtype)


def _wide(line: Array) -> type:
    return type(np.zeros(1, line.dtype).sum())


def _total(line: Array) -> Any:
    """Floats are added in NumPy's order, so that a sum that is 0 there is 0 here."""
    add, count = functools.partial(binary, operator.add), line.size
    if kind_of([line.dtype]) != "f":
        return _whole_total(line)
    if count < 8:
        return _fold(line, FixedFloat(0), line.dtype, add)
    if count > _PAIRWISE_BLOCK:
        half = count // 16 * 8
        return add(_total(get_item(line, slice(half))), _total(get_item(line, slice(half, None))))
    whole = count // 8 * 8
    rows, sums = arrays.reshape(get_item(line, slice(whole)), (whole // 8, 8)), []
    for column in range(8):
        sums.append(Variable("f"))
        sums[-1].set(lower(rows.get((0, column)), "f"))

    def add_row(index: Index) -> None:
        for column, total in enumerate(sums):
            total.set(total.get() + lower(rows.get((index[0] + 1, column)), "f"))

    arrays.each((whole // 8 - 1,), add_row)
    a, b, c, d, e, f, g, h = (total.get() for total in sums)
    first = scalar(((a + b) + (c + d)) + ((e + f) + (g + h)), line.dtype)
    return _fold(get_item(line, slice(whole, None)), first, line.dtype, add)


def _whole_total(line: Array) -> Any:
    """It wraps round on overflow, as NumPy's does."""
    return _fold(line, FixedInt(0), _wide(line), lambda a, b: scalar(a.op + lower(b, "i")))


def _product(line: Array) -> Any:
    return _fold(line, FixedInt(1), _wide(line), functools.partial(binary, operator.mul))


def _mean(line: Array) -> Any:
    return binary(operator.truediv, _total(line), FixedInt(line.size))


def _variance(line: Array) -> Any:
    return _mean(_call(np.square, binary(operator.sub, line, _mean(line))))


def _first(line: Array) -> Any:
    if not line.size:
        raise Raises("raises ValueError: an empty array has no extreme")
    return line.get((0,))


def _extreme(function: Any) -> Line:
    return lambda line: _fold(line, _first(line), line.dtype, functools.partial(_call, function))


def _place_of(better: Any) -> Line:
    def place(line: Array) -> Any:
        kind = kind_of([line.dtype])
        best, found = Variable(kind), Variable("i")
        best.set(lower(_first(line), kind))
        found.set(0)

        def take(index: Index) -> None:
            value, old = lower(line.get(index), kind), best.get()
            wins = better(value.to("i"), old.to("i")) if kind == "b" else better(value, old)
            wins = wins | (value.differs(value) & old.equals(old))  # the first NaN
            best.set_where(wins, value)
            found.set_where(wins, lower(arrays.as_number(index[0]), "i"))

        arrays.each(line.shape, take)
        return scalar(found.get(), np.int64)

    return place


def _logical(function: Any, first: bool) -> Line:
    return lambda line: _fold(line, first, np.bool_, functools.partial(_call, function))


def _length(line: Array) -> Any:
    floats = entrywise(lambda entry: numbers.convert(entry, np.float64), line)
    return _call(np.sqrt, _inner(floats, floats))


_NEUTRAL: dict[Any, Any] = {_total: False, _product: True}


def _reduction(of_line: Line) -> Callable[..., Any]:
    def reduce(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        if isinstance(a, Selection):
            if of_line not in _NEUTRAL:
                raise Unsupported("reduces a selection whose length varies", "Use np.where")
            a = where(a.mask, a.array, _NEUTRAL[of_line])
        array, axis = symbolic(a), known(axis)
        if axis is None or len(array.shape) == 1:
            result = of_line(ravel(array))
            return _call(np.reshape, result, (1,) * len(array.shape)) if keepdims else result
        if not isinstance(axis, int):
            raise Unsupported("reduces over several axes at once", "Take one after another")
        axis = int(numbers.checked_index(axis, len(array.shape)))  # type: ignore[arg-type]
        others = [other for other in range(len(array.shape)) if other != axis]
        turned = arrays.transpose(array, [*others, axis])
        result = arrays.build(turned.shape[:-1], lambda index: of_line(arrays.part(turned, index)))
        return get_item(result, (*[slice(None)] * axis, None)) if keepdims else result

    return reduce


_REDUCTIONS: dict[str, Line] = {
    "sum": _total,
    "prod": _product,
    "mean": _mean,
    "var": _variance,
    "std": lambda line: _call(np.sqrt, _variance(line)),
    "max": _extreme(np.maximum),
    "min": _extreme(np.minimum),
    "argmax": _place_of(operator.gt),
    "argmin": _place_of(operator.lt),
    "any": _logical(np.logical_or, False),
    "all": _logical(np.logical_and, True),
}
for _name, _of_line in _REDUCTIONS.items():
    implements(getattr(np, _name), method=_name, of=np.ndarray)(_reduction(_of_line))
implements(np.amax)(METHODS[np.ndarray, "max"])
implements(np.amin)(METHODS[np.ndarray, "min"])


@implements(np.count_nonzero)
def _count_nonzero(a: Any, axis: Any = None) -> Any:
    return _call(np.sum, _call(np.not_equal, a, FixedInt(0)), axis)


@implements(np.array_equal)
def _array_equal(a1: Any, a2: Any) -> Any:
    one, other = symbolic(a1), symbolic(a2)
    return one.shape == other.shape and _call(bool, _call(np.all, binary(operator.eq, one, other)))


@implements(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    by_order: dict[Any, Line] = {
        2: _length,
        1: lambda line: _total(_call(np.fabs, line)),
        np.inf: lambda line: _call(np.max, _call(np.fabs, line)),
    }
    is_vector = axis is not None or len(symbolic(x).shape) == 1
    if ord is not None and not (is_vector and known(ord) in by_order):
        raise Unsupported("takes a norm that has no compiled form")
    return _reduction(by_order[ord or 2])(x, axis, keepdims=keepdims)


@implements(np.cumsum, method="cumsum", of=np.ndarray)
def _cumsum(a: Any) -> Any:
    line = ravel(a)
    total = Variable(kind_of([_wide(line)]))
    total.set(0)

    def entry(index: Index) -> Any:
        total.set(value := total.get() + lower(line.get(index), total.kind))
        return scalar(value, _wide(line))

    return arrays.build(line.shape, entry, _wide(line))


def _inner(one: Array, other: Array) -> Any:
    if one.shape != other.shape:
        raise Raises(f"raises ValueError: it multiplies the shapes {one.shape} and {other.shape}")
    terms = binary(operator.mul, one, other)
    return _fold(terms, False, terms.dtype, functools.partial(binary, operator.add))


@implements(np.matmul)
def _matmul(a: Any, b: Any) -> Any:
    left, right = symbolic(a), _call(np.transpose, symbolic(b))
    if not {len(left.shape), len(right.shape)} <= {1, 2}:
        raise Unsupported("multiplies arrays that are not vectors or matrices")
    split = len(left.shape) - 1

    def entry(index: Index) -> Any:
        return _inner(arrays.part(left, index[:split]), arrays.part(right, index[split:]))

    shape = left.shape[:-1] + right.shape[:-1]
    return arrays.build(shape, entry) if shape else entry(())


@implements(np.dot, method="dot", of=np.ndarray)
def _dot(a: Any, b: Any) -> Any:
    return _matmul(a, b) if symbolic(a).shape and symbolic(b).shape else _call(np.multiply, a, b)


@implements(np.inner, np.vdot)
def _vector_product(a: Any, b: Any) -> Any:
    if len(symbolic(a).shape) != 1:
        raise Unsupported("takes an inner product of what are not vectors", "Use @")
    return _matmul(a, b)


@implements(np.outer)
def _outer(a: Any, b: Any) -> Any:
    return binary(operator.mul, get_item(ravel(a), (slice(None), None)), ravel(b))


@implements(np.trace, method="trace", of=np.ndarray)
def _trace(a: Any) -> Any:
    diagonal = np.arange(min(symbolic(a).shape))
    return _call(np.sum, get_item(symbolic(a), (diagonal, diagonal)), 0)


@implements(np.sort)
def _sort(a: Any) -> Any:
    if len(symbolic(a).shape) != 1:
        raise Unsupported("sorts an array with several axes")
    return as_array(sorted_list(a))


METHODS[np.ndarray, "sort"] = lambda a: set_item(a, ..., _sort(a))


# These run in the interpreter.


def _cross(a: Any, b: Any) -> Any:
    (x, y, z), (u, v, w) = a, b
    return np.array((y * w - z * v, z * u - x * w, x * v - y * u))


def _bisect(line: Any, value: Any, is_before: Any) -> Any:
    if len(line) <= 16:
        return np.sum(is_before(line, value))
    low, left = 0, len(line)
    while left > 1:
        half = left // 2
        low, left = low + half if is_before(line[low + half], value) else low, left - half
    return np.int64(low + is_before(line[low], value))


def _interpolate(x: Any, xp: Any, fp: Any) -> Any:
    at = min(max(np.searchsorted(xp, x, "right"), 1), len(xp) - 1)
    value = (fp[at] - fp[at - 1]) / (xp[at] - xp[at - 1]) * (x - xp[at - 1]) + fp[at - 1]
    return np.float64(fp[0] if x < xp[0] else fp[-1] if x >= xp[-1] else value)


def _polyval(p: Any, x: Any) -> Any:
    total = 0 * x
    for coefficient in np.asarray(p):
        total = total * x + coefficient
    return total


@implements(np.cross)
def _cross_product(a: Any, b: Any) -> Any:
    if not symbolic(a).shape == symbolic(b).shape == (3,):
        raise Unsupported("takes a cross product of what are not vectors in three dimensions")
    return _call(_cross, a, b)


@implements(np.searchsorted, method="searchsorted", of=np.ndarray)
def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    is_before, line = {"left": operator.lt, "right": operator.le}[side], as_array(a)
    return entrywise(lambda value: _call(_bisect, line, value, is_before), v)


@implements(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    if (np.diff(known(bins)) < 0).any():
        raise Unsupported("digitizes by falling bins")
    return _searchsorted(bins, x, "left" if right else "right")


@implements(np.interp)
def _interp(x: Any, xp: Any, fp: Any) -> Any:
    return entrywise(lambda value: _call(_interpolate, value, as_array(xp), as_array(fp)), x)


@implements(np.polyval)
def _polynomial_value(p: Any, x: Any) -> Any:
    return _call(_polyval, p, x)
