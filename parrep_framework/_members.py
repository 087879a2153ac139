"""Whether an optional member of a component still describes it."""

from __future__ import annotations

import inspect
from typing import Any

_WRITTEN_FOR = {
    "lane_step": ("step",),
    "matrix_form": ("step",),
    "lane_value": ("state_of", "states_of", "__call__"),
    "states_of": ("state_of",),
    "bounds": ("state_of", "states_of"),
}


def own_member(component: object, name: str) -> Any:
    """An optional member, such as `lane_step` or `matrix_form`, or None if it is not there.

    It is None too if a subclass inherits it but has its own `step` or `state_of`: the member then
    describes the parent.
    """
    member = getattr(component, name, None)
    owner = next((cls for cls in type(component).__mro__ if name in vars(cls)), None)
    if owner is None or name in getattr(component, "__dict__", ()):
        return member
    for method in _WRITTEN_FOR.get(name, ()):
        then = next((vars(cls)[method] for cls in owner.__mro__ if method in vars(cls)), None)
        if then is not None and inspect.getattr_static(component, method) is not then:
            return None
    return member
