"""Attributes of instances, arrays and containers."""

from __future__ import annotations

import dataclasses
import functools
import types
from typing import Any

import attrs
import numpy as np

from parrep_framework._compiler import containers
from parrep_framework._compiler.arrays import Array
from parrep_framework._compiler.containers import content, name_of
from parrep_framework._compiler.errors import Raises, Unsupported, side_effect
from parrep_framework._compiler.indexing import Selection
from parrep_framework._compiler.known import (
    class_attribute,
    concrete,
    evaluate,
    is_users,
    user_method,
)
from parrep_framework._compiler.merging import over_options
from parrep_framework._compiler.registry import METHODS, PROPERTIES
from parrep_framework._compiler.spelling import Text
from parrep_framework._compiler.stream import Stream
from parrep_framework._compiler.trace import trace
from parrep_framework._compiler.values import (
    Fields,
    Handler,
    Partial,
    Ref,
    Scalar,
    Symbolic,
    fixed,
    is_known,
)


@attrs.frozen(eq=False)
class Super(Symbolic):
    after: type
    instance: Any


@over_options
def formatted(value: Any, layout: Any, conversion: int) -> Any:
    if not is_known((value, layout)):
        is_whole = isinstance(value, Scalar) and value.types <= {int, np.int64}
        return Text((value,) if is_whole and layout in ("", "d") and conversion < 2 else None)
    return evaluate(
        format, (lambda same: same, str, repr, ascii)[conversion](concrete(value)), layout
    )


@over_options
def joined(*parts: Any) -> Any:
    if is_known(parts):
        return "".join(parts)
    inner: list[Any] = [part.parts if isinstance(part, Text) else (part,) for part in parts]
    return Text(None if None in inner else sum(inner, ()))


def class_of(value: Any) -> type:
    return value.cls if isinstance(value, Ref) else type(value)


@over_options
def attribute(owner: Any, name: str) -> Any:
    if isinstance(owner, Super):
        found = class_attribute(class_of(owner.instance), name, owner.after)
        if found is None:
            raise Unsupported(f"uses super().{name}")
        return _from_class(found, owner.instance)
    if isinstance(owner, Array | Scalar | Selection):
        for key in (type(owner), name), (np.ndarray, name):
            if key in PROPERTIES:
                return PROPERTIES[key](owner)
        return _method(np.ndarray, owner, name)
    if isinstance(owner, Ref):
        return _of_instance(owner, name)
    if isinstance(owner, Symbolic):
        raise Unsupported(f"uses the attribute {name} of a function, an iterator or a string")
    found = class_attribute(type(owner), name)
    if isinstance(owner, Stream) and found is None:
        raise Unsupported(
            f"uses rng.{name}, which has no compiled form", "Build it from other draws"
        )
    if isinstance(found, property) and is_users(found.fget):
        return trace().call(found.fget, owner)
    if (getter := user_method(found, "__get__")) is not None and (
        user_method(found, "__set__") or name not in getattr(owner, "__dict__", ())
    ):
        return trace().call(getter, owner, type(owner))
    for cls in tuple, list, dict, np.ndarray, np.ufunc:
        if isinstance(owner, cls) and (cls, name) in METHODS and not is_users(found):
            return _method(cls, owner, name)
    try:
        value = getattr(owner, name)
    except AttributeError as error:
        raise Raises(f"raises AttributeError: {error}") from None
    return fixed(value) if isinstance(owner, np.ndarray) else value


def _method(cls: type, owner: Any, name: str) -> Any:
    if (cls, name) not in METHODS:
        raise Unsupported(f"uses {name} of a {name_of(owner)}, which has no compiled form")
    if is_known(owner) and cls is np.ndarray:
        return getattr(owner, name)
    return Partial(Handler(METHODS[cls, name]), owner)


def _of_instance(owner: Ref, name: str) -> Any:
    if owner.cls in (list, dict):
        return _method(owner.cls, owner, name)
    found, fields = class_attribute(owner.cls, name), content(owner).as_dict()
    if name in fields and not isinstance(found, property):
        return fields[name]
    if name == "__class__":
        return owner.cls
    if not hasattr(owner.cls, name) or isinstance(found, types.MemberDescriptorType):
        if hasattr(owner.cls, "__getattr__") or name == "__dict__":
            raise Unsupported(f"uses {name} of a {name_of(owner)}")
        raise Raises(f"raises AttributeError: a {name_of(owner)} has no {name}")
    return _from_class(found, owner)


def _from_class(found: Any, instance: Any) -> Any:
    if isinstance(found, property):
        return trace().call(found.fget, instance)
    if isinstance(found, staticmethod):
        return found.__func__
    if isinstance(found, classmethod):
        return Partial(found.__func__, class_of(instance))
    if isinstance(found, functools.cached_property):
        raise Unsupported("uses a cached property of a position", "Make it a plain property")
    return Partial(found, instance) if callable(found) and hasattr(found, "__get__") else found


@over_options
def set_attribute(owner: Any, name: str, value: Any) -> None:
    if not isinstance(owner, Ref):
        raise side_effect(f"sets the attribute {name} of a {name_of(owner)} that outlives the step")
    found = class_attribute(owner.cls, name)
    if isinstance(found, property):
        trace().call(found.fset, owner, value)
    elif class_attribute(owner.cls, "__setattr__") in _PLAIN_SETTERS:
        set_field(owner, name, value)
    else:
        raise Unsupported(
            f"sets {name} of a {name_of(owner)}, which is frozen or checks its fields"
        )


_PLAIN_SETTERS = object.__setattr__, types.SimpleNamespace.__setattr__


def set_field(owner: Any, name: str, value: Any) -> None:
    if not isinstance(owner, Ref):
        raise side_effect(f"sets the attribute {name} of a {name_of(owner)} that outlives the step")
    containers.change(owner, fields_from(content(owner).as_dict() | {name: value}))


def fields_from(values: dict[str, Any]) -> Fields:
    """Sorted, so that the order in which they were set does not matter."""
    return Fields.of(dict(sorted(values.items())))


def fields_of(instance: Any) -> dict[str, Any] | None:
    """All that a known instance holds, or None if it is not made of fields alone."""
    cls = type(instance)
    if attrs.has(cls):
        return {field.name: getattr(instance, field.name) for field in attrs.fields(cls)}
    if not is_record(cls):
        return None
    slots = [name for base in cls.__mro__ for name in vars(base).get("__slots__", ())]
    named = {name: getattr(instance, name) for name in slots if not name.startswith("__")}
    return named | getattr(instance, "__dict__", {})


def is_record(cls: Any) -> bool:
    """Whether its instances are nothing but their attributes."""
    if cls is types.SimpleNamespace:
        return True
    has_own_code = dataclasses.is_dataclass(cls) or is_users(cls.__init__)
    return has_own_code and cls.__new__ is object.__new__
