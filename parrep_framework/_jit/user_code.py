"""Making plain Python functions, and the helpers that they call, known to numba."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import errors
from numba.extending import overload

from parrep_framework import lanes
from parrep_framework._fingerprint import helpers_of
from parrep_framework._jit import maths
from parrep_framework._jit.copies import Copies, has_overload
from parrep_framework._jit.intrinsics import select

_OPTIONS = {"forceinline": True, "error_model": "numpy"}
_BUILT_IN = "parrep_plugins", "formula"


def jit(function: Callable[..., Any]) -> Any:
    """`function`, to be compiled into its caller."""
    function = getattr(function, "py_func", function)
    if not inspect.isfunction(function):
        raise errors.TypingError(f"{function!r} is not a plain function")
    # A check can stop a loop from vectorising, and the built-in components keep within bounds.
    helpers = [helper for helper in helpers_of(function) if helper not in _OVERLOADS]
    built_in = all(str(part.__module__).split(".")[0] in _BUILT_IN for part in (function, *helpers))
    return Copies(_OVERLOADS, check_bounds=not built_in).inlined(function)


def has_hidden_code(function: Callable[..., Any]) -> bool:
    """Whether a helper is compiled from an overload, which a fingerprint cannot see."""
    return any(has_overload(helper) for helper in helpers_of(function) if helper not in _OVERLOADS)


def as_tuple(value: Any) -> Any:
    """A lane function's result as something to index."""
    raise NotImplementedError("only compiled code calls this")


def _as_tuple(value: Any) -> Any:
    if isinstance(value, types.BaseTuple | types.Array):
        return lambda value: value
    if isinstance(value, types.Number | types.Boolean):
        return lambda value: (value,)
    if isinstance(value, types.Optional) and isinstance(value.type, types.Number):
        return lambda value: (-np.inf if value is None else value + 0.0,)
    raise errors.TypingError(f"it returns {value}, not a number or a tuple of numbers")


def _vectorised(scalar: Any, library: Callable[..., Any]) -> Callable[..., Any]:
    def choose(x: Any) -> Any:
        if isinstance(x, types.Array):
            return lambda x: library(x)
        return lambda x: scalar(float(x))

    return choose


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return lambda condition, if_true, if_false: select(condition, if_true, if_false)


_OVERLOADS: dict[Callable[..., Any], Callable[..., Any]] = {
    as_tuple: _as_tuple,
    lanes.where: _where,
    **{
        getattr(lanes, name): _vectorised(getattr(maths, name), getattr(np, name))
        for name in ("exp", "log", "sin", "cos")
    },
}
for _function, _choose in _OVERLOADS.items():
    overload(_function, jit_options=_OPTIONS, strict=False)(_choose)
