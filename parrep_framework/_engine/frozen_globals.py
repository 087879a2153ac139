"""Keeps a model's `@njit` functions, as Python calls them, in step with their globals."""

from __future__ import annotations

import numbers
import sys
import weakref
from typing import Any

from parrep_framework._engine.reachable import reach_of
from parrep_framework._fingerprint import model_fingerprint

_LAST_SEEN: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


def refresh_jitted(*components: object) -> None:
    """Recompile those whose globals have changed since, which numba would not notice."""
    if "numba" not in sys.modules:
        return
    reached = {function: jitted_among((function,)) for function in jitted_among(components)}
    changed = set(filter(_has_changed, reached))
    # Callees first, since their code is linked into their callers'.
    for function in sorted(reached, key=lambda function: len(reached[function])):
        if changed.intersection(reached[function]):
            function.recompile()


def jitted_among(components: tuple[object, ...]) -> list[Any]:
    values = reach_of(components).values
    return [value for _, value in values if type(value).__name__ == "CPUDispatcher"]


def _has_changed(function: Any) -> bool:
    current = model_fingerprint(function, lambda other: type(other).__name__)
    last, _LAST_SEEN[function] = _LAST_SEEN.get(function), current
    try:
        return _has_stale_number(function) if last is None else last != current
    except (ImportError, AttributeError):  # numba has changed its IR. Recompiling is always safe.
        return True


def _has_stale_number(function: Any) -> bool:
    """For a function that the program called before any run did: numba's IR has what it froze."""
    from numba.core import ir

    scope = function.py_func.__globals__
    return any(
        isinstance(read := assignment.value, ir.Global)
        and isinstance(now := scope.get(read.name), numbers.Real)
        and repr(now) != repr(read.value)
        for compiled in function.overloads.values()
        for block in getattr(compiled.type_annotation, "blocks", {}).values()
        for assignment in block.find_insts(ir.Assign)
    )
