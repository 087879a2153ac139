"""Keeps a model's `@njit` functions, as Python calls them, in step with their globals."""

from __future__ import annotations

import sys
import weakref
from typing import Any

from parrep_framework._engine.reachable import reach_of
from parrep_framework._fingerprint import model_fingerprint

_LAST_SEEN: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


def refresh_jitted(*components: object) -> None:
    """Recompile those whose globals have changed since an earlier run. numba would not notice."""
    if "numba" in sys.modules:
        for function in _jitted_among(components):
            _refresh(function)


def _jitted_among(components: tuple[object, ...]) -> list[Any]:
    values = reach_of(components).values
    return [value for _, value in values if type(value).__name__ == "CPUDispatcher"]


def _refresh(function: Any) -> None:
    current = model_fingerprint(function, lambda other: type(other).__name__)
    last, _LAST_SEEN[function] = _LAST_SEEN.get(function, current), current
    if last != current:
        for callee in _jitted_among((function,)):
            _refresh(callee)  # first, since its code is linked into its caller's
        function.recompile()
