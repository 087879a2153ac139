"""What a user's model holds outside its positions, kept so that it can be put back."""

from __future__ import annotations

import collections
import contextlib
import copy
import functools
import numbers
import operator
import types
from collections.abc import Callable, Iterable, Iterator, Set
from typing import Any

import attrs
import numpy as np

from parrep_framework._contents import PLAIN, is_foreign_array
from parrep_framework._engine.reachable import Reach, parts_of, reach_of
from parrep_framework._fingerprint import from_library, names_in

_UNSET = object()
_CONTAINERS = dict, list, set, bytearray, collections.deque
_DATA = (*_CONTAINERS, tuple, str, numbers.Number, np.ndarray, np.generic, type(None))
_MOST_ENTRIES = 2**22


@attrs.frozen(eq=False)
class _Binding:
    """An attribute, a global or a variable of a closure."""

    name: str
    value: Any
    read: Callable[[], Any]
    write: Callable[[Any], object]

    @property
    def has_changed(self) -> bool:
        return not _is_same(self.value, self.read())

    def as_it_is(self) -> _Binding:
        return attrs.evolve(self, value=self.read())

    def restore(self) -> None:
        self.write(self.value)


@attrs.frozen(eq=False)
class _Content:
    """Of a container or an array, which can change in place."""

    name: str
    holder: Any
    content: Any

    def read(self) -> Any:
        return self.holder

    @property
    def has_changed(self) -> bool:
        if isinstance(self.holder, np.ndarray):
            return bool(np.asarray(self.holder).tobytes() != self.content.tobytes())
        old, new = self.content, _content_of(self.holder)
        if len(old) != len(new):
            return True
        return not (all(map(operator.is_, old, new)) or all(map(_is_same, old, new)))

    def as_it_is(self) -> _Content:
        return attrs.evolve(self, content=_content_of(self.holder))

    def restore(self) -> None:
        holder, content = self.holder, self.content
        if isinstance(holder, np.ndarray):
            np.asarray(holder)[...] = content
            return
        holder.clear()
        if isinstance(holder, dict):
            half = len(content) // 2
            holder.update(dict(zip(content[:half], content[half:], strict=True)))
        else:
            (holder.update if isinstance(holder, set) else holder.extend)(content)


class Variables:
    """As they are when this is made."""

    def __init__(self, components: Iterable[object]) -> None:
        reach = reach_of(components)
        bindings = list(_bindings(reach))
        roots = [(binding.name, binding.value) for binding in bindings]
        callables: list[Any] = [one for one in reach.users if isinstance(one, types.FunctionType)]
        callables += [value for _, value in reach.values if isinstance(value, functools.partial)]
        roots += [("an argument", part) for one in callables for part in parts_of(one)]
        self._all: list[_Binding | _Content] = [*bindings, *_contents(roots)]

    def changed(self, kinds: type | tuple[type, ...] = object) -> list[str]:
        changed = (one for one in self._all if one.has_changed)
        return sorted({one.name for one in changed if isinstance(one.read(), kinds)})

    def as_they_are(self) -> Variables:
        later = copy.copy(self)
        later._all = [one.as_it_is() if one.has_changed else one for one in self._all]
        return later

    @property
    def are_too_large(self) -> bool:
        """By now, as a record that grows may be."""
        contents = (one.holder for one in self._all if isinstance(one, _Content))
        return sum(map(_size, contents)) > _MOST_ENTRIES

    def restore(self) -> None:
        for one in self._all:
            if one.has_changed:
                one.restore()

    @contextlib.contextmanager
    def restored(self) -> Iterator[None]:
        """For a while. An object that was made meanwhile stays, such as a connection."""
        with contextlib.ExitStack() as stack:
            for one in self._all:
                if one.has_changed and (isinstance(one, _Content) or _is_data(one.read())):
                    stack.callback(one.as_it_is().restore)
                    one.restore()
            yield


def _bindings(reach: Reach) -> Iterator[_Binding]:
    for owner in reach.users:
        if not isinstance(owner, types.FunctionType):
            yield from _attributes(owner, reach.names)
            continue
        scope, code = owner.__globals__, owner.__code__
        for name in names_in(code, "LOAD_GLOBAL", "STORE_GLOBAL"):
            yield _entry(name, scope, name)
        for name, cell in zip(code.co_freevars, owner.__closure__ or (), strict=True):
            yield from _settable(name, cell, "cell_contents")


def _attributes(owner: Any, names: Set[str]) -> Iterator[_Binding]:
    kinds = owner.__mro__ if isinstance(owner, type) else type(owner).__mro__
    prefix = getattr(owner, "__name__", "") if isinstance(owner, types.ModuleType) else ""
    prefix = prefix or kinds[0].__name__
    defaults = set()
    for kind in kinds:
        for name in () if from_library(kind) else names & vars(kind).keys():
            if _is_data(member := vars(kind)[name]):
                defaults.add(name)
                yield from _settable(f"{prefix}.{name}", kind, name)
            elif isinstance(member, types.MemberDescriptorType) and not isinstance(owner, type):
                yield from _settable(f"{prefix}.{name}", owner, name)
    with contextlib.suppress(AttributeError):
        if isinstance(own := object.__getattribute__(owner, "__dict__"), dict):
            for name in names & own.keys() | defaults:
                yield _entry(f"{prefix}.{name}", own, name)


def _entry(name: str, scope: dict[str, Any], key: str) -> _Binding:
    def write(value: Any) -> object:
        return scope.pop(key, None) if value is _UNSET else scope.update({key: value})

    return _Binding(name, scope.get(key, _UNSET), lambda: scope.get(key, _UNSET), write)


def _settable(name: str, owner: Any, key: str) -> Iterator[_Binding]:
    def read() -> Any:
        with contextlib.suppress(AttributeError, ValueError):  # not assigned yet
            return vars(owner).get(key, _UNSET) if is_class else object.__getattribute__(owner, key)
        return _UNSET

    is_class = isinstance(owner, type)
    if (value := read()) is not _UNSET:
        write = functools.partial(setattr if is_class else object.__setattr__, owner, key)
        yield _Binding(name, value, read, write)


def _contents(pending: list[tuple[str, Any]]) -> Iterator[_Content]:
    seen, room = set(), _MOST_ENTRIES
    for name, value in pending:
        if id(value) in seen or not isinstance(value, (*_DATA, types.SimpleNamespace)):
            continue
        seen.add(id(value))
        pending += [(name, part) for part in parts_of(value)]
        if isinstance(value, (np.ndarray, *_CONTAINERS)) and _size(value) <= room:
            room -= _size(value)
            yield _Content(name, value, _content_of(value))


def _size(holder: Any) -> int:
    return holder.size if isinstance(holder, np.ndarray) else len(holder)


def _is_data(value: Any) -> bool:
    return isinstance(value, _DATA) or is_foreign_array(value)


def _content_of(holder: Any) -> Any:
    """A dict's is its keys, then its values. A subclass's own `copy` may not work."""
    if isinstance(holder, np.ndarray):
        return np.array(holder)
    return [*dict.keys(holder), *dict.values(holder)] if isinstance(holder, dict) else [*holder]


def _is_same(old: Any, new: Any) -> bool:
    return old is new or (type(old) in PLAIN and type(new) is type(old) and bool(old == new))
