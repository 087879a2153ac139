"""Access to the component that another is made from."""

from __future__ import annotations

from typing import Any

from parrep_framework import InputError
from parrep_framework.lanes import NoLanes


def require(name: str, part: object, method: str) -> None:
    if isinstance(part, type) or not callable(getattr(part, method, None)):
        raise InputError(f"{name} must be an instance with a {method} method, got {part!r}.")


def lane_form(part: object, method: str, x: object) -> Any:
    if not hasattr(part, method):
        raise NoLanes(f"{type(part).__name__} has no {method} method")
    return getattr(part, method)(x)
