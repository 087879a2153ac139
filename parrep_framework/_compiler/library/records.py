"""Methods of lists, dicts and tuples, and functions that copy or inspect objects."""

from __future__ import annotations

import copy
import dataclasses
import typing
from typing import Any

import attrs
import numpy as np

from parrep_framework._compiler import arrays, containers, objects
from parrep_framework._compiler.arrays import Array
from parrep_framework._compiler.containers import change, content, items, mapping
from parrep_framework._compiler.errors import Raises, Unsupported, side_effect
from parrep_framework._compiler.known import concrete, evaluate, user_method
from parrep_framework._compiler.library.iteration import sorted_list
from parrep_framework._compiler.merging import over_options
from parrep_framework._compiler.registry import METHODS, implements
from parrep_framework._compiler.stream import Stream
from parrep_framework._compiler.trace import trace
from parrep_framework._compiler.values import (
    Partial,
    Ref,
    Symbolic,
    is_number,
    like,
    types_of,
)


def _own(box: Any) -> Ref:
    if not isinstance(box, Ref):
        raise side_effect(f"changes a {type(box).__name__} that outlives the step")
    return box


def _count(entries: Any, value: Any) -> int:
    return sum(1 for entry in entries if entry == value)


def _index(entries: Any, value: Any) -> int:
    for at, entry in enumerate(entries):
        if entry == value:
            return at
    raise ValueError


for _cls in list, tuple:
    METHODS[_cls, "count"] = lambda entries, value: trace().call(_count, entries, value)
    METHODS[_cls, "index"] = lambda entries, value: trace().call(_index, entries, value)
METHODS[list, "append"] = lambda box, value: containers.extend(box, (value,))
METHODS[list, "extend"] = containers.extend
METHODS[list, "reverse"] = lambda box: change(_own(box), content(box)[::-1])
METHODS[list, "sort"] = lambda box, **how: change(_own(box), items(sorted_list(box, **how)))
METHODS[dict, "keys"] = lambda box: tuple(mapping(box))
METHODS[dict, "values"] = lambda box: tuple(mapping(box).values())
METHODS[dict, "items"] = lambda box: tuple(mapping(box).items())
METHODS[dict, "get"] = lambda box, key, default=None: containers.look_up(mapping(box), key, default)


@implements(method="pop", of=list)
def _pop(box: Any, index: Any = -1) -> Any:
    entries, value = list(content(_own(box))), containers.get_item(box, containers.key_of(index))
    del entries[index]
    change(box, tuple(entries))
    return value


@implements(dict, always=True)
def _dict(source: Any = (), /, **keywords: Any) -> Any:
    is_mapping = containers.is_a(source, dict)
    pairs = mapping(source).items() if is_mapping else map(items, items(source))
    return containers.new_dict([*pairs, *keywords.items()])


@implements(method="_replace", of=tuple)
def _replace_in_tuple(row: Any, /, **changes: Any) -> Any:
    if not set(changes) <= set(row._fields):
        raise Raises("raises ValueError: it replaces a field that is not there")
    return like(row, map(changes.get, row._fields, row))


@implements(dataclasses.replace, attrs.evolve, always=True)
def _replace(instance: Any, /, **changes: Any) -> Any:
    cls = objects.class_of(instance)
    fields: Any = attrs.fields(cls) if attrs.has(cls) else dataclasses.fields(cls)
    kept = {
        getattr(field, "alias", field.name): objects.attribute(instance, field.name)
        for field in fields
        if field.init
    }
    return trace().call(cls, **kept | changes)


@implements(object.__setattr__, always=True)
def _set_field(instance: Any, name: str, value: Any) -> None:
    objects.set_field(instance, name, value)


@implements(object.__init__, always=True)
def _initialise(instance: Any) -> None:
    return None


@implements(object.__setattr__.__get__, always=True)
def _setter_of(instance: Any) -> Any:
    """How attrs fills a frozen instance."""
    return Partial(object.__setattr__, instance)


def _copied(value: Any, inner: Any) -> Any:
    if isinstance(value, np.ndarray):
        return evaluate(np.copy, value)
    if isinstance(value, Array):
        return arrays.copy(value)
    if isinstance(value, tuple):
        return like(value, map(inner, value))
    if any(user_method(value, name) for name in ("__copy__", "__deepcopy__", "__reduce__")):
        raise Unsupported(f"copies a {containers.name_of(value)}, which has its own way of that")
    if containers.is_a(value, list):
        return containers.new_list(map(inner, items(value)))
    if containers.is_a(value, dict):
        return containers.new_dict((key, inner(entry)) for key, entry in mapping(value).items())
    if isinstance(value, Ref):
        fields = content(value).as_dict()
    elif isinstance(value, Symbolic) or (fields := objects.fields_of(value)) is None:
        return value
    copied = {name: inner(entry) for name, entry in fields.items()}
    return containers.new(objects.class_of(value), objects.fields_from(copied))


@implements(copy.copy, always=True)
def _copy(value: Any) -> Any:
    return _copied(value, lambda same: same)


METHODS[list, "copy"] = METHODS[dict, "copy"] = _copy


@implements(copy.deepcopy, always=True)
@over_options
def _deep_copy(value: Any) -> Any:
    return _copied(value, _deep_copy)


def _classes(value: Any) -> frozenset[type]:
    if is_number(value):
        return types_of(value)
    if isinstance(value, Array | Stream):
        return frozenset([np.ndarray if isinstance(value, Array) else np.random.Generator])
    if isinstance(value, Symbolic) and not isinstance(value, Ref):
        raise Unsupported("asks for the type of a function or an iterator")
    return frozenset([objects.class_of(value)])


def _one_answer(answers: set[Any]) -> Any:
    if len(answers) > 1:
        raise Unsupported("asks for the type of a number that has several", "Convert it first")
    return answers.pop()


@implements(isinstance, always=True)
def _isinstance(value: Any, classes: Any) -> Any:
    return _one_answer({issubclass(cls, concrete(classes)) for cls in _classes(value)})


@implements(type, always=True)
def _type(value: Any) -> Any:
    return _one_answer(set(_classes(value)))


@implements(np.isscalar)
def _is_scalar(value: Any) -> bool:
    return is_number(value)


@implements(typing.cast, always=True)
def _cast(_: Any, value: Any) -> Any:
    return value


@implements(getattr, always=True)
def _getattr(owner: Any, name: str, *default: Any) -> Any:
    return objects.attribute(owner, name) if not default or _hasattr(owner, name) else default[0]


@implements(hasattr, always=True)
def _hasattr(owner: Any, name: str) -> Any:
    if not isinstance(owner, Symbolic):
        return hasattr(type(owner), name) or hasattr(owner, name)
    if (
        isinstance(owner, Ref)
        and owner.cls not in (list, dict)
        and name in content(owner).as_dict()
    ):
        return True
    return _one_answer({hasattr(cls, name) for cls in _classes(owner)})


implements(setattr, always=True)(objects.set_attribute)


@implements(str)
def _str(value: Any) -> Any:
    return objects.formatted(value, "", 1)
