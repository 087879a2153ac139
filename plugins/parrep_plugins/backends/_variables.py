"""The variables of modules and classes that a model reads, for workers that import it afresh.

Pickle sends an importable class or function by name, so a worker would see its module as the file
leaves it, and not as the program has set it since.
"""

from __future__ import annotations

import functools
import importlib
import inspect
import pickle
import random
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

_LIBRARIES = {"parrep_framework", "parrep_plugins", "numpy", "scipy", "numba", "sympy"}
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
"""Copies of these would give every worker the same draws."""
_DEFAULTS = "__defaults__", "__kwdefaults__"

Dump = Callable[[object], tuple[bytes, list[Any]]]
"""Gives a pickle, and the modules, classes and functions that it mentions."""


@attrs.frozen
class Variable:
    module: str
    path: tuple[str, ...]
    """From the module to the variable, through any classes or function."""
    pickled: bytes

    def bind(self, dump: Dump) -> Callable[[], None]:
        """In a worker: a call that gives the variable its value."""
        *owners, name = self.path
        owner = functools.reduce(getattr, owners, importlib.import_module(self.module))
        with suppress(Exception):
            # An equal value stays, since other objects may know it by its identity.
            own = getattr(owner, name) if name in _DEFAULTS else vars(owner)[name]
            if dump(own)[0] == self.pickled:
                return functools.partial(_assign, owner, name, own)
        return functools.partial(_assign, owner, name, pickle.loads(self.pickled))


def _assign(owner: object, name: str, value: object) -> None:
    if inspect.getattr_static(owner, name, _assign) is not value:
        setattr(owner, name, value)


def variables_of(definitions: Iterable[Any], dump: Dump) -> list[Variable]:
    """The variables that the code of these modules, classes and functions names, at any depth."""
    pending, names, variables = list(definitions), {"__call__"}, []
    homes = {_module_of(definition) for definition in pending}
    seen: dict[int, object] = {}
    unnamed: list[tuple[Any, str, Any]] = []
    while pending:
        for definition in pending:
            module = _module_of(definition)
            if id(definition) in seen or not _is_followed(module, homes):
                continue
            seen[id(definition)] = definition
            pending += [module, *_uses(definition, names)]
            unnamed += [(definition, *member) for member in _members(definition)]
        pending, members, unnamed = [], unnamed, []
        for owner, name, value in members:
            if name not in names and name not in _DEFAULTS:
                unnamed.append((owner, name, value))
                continue
            pending += [type(value), *_functions_in(value)]
            place = _place_of(owner)
            if place is not None and _is_sent(owner, name, value):
                # What cannot be pickled, such as a lock, each worker makes for itself on import.
                with suppress(Exception):
                    pickled, mentioned = dump(value)
                    variables.append(Variable(place[0], (*place[1], name), pickled))
                    pending += mentioned
    return variables


def _module_of(definition: Any) -> Any:
    return definition if inspect.ismodule(definition) else sys.modules.get(definition.__module__)


def _is_installed(module: Any) -> bool:
    return "-packages" in str(getattr(module, "__file__", ""))


def _is_followed(module: Any, homes: set[Any]) -> bool:
    """The user's own modules, and those of installed packages that the model names directly."""
    package = getattr(module, "__name__", "builtins").partition(".")[0]
    if package != "__main__" and (package in _LIBRARIES or package in sys.stdlib_module_names):
        return False
    return module in homes or not _is_installed(module)


def _uses(definition: Any, names: set[str]) -> Iterator[Any]:
    """The code that comes with a definition. The names in its own are added to `names`."""
    if isinstance(definition, type):
        yield from definition.__mro__[1:]
        for member in vars(definition).values():
            yield from _functions_in(member)
    elif isinstance(definition, types.FunctionType):
        for cell in definition.__closure__ or ():
            with suppress(ValueError):  # not assigned yet
                yield from _functions_in(cell.cell_contents)
        codes = [definition.__code__]
        for code in codes:
            codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
            names.update(code.co_names, [text for text in code.co_consts if isinstance(text, str)])
            yield from (sys.modules[name] for name in code.co_names if name in sys.modules)


def _functions_in(value: Any) -> list[Any]:
    """The function under any decorator, or the class or module itself."""
    if isinstance(value, type | types.ModuleType):
        return [value]
    inner = [value]
    for name in "__func__", "__wrapped__", "fget", "func":
        with suppress(Exception):
            inner.append(getattr(value, name))
    return [function for function in inner if isinstance(function, types.FunctionType)]


def _members(definition: Any) -> list[tuple[str, Any]]:
    if isinstance(definition, types.FunctionType):
        return [(name, value) for name in _DEFAULTS if (value := getattr(definition, name))]
    return [member for member in vars(definition).items() if not member[0].startswith("__")]


def _place_of(owner: Any) -> tuple[str, tuple[str, ...]] | None:
    """Where a worker finds `owner`, or None if it travels by value, its variables included."""
    import cloudpickle

    module = _module_of(owner)
    by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    if any(f"{module.__name__}.".startswith(f"{name}.") for name in by_value):
        return None
    path = () if owner is module else tuple(owner.__qualname__.split("."))
    with suppress(AttributeError):
        if module.__spec__ is not None and functools.reduce(getattr, path, module) is owner:
            return module.__name__, path
    return None


def _is_sent(owner: Any, name: str, value: Any) -> bool:
    module = _module_of(owner)
    if _is_installed(module):  # its private variables may hold the state of this process
        return not name.startswith("_") and _is_plain(value)
    if isinstance(value, _GENERATORS) or isinstance(getattr(value, "__self__", 0), _GENERATORS):
        return False
    if inspect.isdatadescriptor(value):
        return False
    home = module.__name__, name if owner is module else f"{owner.__qualname__}.{name}"
    code = _functions_in(value)
    return not any((_module_of(f).__name__, getattr(f, "__qualname__", "")) == home for f in code)


def _is_plain(value: object) -> bool:
    if isinstance(value, dict):
        return _is_plain(list(value.items()))
    if isinstance(value, tuple | list):
        return all(map(_is_plain, value))
    return isinstance(value, int | float | complex | str | np.number | np.ndarray)
