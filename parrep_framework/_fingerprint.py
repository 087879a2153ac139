"""Hashes of functions that follow their closures, the globals they read and their helpers."""

from __future__ import annotations

import dis
import enum
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_LIBRARIES = {"numpy", "scipy", "numba", *sys.stdlib_module_names} - {"__main__"}
OWN_PACKAGES = ("parrep_framework", "parrep_plugins")
_CONSTANTS = (type(None), type(...), bool, int, float, complex, str, bytes, slice, range, enum.Enum)


class Opaque(Exception):
    """A function depends on an object whose content cannot be hashed."""


def code_fingerprint(value: object) -> str:
    """A hash of nested numbers, arrays and functions. Raises `Opaque` on anything else."""
    return hashlib.sha256(repr(_content(value, {}, None)).encode()).hexdigest()


def model_fingerprint(value: object, opaque: Callable[[object], object]) -> str:
    """The same for a user's model, which stays the same when the packages that it calls change.

    `opaque` stands in for any other object.
    """
    return hashlib.sha256(repr(_content(value, {}, opaque)).encode()).hexdigest()


def helpers_of(function: Callable[..., Any]) -> list[Callable[..., Any]]:
    """The functions, libraries' apart, that `function` may call, directly or not."""
    seen: list[Any] = []
    pending: list[Any] = [function]
    while pending:
        current = pending.pop()
        values = [value for _, value in references_of(getattr(current, "py_func", current))]
        for value in values:
            values += value if isinstance(value, tuple) else ()
            inner = _python_function(value)
            if inner is not None and not from_library(inner) and value not in seen:
                seen.append(value)
                pending.append(value)
    return seen


def _python_function(value: object) -> types.FunctionType | None:
    inner = value.py_func if type(value).__name__ == "CPUDispatcher" else value  # type: ignore[attr-defined]
    return inner if isinstance(inner, types.FunctionType) else None


def from_library(value: object) -> bool:
    module = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return isinstance(value, np.ufunc) or str(module).partition(".")[0] in _LIBRARIES


@functools.lru_cache(maxsize=4096)
def names_in(code: types.CodeType, *operations: str) -> tuple[str, ...]:
    own = {op.argval for op in dis.get_instructions(code) if op.opname in operations}
    inner = (const for const in code.co_consts if isinstance(const, types.CodeType))
    return tuple(sorted(own.union(*(names_in(const, *operations) for const in inner))))


def references_of(function: Any) -> Iterator[tuple[str, object]]:
    if not isinstance(function, types.FunctionType):
        return
    code = function.__code__
    scope, names = function.__globals__, names_in(code, "LOAD_ATTR", "LOAD_METHOD")
    found = [(name, scope[name]) for name in names_in(code, "LOAD_GLOBAL") if name in scope]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            found.append((name, cell.cell_contents))
        except ValueError:
            continue
    expanded = set()
    for name, value in found:  # grows, as modules yield the attributes that the code names
        yield name, value
        if inspect.ismodule(value) and not from_library(value) and value not in expanded:
            expanded.add(value)
            found += [(f"{name}.{key}", vars(value)[key]) for key in names if key in vars(value)]


def _content(value: Any, seen: dict[int, int], opaque: Callable[[object], object] | None) -> object:
    def of(inner: object) -> object:
        return _content(inner, seen, opaque)

    if isinstance(value, (*_CONSTANTS, np.generic, np.dtype)):
        return repr(value)
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), [of(item) for item in value]
    if isinstance(value, frozenset):
        return sorted(repr(of(item)) for item in value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, types.CodeType):
        arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
        return value.co_code, value.co_names, arguments, value.co_freevars, of(value.co_consts)
    if inspect.ismodule(value):
        return value.__name__
    function = _python_function(value)
    if function is not None and not from_library(function):
        if id(value) in seen:
            return seen[id(value)]
        seen[id(value)] = len(seen)
        options = sorted(map(repr, getattr(value, "targetoptions", {}).items()))
        defaults = function.__defaults__, sorted((function.__kwdefaults__ or {}).items())
        typed = _declared_types(value)
        references = [
            (name, name if opaque and _is_foreign(used, function) else used)
            for name, used in references_of(function)
        ]
        return options, typed, of(defaults), of(function.__code__), of(references)
    if _is_library_routine(value):
        return getattr(value, "__module__", None), value.__name__
    if opaque is None:
        raise Opaque(type(value).__name__)
    return opaque(value)


def _is_foreign(value: object, user: types.FunctionType) -> bool:
    """Whether `value` is a function of an installed package other than that of `user`."""
    function = _python_function(value)
    if function is None or (package := _package(function)) == _package(user):
        return False
    return package in OWN_PACKAGES or "-packages" in function.__code__.co_filename


def _package(function: types.FunctionType) -> str:
    return str(function.__module__).partition(".")[0]


def _declared_types(function: Any) -> str:
    """The signatures and local types to which a numba function is pinned, if any."""
    pinned = not getattr(function, "_can_compile", True)
    return repr((function.signatures if pinned else None, getattr(function, "locals", None)))


def _is_library_routine(value: object) -> bool:
    named = inspect.isroutine(value) or isinstance(value, type | np.ufunc)
    owner = getattr(value, "__self__", None)
    return named and from_library(value) and (owner is None or inspect.ismodule(owner))
