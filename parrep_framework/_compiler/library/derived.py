"""Library functions that are written in terms of others, in the Python that the compiler takes."""

from __future__ import annotations

import functools
import inspect
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from parrep_framework._compiler import arrays
from parrep_framework._compiler.containers import symbolic
from parrep_framework._compiler.errors import Unsupported
from parrep_framework._compiler.indexing import Selection
from parrep_framework._compiler.registry import METHODS, PROPERTIES, implements
from parrep_framework._compiler.trace import trace


def interpreted(*functions: Any, **how: Any) -> Callable[[Any], Any]:
    def register(body: Any) -> Any:
        def handler(*args: Any, **keywords: Any) -> Any:
            return trace().call(body, *args, **keywords)

        handler.__signature__ = inspect.signature(body)  # type: ignore[attr-defined]
        implements(*functions, **how)(handler)
        return body

    return register


def _require(holds: Any) -> None:
    if not holds:
        raise ValueError


@interpreted(math.isclose)
def _is_close(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    gap = abs(a - b)
    return bool(a == b or math.inf > gap <= max(rel_tol * max(abs(a), abs(b)), abs_tol))


@interpreted(np.isclose)
def _entries_are_close(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    is_near = np.abs(np.subtract(a, b)) <= atol + rtol * np.abs(b)
    return is_near & np.isfinite(b) | np.equal(a, b)


@interpreted(np.allclose)
def _all_are_close(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    return bool(np.all(np.isclose(a, b, rtol, atol)))


@interpreted(np.ptp)
def _range_of(a: Any, axis: Any = None) -> Any:
    return np.max(a, axis) - np.min(a, axis)


@interpreted(np.average)
def _average(a: Any, *, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a)
    _require(np.shape(a) == np.shape(weights) and np.sum(weights) != 0)
    return np.sum(np.multiply(a, weights)) / np.sum(weights)


@interpreted(np.median)
def _median(a: Any) -> Any:
    line = np.ravel(a)
    _require(not np.any(np.isnan(line)))
    return np.mean(np.sort(line)[(len(line) - 1) // 2 : len(line) // 2 + 1])


@interpreted(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    _require(len(condlist) == len(choicelist))
    chosen = default
    for at in range(len(condlist) - 1, -1, -1):
        chosen = np.where(condlist[at], choicelist[at], chosen)
    return chosen


@interpreted(np.triu)
def _upper_triangle(m: Any, k: Any = 0) -> Any:
    return np.where(np.triu(np.ones(np.shape(m), bool), k), m, False)


@interpreted(np.tril)
def _lower_triangle(m: Any, k: Any = 0) -> Any:
    return np.where(np.tril(np.ones(np.shape(m), bool), k), m, False)


@interpreted(np.cumprod, method="cumprod", of=np.ndarray)
def _running_product(a: Any) -> Any:
    return np.array(list(itertools.accumulate(np.ravel(a), operator.mul)))


@interpreted(np.diag)
def _diagonal(v: Any) -> Any:
    if np.ndim(v) == 2:
        at = np.arange(min(np.shape(v)))
        return np.asarray(v)[at, at]
    return np.where(np.eye(len(v), dtype=bool), v, False)


@interpreted(np.argsort, method="argsort", of=np.ndarray)
def _order(a: Any) -> Any:
    """Ties are left to Python, since their order depends on NumPy's algorithm."""
    line = np.asarray(a)
    ranks = np.sum(line[:, None] > line, axis=1)
    _require(line.ndim == 1 and ranks.sum() == len(line) * (len(line) - 1) // 2)
    return np.argmax(ranks == np.arange(len(line))[:, None], axis=1)


@interpreted(functools.reduce, always=True)
def _reduce(function: Any, iterable: Any, *initial: Any) -> Any:
    total, *rest = list(initial) + list(iterable)
    for item in rest:
        total = function(total, item)
    return total


@interpreted(itertools.accumulate, always=True)
def _accumulate(iterable: Any, func: Any = operator.add) -> Any:
    total = None
    for item in iterable:
        total = item if total is None else func(total, item)
        yield total


@interpreted(method="bit_count", of=np.ndarray)
def _bit_count(number: Any) -> Any:
    count, rest = 0, abs(int(number))
    while rest:
        count, rest = count + 1, rest & rest - 1
    return count


@interpreted(method="outer", of=np.ufunc)
def _outer(function: Any, a: Any, b: Any) -> Any:
    return function(np.reshape(a, np.shape(a) + (1,) * np.ndim(b)), b)


@interpreted(method="at", of=np.ufunc)
def _at(function: Any, a: Any, indices: Any, b: Any) -> None:
    _require(np.ndim(a) == 1 and not isinstance(indices, tuple))
    places = np.ravel(indices).copy()
    values = np.full(np.shape(indices), b).ravel()
    for at in range(len(places)):
        a[places[at]] = function(a[places[at]], values[at])


@implements(np.einsum)
def _einsum(subscripts: Any, *operands: Any) -> Any:
    inputs, arrow, output = str(subscripts).replace(" ", "").partition("->")
    terms, given = inputs.split(","), list(map(symbolic, operands))
    extents = {
        pair
        for term, one in zip(terms, given, strict=False)
        for pair in zip(term, one.shape, strict=False)
    }
    letters = sorted({*inputs} - {","})
    output = output if arrow else "".join(one for one in letters if inputs.count(one) == 1)
    if (
        not "".join(terms).isalpha()
        or list(map(len, terms)) != [len(one.shape) for one in given]
        or len(extents) != len(letters)
        or any(one.dtype not in (np.float64, np.int64) for one in given)
    ):
        raise Unsupported("calls numpy.einsum with an ellipsis, or on bools", "Name every axis")
    letters = [*output, *(one for one in letters if one not in output)]
    shape = tuple(dict(extents)[one] for one in letters)

    def product(index: arrays.Index) -> Any:
        at = dict(zip(letters, index, strict=True))
        factors = (
            one.get(tuple(map(at.get, term))) for term, one in zip(terms, given, strict=True)
        )
        return trace().call(math.prod, tuple(factors))

    products = arrays.reshape(
        arrays.build(shape, product), (*shape[: len(output)], math.prod(shape[len(output) :]))
    )
    return trace().call(np.sum, products, -1)


# A selection, such as `x[x > 0]` or `np.flatnonzero(x)`, whose length varies.


@implements(np.flatnonzero)
def _places_of(a: Any) -> Any:
    mask = symbolic(trace().call(np.not_equal, trace().call(np.ravel, a), 0))
    return Selection(arrays.of_known(np.arange(mask.size)), mask)


@implements(np.nonzero, method="nonzero", of=np.ndarray)
def _nonzero(a: Any) -> Any:
    mask = symbolic(trace().call(np.not_equal, a, 0))
    return tuple(Selection(arrays.of_known(axis), mask) for axis in np.indices(mask.shape))


def _selected_entry(values: Any, mask: Any, index: Any) -> Any:
    counts = np.cumsum(mask)
    rank = index + counts[-1] if index < 0 else index
    if not 0 <= rank < counts[-1]:
        raise IndexError
    return values.ravel()[np.sum(counts <= rank)]


def _selected_count(selection: Selection) -> Any:
    return trace().call(int, trace().call(np.sum, selection.mask))


METHODS[Selection, "__len__"] = PROPERTIES[Selection, "size"] = _selected_count
METHODS[Selection, "__getitem__"] = lambda selection, index: trace().call(
    _selected_entry, selection.array, selection.mask, index
)
