"""What a model's code can reach by name: globals, attributes and the functions among them."""

from __future__ import annotations

import contextlib
import functools
import inspect
import types
from collections.abc import Iterable, Iterator
from typing import Any

import attrs

from parrep_framework._fingerprint import OWN_PACKAGES, from_library

_CALLED = {"step", "step_batch", "jump", "lane_step", "state_of", "lane_value", "__call__"}
_MOST_ITEMS = 64
"""A longer container is taken for data."""


@attrs.define
class Reach:
    values: list[tuple[str, Any]] = attrs.Factory(list)
    """Each with the name under which it was first found."""
    names: set[str] = attrs.Factory(set)
    """The globals and attributes that the functions among the values mention."""
    functions: list[types.FunctionType] = attrs.Factory(list)
    """Those whose code was read."""
    users: list[Any] = attrs.Factory(list)
    """Those functions, and the objects whose attributes were read, but for ParRep's own."""


def reach_of(components: Iterable[object]) -> Reach:
    """The walk does not enter the code of installed packages, but for the components' own."""
    reach, pending = Reach(), [(type(component).__name__, component) for component in components]
    packages = {_package(component) for _, component in pending}
    seen: set[int] = set()
    unnamed: list[tuple[str, Any]] = []  # members that no function has mentioned so far
    while pending:
        for name, value in pending:
            if id(value) in seen:
                continue
            seen.add(id(value))
            reach.values.append((name, value))
            pending += [(name, part) for part in parts_of(value)]
            if from_library(value) or (is_installed(value) and _package(value) not in packages):
                continue
            if _package(value) not in OWN_PACKAGES:
                reach.users.append(value)
            if isinstance(value, types.FunctionType):
                mentioned, scope = _mentioned(value.__code__), value.__globals__
                reach.names |= mentioned
                reach.functions.append(value)
                pending += [(key, scope[key]) for key in sorted(mentioned & scope.keys())]
                pending += _enclosed(value)
            else:
                unnamed += _members(value)
        wanted = reach.names | _CALLED
        pending = [member for member in unnamed if member[0] in wanted]
        unnamed = [member for member in unnamed if member[0] not in wanted]
    return reach


def _mentioned(code: types.CodeType) -> set[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*map(_mentioned, inner))


def _enclosed(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            yield name, cell.cell_contents


def parts_of(value: Any) -> list[Any]:
    """What using `value` uses, whatever the names in the code."""
    if isinstance(value, tuple | list | dict):
        items = value.values() if isinstance(value, dict) else value
        return list(items) if len(value) <= _MOST_ITEMS else []
    if isinstance(value, types.SimpleNamespace):
        return [vars(value)]
    if isinstance(value, types.FunctionType):
        return [value.__defaults__, value.__kwdefaults__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    if type(value).__name__ == "CPUDispatcher":
        return [value.py_func]
    if inspect.isroutine(value):
        return [getattr(value, "__self__", None), getattr(value, "__func__", None)]
    return []


def _members(value: Any) -> Iterator[tuple[str, Any]]:
    """Attributes, found without running any of the object's code."""
    with contextlib.suppress(AttributeError):
        yield from object.__getattribute__(value, "__dict__").items()
    for kind in value.__mro__ if isinstance(value, type) else type(value).__mro__:
        for name, member in () if from_library(kind) else vars(kind).items():
            is_slot = isinstance(member, types.MemberDescriptorType) and not isinstance(value, type)
            with contextlib.suppress(AttributeError):
                yield name, member.__get__(value) if is_slot else member


def _definition(value: Any) -> Any:
    return value if isinstance(value, types.FunctionType | type | types.ModuleType) else type(value)


def _package(value: object) -> str:
    defined = _definition(value)
    name = getattr(defined, "__name__" if inspect.ismodule(defined) else "__module__", "")
    return str(name).split(".")[0]


def is_installed(value: object) -> bool:
    try:
        return "-packages" in inspect.getfile(_definition(value))
    except (TypeError, OSError):
        return False
