"""What the interpreter holds in place of values that are not known until the chain runs.

All else is known, and stands for itself. Tuples may hold both sorts.
"""

from __future__ import annotations

import enum
import types
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from parrep_framework._compiler.code import Kind, Op, builder, constant
from parrep_framework._compiler.errors import Unsupported

Types = frozenset[type]


class Symbolic:
    """The base of all that stands in for a value."""


class FixedInt(int):
    """Written in the source, so that it may be part of the code. Other numbers become data."""


class FixedFloat(float):
    pass


@attrs.frozen(eq=False)
class Scalar(Symbolic):
    op: Op
    types: Types
    """Those that it may have in Python. They matter: NumPy's True + True is True."""


@attrs.frozen(eq=False)
class Either(Symbolic):
    """Values of different sorts, such as "left" and None, each with the lanes that have it."""

    options: tuple[tuple[Op, Any], ...]


@attrs.define(eq=False)
class Ref(Symbolic):
    """A list, dict, cell or instance that the step may change. The path has its content."""

    cls: type
    copied: bool = False
    """A loop has copied it, so a change would no longer reach all its names."""


class Fields(NamedTuple):
    """The content of a dict or of an instance."""

    names: Any
    entries: tuple[Any, ...]

    @classmethod
    def of(cls, mapping: Mapping[Any, Any]) -> Fields:
        return cls(Names(tuple(mapping)), tuple(mapping.values()))

    def as_dict(self) -> dict[Any, Any]:
        return dict(zip(self.names.keys, self.entries, strict=True))


@attrs.frozen
class Names:
    keys: tuple[Any, ...]


@attrs.frozen(eq=False)
class Indexed(Symbolic):
    """What a loop can go through."""

    length: Any
    item: Callable[[Any], Any]
    known: range | None = None


@attrs.define(eq=False)
class Stepped(Symbolic):
    """An iterator such as `zip` gives, which is spent once a loop has gone through it."""

    over: Indexed
    used: bool = False


@attrs.frozen(eq=False)
class Closure(Symbolic):
    code: types.CodeType
    scope: dict[str, Any]
    cells: tuple[Any, ...] = ()
    defaults: tuple[Any, ...] = ()
    keyword_defaults: Mapping[str, Any] = attrs.Factory(dict)


@attrs.frozen(eq=False)
class Partial(Symbolic):
    """A method with its instance."""

    function: Any
    first: Any


@attrs.frozen(eq=False)
class Handler(Symbolic):
    """A function of the compiler's own, which takes symbolic arguments."""

    function: Callable[..., Any]


@attrs.define(eq=False)
class Generator(Symbolic):
    """It runs when something consumes it, and calls back with each item."""

    run: Callable[[Callable[[Any], Any]], object]
    used: bool = False


class Marker(enum.Enum):
    UNBOUND = enum.auto()
    NULL = enum.auto()
    """What CPython puts on the stack beside a function that is no method."""


_KNOWN_NUMBERS = (int, float, np.integer, np.floating, np.bool_)
_PLAIN: dict[type, type] = {FixedInt: int, FixedFloat: float}


def is_number(value: Any) -> bool:
    known = isinstance(value, _KNOWN_NUMBERS) and not isinstance(value, enum.Enum)
    return known or isinstance(value, Scalar)


def is_known(value: Any) -> bool:
    if isinstance(value, slice):
        value = value.start, value.stop, value.step
    if isinstance(value, tuple):
        return all(map(is_known, value))
    return not isinstance(value, Symbolic)


def is_fixed(value: Any) -> bool:
    return type(value) in _PLAIN


def fixed(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(fixed, value))
    return {int: FixedInt, float: FixedFloat}.get(type(value), lambda same: same)(value)


def plain(value: Any) -> Any:
    return _PLAIN[type(value)](value) if is_fixed(value) else value


def like(row: tuple[Any, ...] | type, items: Iterable[Any]) -> Any:
    """A tuple of the same class."""
    return tuple.__new__(row if isinstance(row, type) else type(row), items)


def types_of(number: Any) -> Types:
    if isinstance(number, Scalar):
        return number.types
    return frozenset([int if isinstance(number, enum.Enum) else type(plain(number))])


def kind_of(possible: Iterable[type]) -> Kind:
    """The kind that holds all these types."""
    kinds = {np.dtype(one).kind for one in possible}
    if not kinds <= set("biuf"):
        raise Unsupported("uses a number that is not real", "Use real numbers")
    return "f" if "f" in kinds else "b" if kinds == {"b"} else "i"


def scalar(op: Op, *possible: type) -> Scalar:
    return Scalar(op, frozenset(possible or [{"b": bool, "i": int, "f": float}[op.kind]]))


def lower(number: Any, kind: Kind) -> Op:
    if isinstance(number, Scalar):
        return number.op.to(kind)
    if kind == "i" and not -(2**63) <= number < 2**63:
        raise Unsupported("uses an integer of more than 64 bits", "Use floats or smaller integers")
    is_literal = is_fixed(number) or isinstance(number, bool | np.bool_)
    return constant(number, kind) if is_literal else builder().datum(number, kind)
