"""Functions of numbers: those of `math`, NumPy's ufuncs, and conversions."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from parrep_framework import lanes
from parrep_framework._compiler import containers, maths, numbers, operators
from parrep_framework._compiler.arrays import Array
from parrep_framework._compiler.code import Op, intrinsic, library_call, select
from parrep_framework._compiler.errors import Raises, Unsupported
from parrep_framework._compiler.known import evaluate
from parrep_framework._compiler.merging import merge
from parrep_framework._compiler.numbers import as_float, result_types
from parrep_framework._compiler.operators import binary, entrywise, truth
from parrep_framework._compiler.registry import METHODS, implements
from parrep_framework._compiler.trace import guard, trace
from parrep_framework._compiler.values import (
    FixedInt,
    Scalar,
    is_known,
    is_number,
    kind_of,
    lower,
    scalar,
    types_of,
)

OnFloats = Callable[..., Op]


def _periodic(function: OnFloats) -> OnFloats:
    def guarded(x: Op) -> Op:
        if trace().lenient:
            return function(x)
        guard(~(abs(x) < maths.LARGEST_ANGLE), "takes the sine or cosine of a huge angle")
        return maths.at_most_one(function(x))

    return guarded


def _log(x: Op) -> Op:
    """The C library's for an integer, whose logarithm may be divided by another and floored."""
    return library_call("log", x) if x.name == "sitofp" else maths.log(x)


def _log_add_exp(a: Op, b: Op) -> Op:
    gap = select(a.equals(b), 0.0, abs(a - b))
    return select(a > b, a, b) + maths.log1p(maths.exp(-gap))


_IN_C = (
    "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "asinh", "acosh", "atanh", "expm1",
    "log2", "log10", "exp2", "cbrt", "hypot", "erf", "erfc", "lgamma", "fmod",
)  # fmt: skip
_ON_FLOATS: dict[str, OnFloats] = {
    **{name: functools.partial(library_call, name) for name in _IN_C},
    **{name: functools.partial(intrinsic, name) for name in ("sqrt", "fabs", "copysign")},
    "gamma": functools.partial(library_call, "tgamma"),
    "exp": maths.exp,
    "log": _log,
    "log1p": maths.log1p,
    "tanh": maths.tanh,
    "sin": _periodic(maths.sin),
    "cos": _periodic(maths.cos),
    "radians": lambda x: x * (math.pi / 180),
    "degrees": lambda x: x * (180 / math.pi),
    "logaddexp": _log_add_exp,
    "heaviside": lambda x, at_0: select(
        x < 0.0, 0.0, select(x > 0.0, 1.0, select(x.equals(0.0), at_0, x))
    ),
}
_ALWAYS_FINITE = {"sin", "cos", "tanh", "fabs", "copysign", "atan", "atan2", "erf", "erfc"}
_TESTS: dict[str, OnFloats] = {
    "isnan": lambda x: x.differs(x),
    "isinf": lambda x: abs(x).equals(math.inf),
    "isfinite": lambda x: abs(x) < math.inf,
}
SPECIAL: dict[str, OnFloats] = {
    "expit": lambda x: 1.0 / (1.0 + maths.exp(-x)),
    "logit": lambda p: maths.log(p / (1.0 - p)),
    "ndtr": lambda x: 0.5 * library_call("erfc", x * -math.sqrt(0.5)),
    "gammaln": _ON_FLOATS["lgamma"],
    **{name: _ON_FLOATS[name] for name in ("erf", "erfc", "gamma")},
}
"""Of `scipy.special`, which is slow to import, and so is known by name."""


def one_number(value: Any) -> Any:
    if isinstance(value, Array) and not value.shape:
        return value.get(())
    if not is_number(value):
        raise Raises(f"raises TypeError: a {containers.name_of(value)} is not a single number")
    return value


def _of_math(name: str, on_floats: OnFloats) -> Callable[..., Any]:
    def handler(*args: Any) -> Any:
        if len(args) != getattr(np, name, np.sin).nin:
            return _with_other_arguments(name, args)
        result = on_floats(*(as_float(one_number(argument)) for argument in args))
        if result.kind == "f" and name not in _ALWAYS_FINITE:
            numbers.require_finite(result, f"calls math.{name} where it has no finite value")
        return scalar(result)

    return handler


def _with_other_arguments(name: str, args: tuple[Any, ...]) -> Any:
    if name == "log" and len(args) == 2:
        value, base = (library_call("log", as_float(one_number(argument))) for argument in args)
        numbers.require_finite(value * base / base, "calls math.log where it has no finite value")
        return scalar(value / base)
    if name == "hypot":
        return trace().call(np.linalg.norm, args)
    raise Unsupported(f"calls math.{name} with {len(args)} arguments")


def ufunc(function: Any, on_numbers: Callable[..., Any]) -> Callable[..., Any]:
    """`on_numbers` is given NumPy's scalars of the type that the ufunc computes in."""

    def entry(*args: Any) -> Any:
        if is_known(args):
            return evaluate(function, *args)
        possible = result_types(function, *map(types_of, args))
        result = on_numbers(*args)
        result = result if isinstance(result, Op) else lower(result, kind_of(possible))
        return Scalar(result.to(kind_of(possible)), possible)

    def handler(*args: Any, out: Any = None) -> Any:
        if len(args) == function.nin + 1:
            *inputs, out = args
            args = tuple(inputs)
        return written_to(out, entrywise(entry, *args))

    return handler


def written_to(out: Any, result: Any) -> Any:
    if out is None:
        return result
    if not np.can_cast(
        containers.symbolic(result).dtype, containers.symbolic(out).dtype, "same_kind"
    ):
        raise Raises("raises UFuncTypeError: the result does not fit in out")
    containers.set_item(out, ..., result)
    return out


def on_floats(function: OnFloats) -> Callable[..., Op]:
    return lambda *args: function(*map(as_float, args))


def _as_numpy(number: Any) -> Any:
    if not isinstance(number, Scalar):
        return number
    return Scalar(number.op, frozenset(np.dtype(one).type for one in number.types))


def _extreme(better: Any) -> Callable[[Any, Any], Any]:
    """NaN wins, as in NumPy."""

    def extreme(a: Any, b: Any) -> Any:
        wins = binary(operator.or_, binary(better, a, b), binary(operator.ne, a, a))
        return _either(wins, a, b)

    return extreme


def _either(condition: Any, a: Any, b: Any) -> Any:
    holds = truth(condition)
    return merge(holds, a, b) if isinstance(holds, Op) else a if holds else b


def _rounding(name: str) -> Callable[[Any], Any]:
    return lambda x: intrinsic(name, x.op) if x.op.kind == "f" else x


def _sign(x: Any) -> Any:
    below = _either(binary(operator.lt, x, FixedInt(0)), FixedInt(-1), x)
    return _either(binary(operator.gt, x, FixedInt(0)), FixedInt(1), below)


def _through(function: Any) -> Callable[..., Any]:
    apply = operators.unary if function in _OF_ONE else binary
    return lambda *args: apply(function, *map(_as_numpy, args))


def _logical(function: Any) -> Callable[..., Any]:
    return lambda *args: _through(function)(*(numbers.convert(one, np.bool_) for one in args))


_OF_ONE = operator.neg, operator.pos, operator.abs, operator.invert
_OPERATORS = {
    np.add: operator.add, np.subtract: operator.sub, np.multiply: operator.mul,
    np.divide: operator.truediv, np.floor_divide: operator.floordiv, np.mod: operator.mod,
    np.power: operator.pow, np.less: operator.lt, np.less_equal: operator.le,
    np.greater: operator.gt, np.greater_equal: operator.ge, np.equal: operator.eq,
    np.not_equal: operator.ne, np.bitwise_and: operator.and_, np.bitwise_or: operator.or_,
    np.bitwise_xor: operator.xor, np.negative: operator.neg, np.positive: operator.pos,
    np.absolute: operator.abs, np.invert: operator.invert,
}  # fmt: skip
_UFUNCS: dict[Any, Callable[..., Any]] = {
    **{function: _through(same) for function, same in _OPERATORS.items()},
    **{getattr(np, name): _rounding(name) for name in ("floor", "ceil", "trunc", "rint")},
    **{
        getattr(np, name): on_floats(function)
        for name, function in (_ON_FLOATS | _TESTS).items()
        if hasattr(np, name) and name != "fmod"
    },
    np.deg2rad: on_floats(_ON_FLOATS["radians"]),
    np.rad2deg: on_floats(_ON_FLOATS["degrees"]),
    np.logical_and: _logical(operator.and_),
    np.logical_or: _logical(operator.or_),
    np.logical_xor: _logical(operator.xor),
    np.logical_not: _logical(operator.invert),
    np.maximum: _extreme(operator.ge),
    np.minimum: _extreme(operator.le),
    np.sign: _sign,
    np.square: lambda x: _through(operator.mul)(x, x),
}

for _function, _on_numbers in _UFUNCS.items():
    implements(_function)(ufunc(_function, _on_numbers))
for _name, _on_floats in (_ON_FLOATS | _TESTS).items():
    if hasattr(math, _name):
        implements(getattr(math, _name))(_of_math(_name, _on_floats))
for _name in "exp", "log", "sin", "cos":
    implements(getattr(lanes, _name))(ufunc(getattr(np, _name), on_floats(getattr(maths, _name))))
for _same in _OPERATORS.values():
    _apply = operators.unary if _same in _OF_ONE else binary
    implements(_same, always=True)(functools.partial(_apply, _same))
implements(abs, always=True)(functools.partial(operators.unary, operator.abs))
implements(pow)(functools.partial(binary, operator.pow))
implements(operator.getitem, always=True)(containers.get_item)


def _conversion(target: type) -> Callable[[Any], Any]:
    def convert(value: Any) -> Any:
        if isinstance(value, Array) and issubclass(target, np.generic):
            return entrywise(lambda entry: numbers.convert(entry, target), value)
        return numbers.convert(one_number(value), target)

    return convert


_target: Any
for _target in int, float, np.float64, np.bool_, *(np.dtype(code).type for code in "bhiqlBHIQL"):
    implements(_target)(_conversion(_target))


def _to_int(name: str) -> Callable[[Any], Any]:
    return lambda x: numbers.convert(
        scalar(intrinsic(name, x.op)) if one_number(x).op.kind == "f" else x, int
    )


for _name in "floor", "ceil", "trunc":
    implements(getattr(math, _name))(_to_int(_name))


@implements(bool, always=True)
def _bool(value: Any = False) -> Any:
    return operators.boolean(truth(value))


@implements(round)
def _round(number: Any, ndigits: Any = None) -> Any:
    if ndigits is None:
        return _to_int("rint")(number)
    if not is_known(ndigits) or not 0 <= ndigits <= 22:
        raise Unsupported("rounds to a number of digits that is negative or varies")
    if one_number(number).op.kind != "f":
        return number
    scale = 10.0**ndigits
    scaled = number.op * scale
    whole = intrinsic("rint", scaled)
    if float in number.types:
        # Python rounds the exact product, and NumPy the rounded one.
        error, is_tie = intrinsic("fma", number.op, scale, -scaled), abs(scaled - whole).equals(0.5)
        whole = select(
            is_tie & error.differs(0.0), scaled + intrinsic("copysign", 0.5, error), whole
        )
    return Scalar(select(abs(scaled) < 2.0**52, whole / scale, number.op), number.types)


@implements(np.round, np.around, method="round", of=np.ndarray)
def _round_entries(a: Any, decimals: Any = 0) -> Any:
    return entrywise(lambda entry: _round(_as_numpy(entry), decimals), a)


@implements(divmod)
def _divmod(a: Any, b: Any) -> Any:
    return binary(operator.floordiv, a, b), binary(operator.mod, a, b)


@implements(math.pow)
def _pow(a: Any, b: Any) -> Any:
    return binary(operator.pow, *(numbers.convert(one_number(side), float) for side in (a, b)))


@implements(np.where, lanes.where)
def where(condition: Any, *sides: Any) -> Any:
    if not sides:
        return trace().call(np.nonzero, condition)

    def entry(holds: Any, a: Any, b: Any) -> Any:
        possible = result_types(np.maximum, types_of(a), types_of(b))
        return Scalar(lower(_either(holds, a, b), kind_of(possible)), possible)

    return entrywise(entry, condition, *sides)


@implements(np.clip, method="clip", of=np.ndarray)
def _clip(
    a: Any,
    a_min: Any = None,
    a_max: Any = None,
    out: Any = None,
    *,
    min: Any = None,
    max: Any = None,
) -> Any:
    for function, bound in (
        (np.maximum, a_min),
        (np.maximum, min),
        (np.minimum, a_max),
        (np.minimum, max),
    ):
        a = a if bound is None else trace().call(function, a, bound)
    return written_to(out, a)


METHODS[np.ndarray, "is_integer"] = lambda x: binary(operator.eq, trace().call(np.floor, x), x)
