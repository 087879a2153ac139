"""Access to the component that another is made from."""

from __future__ import annotations

from typing import Any

from parrep_framework import InputError
from parrep_framework.lanes import NoLanes, own_member


def require(name: str, part: object, method: str) -> None:
    if isinstance(part, type) or not callable(getattr(part, method, None)):
        raise InputError(f"{name} must be an instance with a {method} method, got {part!r}.")


def lane_form(part: object, method: str, x: object) -> Any:
    if (member := own_member(part, method)) is None:
        raise NoLanes(f"{type(part).__name__} has no {method} method of its own")
    return member(x)
