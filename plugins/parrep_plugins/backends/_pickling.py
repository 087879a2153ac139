"""Cloudpickle for the two ends of one run."""

from __future__ import annotations

import inspect
import io
import marshal
import pickle
import reprlib
import types
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, ClassVar

import cloudpickle

from parrep_plugins.backends._variables import variables_of

# Protocol 5 would keep a read-only array read-only.
_PROTOCOL = 4
_MOST_SEARCHED = 100_000


class UnpicklableError(Exception):
    """Its message names the object that cannot be pickled, and what holds it."""


class Codec:
    """Pickles messages, and defines each class that travels by value only once at each end.

    Plain cloudpickle rebuilds a class from `__main__` with every message. That is slow, and when
    the class comes home its methods are overwritten by copies, cut off from the user's globals.
    """

    _variables_set_by: ClassVar[object] = None

    def __init__(self) -> None:
        self._classes: dict[str, type] = {}
        self._references: dict[type, tuple[str, bytes]] = {}
        self._assignments: list[Callable[[], None]] = []

    def dump_model(self, model: object) -> bytes:
        """The first message, which also names the classes that the two ends then share."""
        file = io.BytesIO()
        pickler = _Pickler(file, None)
        pickler.dump_or_explain(model)
        classes = {uuid.uuid4().hex: cls for cls in pickler.by_value}
        pickler.dump(classes)  # The pickler's memo makes these references into the model.
        self._share(classes)
        variables = variables_of(pickler.definitions, _dump_variable)
        return pickle.dumps(variables, _PROTOCOL) + file.getvalue()

    def load_model(self, data: bytes) -> Any:
        file = io.BytesIO(data)
        for variable in pickle.load(file):
            self._assignments.append(variable.bind(_dump_variable))
        self.set_variables()
        unpickler = pickle.Unpickler(file)
        model = unpickler.load()
        self._share(unpickler.load())
        return model

    def set_variables(self) -> None:
        """Set modules' variables as the main process has them. Another run may have set its own."""
        if Codec._variables_set_by is not self._assignments:
            for assign in self._assignments:
                assign()
            Codec._variables_set_by = self._assignments

    def dumps(self, value: object) -> bytes:
        file = io.BytesIO()
        _Pickler(file, self).dump_or_explain(value)
        return file.getvalue()

    def loads(self, data: bytes) -> Any:
        unpickler = _Unpickler(io.BytesIO(data))
        unpickler.codec = self
        return unpickler.load()

    def _share(self, classes: dict[str, type]) -> None:
        self._classes.update(classes)
        self._references.update({cls: (token, b"") for token, cls in classes.items()})

    def reference(self, cls: type) -> tuple[str, bytes]:
        """A token, and the definition for an end that may not know the token yet."""
        if cls not in self._references:
            token = uuid.uuid4().hex
            self._classes[token] = cls
            self._references[cls] = token, cloudpickle.dumps(cls, _PROTOCOL)
        return self._references[cls]

    def knows(self, cls: type) -> bool:
        return cls in self._references

    def resolve(self, token: str, definition: bytes) -> type:
        if token not in self._classes:
            cls = self._classes[token] = pickle.loads(definition)
            self._references.setdefault(cls, (token, definition))
        return self._classes[token]


def _dump_variable(value: object) -> tuple[bytes, list[Any]]:
    file = io.BytesIO()
    pickler = _Pickler(file, None)
    pickler.dump(value)
    return file.getvalue(), pickler.definitions


def _shared_class(token: str, definition: bytes) -> type:
    """Stands in a pickle for `Codec.resolve` of the codec that loads it."""
    raise pickle.UnpicklingError("only a Codec can load this message")


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, codec: Codec | None) -> None:
        super().__init__(file, protocol=_PROTOCOL)
        self.codec = codec
        self.by_value: list[type] = []
        self.definitions: list[Any] = []
        self.latest: object = None

    def reducer_override(self, value: object) -> Any:
        self.latest = value
        if isinstance(value, type | types.FunctionType | types.ModuleType):
            self.definitions.append(value)
        if isinstance(value, types.CodeType):
            # cloudpickle drops the file name, and a worker's traceback would show no source.
            return marshal.loads, (marshal.dumps(value),)
        if not isinstance(value, type):
            return super().reducer_override(value)
        if self.codec is None or not self.codec.knows(value):
            reduced = super().reducer_override(value)
            if reduced is NotImplemented:
                return reduced
            if self.codec is None:
                self.by_value.append(value)
                return reduced
        return _shared_class, self.codec.reference(value)

    def dump_or_explain(self, value: object) -> None:
        try:
            self.dump(value)
        except Exception as error:
            holder = _holder(value, self.latest)
            raise UnpicklableError(
                f"{type(self.latest).__qualname__} object {reprlib.repr(self.latest)}"
                f"{f' in {holder}' if holder else ''} ({type(error).__name__}: {error})"
            ) from error


class _Unpickler(pickle.Unpickler):
    codec: Codec

    def find_class(self, module: str, name: str) -> Any:
        if module == __name__ and name == _shared_class.__name__:
            return self.codec.resolve
        return super().find_class(module, name)


def _holder(root: object, target: object) -> str:
    """The attribute or variable nearest to `target` on the way from `root`, or ''."""
    queue = deque([("", root)])
    seen = {id(root): root}
    while queue and len(seen) < _MOST_SEARCHED:
        name, value = queue.popleft()
        if value is target:
            return name
        with suppress(Exception):  # An odd object must not hide the error being explained.
            for part_name, part in _parts(value):
                if id(part) not in seen:
                    seen[id(part)] = part
                    queue.append((part_name or name, part))
    return ""


def _parts(value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        yield from (("", part) for part in value.values())
    elif isinstance(value, list | tuple | set | frozenset):
        yield from (("", part) for part in value)
    elif isinstance(value, types.MethodType):
        yield from (("", value.__self__), ("", value.__func__))
    elif isinstance(value, types.FunctionType):
        found = inspect.getclosurevars(value)
        for name, part in {**found.globals, **found.nonlocals}.items():
            yield f"the variable {name!r} of {value.__qualname__}", part
    elif not isinstance(value, types.ModuleType):
        owner = value if isinstance(value, type) else type(value)
        slots = [name for cls in type(value).__mro__ for name in getattr(cls, "__slots__", ())]
        for name in (*getattr(value, "__dict__", ()), *slots):
            yield f"{owner.__qualname__}.{name}", getattr(value, name, None)
        yield "", owner
