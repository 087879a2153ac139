"""Calls. A user's function is translated in place, and a library's has a compiled form or none."""

from __future__ import annotations

import enum
import functools
import inspect
import operator
import random
import types
from collections.abc import Container
from typing import Any

import numpy as np

from parrep_framework._compiler import containers, objects, stream
from parrep_framework._compiler.errors import Raises, Unsupported, side_effect
from parrep_framework._compiler.instructions import Interpreter
from parrep_framework._compiler.known import (
    evaluate,
    is_concrete,
    is_users,
    package_of,
    user_method,
)
from parrep_framework._compiler.library.elementary import SPECIAL, on_floats, ufunc
from parrep_framework._compiler.merging import fork, over_options
from parrep_framework._compiler.registry import ALWAYS, FUNCTIONS, METHODS
from parrep_framework._compiler.spelling import Text
from parrep_framework._compiler.stream import Stream
from parrep_framework._compiler.trace import trace
from parrep_framework._compiler.values import (
    Closure,
    Either,
    Generator,
    Handler,
    Partial,
    like,
)

_PURE_BUILTINS = {
    abs, all, any, bin, bool, callable, chr, complex, divmod, float, format, frozenset, int, len,
    max, min, ord, pow, repr, round, set, slice, str, sum, operator.index, operator.not_,
}  # fmt: skip
_PURE_OWNERS = str, tuple, int, float, frozenset, range, np.generic, np.ufunc, np.dtype
_PURE_MODULES = "math", "cmath", "_bisect", "numpy", "scipy.special", "scipy.linalg"
_CHANGING = (
    "save", "load", "put", "set", "from", "genfrom", "fill", "copyto", "place", "memmap", "at",
    "resize", "partition", "tofile", "dump", "byteswap", "insort", "nditer", "datetime",
)  # fmt: skip
"""How the names begin of those modules' functions that change or read something else."""
_CACHED = type(functools.cache(abs))


def call(function: Any, /, *args: Any, **keywords: Any) -> Any:
    if isinstance(function, Either):
        return fork(function.options, lambda option: call(option, *args, **keywords))
    if isinstance(function, Partial):
        return call(function.function, function.first, *args, **keywords)
    if isinstance(function, Handler):
        return _handle(function.function, "a method", args, keywords)
    if isinstance(function, Closure):
        return _run(function, args, keywords)
    _refuse_other_generators(function)
    if isinstance(function, types.MethodType):
        return call(function.__func__, function.__self__, *args, **keywords)
    if isinstance(function, functools.partial):
        return call(function.func, *function.args, *args, **function.keywords | keywords)
    has_out = "out" in keywords or (isinstance(function, np.ufunc) and len(args) > function.nin)
    is_known = is_concrete((args, tuple(keywords.values()))) and not has_out
    is_listed = _is_among(function, FUNCTIONS)
    if is_listed and (function in ALWAYS or not is_known):
        return _handle(FUNCTIONS[function], _name(function), args, keywords)
    if is_listed or (is_known and _is_pure(function, args, keywords)):
        return _evaluate_unchanged(function, args, keywords)
    if isinstance(function, _CACHED):
        if is_known and function.cache_info().maxsize != 0:
            return evaluate(function, *args, as_it_is=True, **keywords)
        return call(function.__wrapped__, *args, **keywords)
    if type(function).__name__ == "CPUDispatcher":
        if any(isinstance(argument, Stream) for argument in (*args, *keywords.values())):
            trace().given_rng.append(function)
        return call(function.py_func, *args, **keywords)
    if is_users(function):
        parts = (
            function.__closure__ or (),
            function.__defaults__ or (),
            function.__kwdefaults__ or {},
        )
        return _run(Closure(function.__code__, function.__globals__, *parts), args, keywords)
    if isinstance(function, type):
        return _construct(function, args, keywords)
    if (method := user_method(function, "__call__")) is not None:
        return call(method, *args, **keywords)
    return _call_unlisted(function, args, keywords)


def _is_among(function: Any, known: Container[Any]) -> bool:
    try:
        return function in known
    except TypeError:  # a ctypes function passes for Hashable, and has no hash
        return False


def _evaluate_unchanged(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Python runs it once, now. So it must not write to its arguments, as it would to an `out`."""

    def locked(argument: Any) -> Any:
        if type(argument) is np.ndarray:
            argument = argument.view()
            argument.flags.writeable = False
        return argument

    try:
        return evaluate(function, *map(locked, args), **keywords)
    except Raises as error:
        if any(word in str(error) for word in ("read-only", "writeable", "output array")):
            raise Unsupported(
                f"has {_name(function)} write to an array", "Assign its result"
            ) from None
        raise


def _call_unlisted(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    owner, name = getattr(function, "__self__", None), _name(function)
    if isinstance(owner, np.ndarray) and (np.ndarray, function.__name__) in METHODS:
        return _handle(METHODS[np.ndarray, function.__name__], name, (owner, *args), keywords)
    if isinstance(owner, str) and function.__name__ == "format":
        return Text()
    if isinstance(function, np.ufunc) and function.__name__ in SPECIAL:
        return ufunc(function, on_floats(SPECIAL[function.__name__]))(*args, **keywords)
    if function is print or package_of(function) in ("logging", "warnings", "time", "sys", "io"):
        raise side_effect(f"calls {name}")
    if isinstance(owner, list | dict | set) or package_of(type(owner)) == "collections":
        raise side_effect(f"calls {name} on a {type(owner).__name__} that outlives the step")
    raise Unsupported(f"calls {name}, which has no compiled form")


def _name(function: Any) -> str:
    name = getattr(function, "__name__", type(function).__name__)
    module = getattr(function, "__module__", None)
    return f"{package_of(function)}.{name}" if module and module != "builtins" else str(name)


def _refuse_other_generators(function: Any) -> None:
    generators = np.random.RandomState, np.random.Generator, random.Random
    is_random = str(getattr(function, "__module__", "")).startswith(("numpy.random", "secrets"))
    if is_random or isinstance(getattr(function, "__self__", None), generators):
        raise Unsupported(
            f"calls {function.__name__} of a random generator other than rng",
            "Draw from the rng that step is given",
        )


def _is_pure(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> bool:
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if name.startswith(_CHANGING) or any(map(is_users, (*args, *keywords.values()))):
        return False
    if isinstance(function, np.ufunc):
        return "(vectorized)" not in name
    if isinstance(owner, np.ndarray):
        return name != "sort"
    if isinstance(owner, _PURE_OWNERS) or _is_among(function, _PURE_BUILTINS):
        return True
    module = f"{getattr(function, '__module__', '')}."
    return not isinstance(function, np.vectorize) and module.startswith(
        tuple(f"{m}." for m in _PURE_MODULES)
    )


def _handle(handler: Any, name: str, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    try:
        _signature(handler).bind(*args, **keywords)
    except TypeError:
        raise Unsupported(f"calls {name} with arguments that its compiled form lacks") from None
    return over_options(handler)(*args, **keywords)


_signature = functools.lru_cache(512)(inspect.signature)


def _run(function: Closure, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    code = function.code
    variables = _bind(function, args, dict(keywords))
    variables |= zip(code.co_freevars, function.cells, strict=True)

    def run(on_yield: Any) -> Any:
        frame = Interpreter(function, on_yield)
        frame.first_argument = args[0] if args else None
        return frame.run(variables)

    return Generator(run) if code.co_flags & inspect.CO_GENERATOR else run(None)


def _bind(function: Closure, args: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
    code = function.code
    count, named = code.co_argcount, code.co_argcount + code.co_kwonlyargcount
    names, extras = code.co_varnames[:named], iter(code.co_varnames[named:])
    bound = dict(zip(names[:count], args, strict=False))
    defaults = dict(zip(reversed(names[:count]), reversed(function.defaults), strict=False))
    for name in names[len(bound) :]:
        for source in keywords, defaults, dict(function.keyword_defaults):
            if name in source and name not in bound:
                bound[name] = source.pop(name)
    fits = len(bound) == named
    if code.co_flags & inspect.CO_VARARGS:
        bound[next(extras)] = args[count:]
    elif len(args) > count:
        fits = False
    if code.co_flags & inspect.CO_VARKEYWORDS:
        bound[next(extras)] = containers.new_dict(keywords.items())
    elif keywords:
        fits = False
    if not fits and function.scope is vars(stream):
        raise Unsupported(f"calls rng.{code.co_name} with arguments that its compiled form lacks")
    if not fits:
        raise Raises(f"raises TypeError: the arguments do not fit {code.co_name}")
    return bound


def _construct(cls: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    if issubclass(cls, BaseException):
        return cls
    if issubclass(cls, enum.Enum) and len(args) == 1:
        return containers.look_up({member.value: member for member in cls}, args[0])
    if issubclass(cls, tuple) and hasattr(cls, "_fields"):
        if not cls.__new__.__module__.startswith("namedtuple_"):
            raise Unsupported(f"makes a {cls.__name__}, which has its own __new__")
        defaults = cls.__new__.__defaults__ or ()
        bound = _bind(Closure(cls.__new__.__code__, {}, (), defaults), (cls, *args), dict(keywords))
        return like(cls, [bound[name] for name in cls._fields])
    if cls is types.SimpleNamespace and not args:
        return containers.new(cls, objects.fields_from(keywords))
    if not objects.is_record(cls):
        raise Unsupported(f"makes a {cls.__name__}, which has no compiled form")
    made = containers.new(cls, objects.fields_from({}))
    call(cls.__init__, made, *args, **keywords)
    return made
