"""Copies of a user's functions for numba, made anew for each compilation.

numba keeps the first form that it compiled of a function, with the values that the globals had
then. A copy has never been compiled, so it takes the values that they have now.
"""

from __future__ import annotations

import inspect
import random
import types
from collections.abc import Callable, Collection, Container
from typing import Any

import numba
import numpy as np
from numba.core import errors
from numba.core.registry import cpu_target
from numba.extending import is_jitted

from parrep_framework._fingerprint import OWN_PACKAGES, from_library, names_in
from parrep_framework._jit.intrinsics import OPTIONS

_GLOBAL_GENERATORS = random, np.random, random.random.__self__, np.random.random.__self__  # type: ignore[attr-defined]  # fmt: skip


class Copies:
    def __init__(self, keep: Container[object], *, check_bounds: bool) -> None:
        """The functions in `keep` have overloads that depend on nothing of the user's."""
        self._keep, self._check_bounds = keep, check_bounds
        self._made: dict[object, Any] = {}

    def inlined(self, function: types.FunctionType) -> Any:
        return self._copy(function, function, {"forceinline": True, **OPTIONS})

    def _copy(self, key: object, function: types.FunctionType, options: dict[str, Any]) -> Any:
        if key in self._made:
            return self._made[key]
        code, scope = function.__code__, dict(function.__globals__)
        cells = tuple(types.CellType() for _ in code.co_freevars)
        copy = types.FunctionType(code, scope, function.__name__, function.__defaults__, cells)
        copy.__kwdefaults__, copy.__qualname__ = function.__kwdefaults__, function.__qualname__
        # Known before its helpers are, since they may call it.
        self._made[key] = numba.jit(**{**options, "boundscheck": self._check_bounds})(copy)
        attributes = names_in(code, "LOAD_ATTR", "LOAD_METHOD")
        for name in scope.keys() & names_in(code, "LOAD_GLOBAL"):
            scope[name] = self._replaced(scope[name], attributes)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            if original != types.CellType():
                cell.cell_contents = self._replaced(original.cell_contents, attributes)
        return self._made[key]

    def _replaced(self, value: Any, attributes: Collection[str]) -> Any:
        """`value`, with a copy for each function in it that code with `attributes` can reach."""
        if _is_global_generator(value) or (value is np and "random" in attributes):
            raise errors.TypingError("it draws from a global random generator, which has no seed")
        if type(value) is tuple:
            return tuple(self._replaced(item, attributes) for item in value)
        if inspect.ismodule(value) and not from_library(value):
            return self._module(value, attributes)
        if is_jitted(value) and not from_library(value) and _package(value) not in OWN_PACKAGES:
            return self._jitted(value)
        if inspect.isfunction(value) and not from_library(value) and value not in self._keep:
            return self._helper(value)
        return value

    def _module(self, module: types.ModuleType, attributes: Collection[str]) -> types.ModuleType:
        own, copy = vars(module), types.ModuleType(module.__name__)
        vars(copy).update(own)
        for name in own.keys() & attributes:
            further = [other for other in attributes if other != name]  # modules import each other
            setattr(copy, name, self._replaced(own[name], further))
        return module if all(vars(copy)[name] is value for name, value in own.items()) else copy

    def _jitted(self, original: Any) -> Any:
        is_new, options = original not in self._made, original.targetoptions
        copy = self._copy(original, original.py_func, {**options, "locals": original.locals})
        if is_new and not original._can_compile:
            for signature in original.nopython_signatures:
                copy.compile(signature)
            copy.disable_compile()
        return copy

    def _helper(self, function: types.FunctionType) -> Any:
        templates = _templates(function)
        if has_overload(function):
            for template in templates:
                getattr(template, "_impl_cache", {}).clear()
            return function
        if templates:
            return self._copy(function, function, {**templates[0]._jit_options, "nopython": True})
        return self.inlined(function)


def has_overload(function: Callable[..., Any]) -> bool:
    """Whether numba compiles other code in its place. `register_jitable` names the same code."""
    makers = [getattr(template, "_overload_func", None) for template in _templates(function)]
    return any("register_jitable" not in getattr(maker, "__qualname__", "") for maker in makers)


def _templates(function: Callable[..., Any]) -> list[Any]:
    if is_jitted(function):
        return []
    cpu_target.typing_context.refresh()
    try:
        return list(cpu_target.typing_context.resolve_value_type(function).templates)
    except ValueError:
        return []


def _is_global_generator(value: object) -> bool:
    owner = value.__self__ if inspect.isroutine(value) and hasattr(value, "__self__") else value
    return any(owner is generator for generator in _GLOBAL_GENERATORS)


def _package(value: object) -> str:
    return str(value.__module__).partition(".")[0]
