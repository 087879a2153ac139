"""The compiled forms of library functions and methods. The modules of `library` fill it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

FUNCTIONS: dict[Any, Callable[..., Any]] = {}
METHODS: dict[tuple[type, str], Callable[..., Any]] = {}
PROPERTIES: dict[tuple[type, str], Callable[..., Any]] = {}
"""`np.ndarray` stands for numbers too."""
ALWAYS: set[Any] = set()
"""Functions whose compiled form serves for known arguments too. Python evaluates the others."""


def implements(
    *functions: Any, method: str | None = None, of: type | None = None, always: bool = False
) -> Callable[[Function], Function]:
    def register(handler: Function) -> Function:
        FUNCTIONS.update(dict.fromkeys(functions, handler))
        if always:
            ALWAYS.update(functions)
        if method is not None:
            assert of is not None
            METHODS[of, method] = handler
        return handler

    return register
