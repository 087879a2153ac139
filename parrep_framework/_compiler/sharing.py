"""Refuses a step that changes in place what its position may share with something else.

Compiled code keeps each part of a position apart. In Python, two parts that are one object stay so
from step to step, and a change to one reaches the other.
"""

from __future__ import annotations

import enum
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from parrep_framework._compiler import objects
from parrep_framework._compiler.arrays import Buffer, Picked, Shared, View
from parrep_framework._compiler.errors import Unsupported
from parrep_framework._compiler.trace import cells, trace
from parrep_framework._compiler.values import Either, Names, Ref, Symbolic, is_number


class _Part(NamedTuple):
    """Something in a position that can be changed in place."""

    thing: Any
    choices: dict[Any, Any]
    """The side of each condition, and the option of each `Either`, on which it is there."""
    places: frozenset[int] | None = None
    """Those of a buffer that a view covers, if they are known."""


def owners(position: Any) -> set[Any]:
    """Its buffers and its `Ref`s."""
    return {part.thing for part in _parts(position, {}) if isinstance(part.thing, Buffer | Ref)}


def refuse_shared_parts(before: set[Any], after: Any, start: Any) -> None:
    """`before` holds the `owners` of the position that the step was given."""
    changed = {thing for thing, is_write in trace().touched if is_write}
    changed.update(*(thing.twins for thing in changed if isinstance(thing, Buffer)))
    if not changed & before:
        return
    returned = list(_parts(after, {}))
    if any(_outlives_the_step(part.thing) for part in returned):
        raise Unsupported(
            "returns a part of the model, and changes its position in place", "Return a copy"
        )
    for parts in returned, _parts(start, {}):
        if any(itertools.starmap(_overlap, itertools.combinations(parts, 2))):
            raise Unsupported(
                "changes in place a position that may hold one object twice", "Copy one of them"
            )


def _parts(value: Any, choices: dict[Any, Any]) -> Iterator[_Part]:
    inner: Any = ()
    if isinstance(value, Either):
        for at, (_, option) in enumerate(value.options):
            yield from _parts(option, choices | {value: at})
    elif isinstance(value, Picked):
        yield from _parts(value.if_true, choices | {value.condition: True})
        yield from _parts(value.if_false, choices | {value.condition: False})
    elif isinstance(value, View) and isinstance(value.store, Shared):
        yield _Part(value.store.source, choices)
    elif isinstance(value, View):
        places: Any = map(value.place, np.ndindex(value.shape))
        yield _Part(value.store, choices, frozenset(places) if type(value.offset) is int else None)
    elif isinstance(value, tuple):
        inner = value
    elif isinstance(value, Ref):
        yield _Part(value, choices)
        inner = [cells()[value]]
    elif isinstance(value, np.ndarray | list | dict):
        yield _Part(value, choices)
        inner = value.values() if type(value) is dict else value if type(value) is list else ()
    elif not is_number(value) and not isinstance(value, Symbolic | Names | enum.Enum):
        fields = objects.fields_of(value)
        if fields is not None:
            yield _Part(value, choices)
            inner = fields.values()
    for item in inner:
        yield from _parts(item, choices)


def _outlives_the_step(thing: Any) -> bool:
    if isinstance(thing, np.ndarray):
        return not any(np.may_share_memory(thing, made) for made, _ in trace().made_at.values())
    return not isinstance(thing, Buffer | Ref)


def _overlap(one: _Part, other: _Part) -> bool:
    if any(other.choices.get(key, side) != side for key, side in one.choices.items()):
        return False
    a, b = one.thing, other.thing
    if a is b:
        return one.places is None or other.places is None or bool(one.places & other.places)
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return bool(np.shares_memory(a, b))
    if isinstance(a, Ref) and isinstance(b, Ref):
        return a.copied and b.copied and a.cls is b.cls
    return isinstance(a, Buffer) and isinstance(b, Buffer) and b in a.twins
