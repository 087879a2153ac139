"""The form of a value: its structure, with a slot for each number or array in it.

Positions, labels and the variables of a loop are kept in slots. A form is widened until it holds
every value that the code can put there.
"""

from __future__ import annotations

import enum
from collections.abc import Hashable, Iterator
from typing import Any

import attrs
import numpy as np

from parrep_framework._compiler import arrays, numbers
from parrep_framework._compiler.arrays import Array, Shape
from parrep_framework._compiler.code import Kind
from parrep_framework._compiler.errors import Unsupported
from parrep_framework._compiler.merging import merge, one_of, sort_of, symbolic_array
from parrep_framework._compiler.trace import cells
from parrep_framework._compiler.values import (
    Either,
    Fields,
    FixedInt,
    Ref,
    Scalar,
    Symbolic,
    Types,
    is_number,
    kind_of,
    like,
    types_of,
)


@attrs.frozen(eq=False)
class Same:
    """One value, which needs no slot."""

    value: Any


@attrs.frozen
class Number:
    types: Types
    uniform: bool = False

    @property
    def kind(self) -> Kind:
        return kind_of(self.types)


@attrs.frozen
class Block:
    dtype: type
    shape: Shape


@attrs.frozen
class Row:
    cls: type
    items: tuple[Form, ...]


@attrs.frozen
class Boxed:
    """A list, dict or instance."""

    cls: type
    content: Form


@attrs.frozen
class OneOf:
    """A slot for the number of the option, and then the slots of all the options."""

    options: tuple[Form, ...]


Form = Same | Number | Block | Row | Boxed | OneOf
Slot = Number | Block
TAG = Number(frozenset([int]))


def form_of(value: Any) -> Form:
    if isinstance(value, Either):
        return widen(form_of(value.options[0][1]), value)
    form = _opened(value, form_of)
    if isinstance(form, Same) and isinstance(value, Symbolic):
        raise Unsupported(
            "keeps a function, an iterator, a selection or a formatted string from one step or "
            "pass to the next"
        )
    return form


def _opened(value: Any, inner: Any) -> Form:
    if is_number(value):
        return Number(types_of(value), not isinstance(value, Scalar) or value.op.uniform)
    if isinstance(value, tuple):
        return Row(type(value), tuple(map(inner, value)))
    if isinstance(value, Array | np.ndarray):
        return Block(symbolic_array(value).dtype, value.shape)
    if isinstance(value, Ref):
        return Boxed(value.cls, form_of(cells()[value]))
    return Same(value)


def _sort(form: Form) -> Hashable:
    match form:
        case Same(value):
            return sort_of(value)
        case Number():
            return "number"
        case Block(_, shape):
            return Array, shape
        case Row(cls, (Same(names), _)) if cls is Fields:
            return Fields, names
        case Row(cls, items):
            return cls, len(items)
        case Boxed(cls):
            return Ref, cls
    return OneOf


def option_for(form: OneOf, value: Any) -> int | None:
    sorts = list(map(_sort, form.options))
    sort = _sort(_opened(value, Same))
    return sorts.index(sort) if sort in sorts else None


def widen(form: Form, value: Any) -> Form:
    """`form` itself if it holds `value`, and otherwise one that holds both."""
    if isinstance(form, Same):
        if form.value is value:
            return form
        if isinstance(form.value, Either):
            return widen(form_of(form.value), value)
        if not isinstance(opened := _opened(form.value, Same), Same):
            return widen(opened, value)
    if isinstance(value, Either):
        for _, option in value.options:
            form = widen(form, option)
        return form
    if isinstance(form, OneOf):
        options, at = list(form.options), option_for(form, value)
        if at is None:
            return _one_of([*options, form_of(value)])
        options[at] = widen(options[at], value)
        return form if options[at] is form.options[at] else OneOf(tuple(options))
    own = _opened(value, Same)
    if _sort(own) != _sort(form):
        return _one_of([_closed(form), form_of(value)])
    wider = _widened_alike(form, own, value)
    return form if wider == form else wider


def _widened_alike(form: Form, own: Form, value: Any) -> Form:
    match form, own:
        case Number(), Number():
            return Number(form.types | own.types, form.uniform and own.uniform)
        case Block(), Block():
            return Block(np.result_type(form.dtype, own.dtype).type, form.shape)
        case Row(cls, items), _:
            return Row(cls, tuple(map(widen, items, value)))
        case Boxed(cls, content), _:
            return Boxed(cls, widen(content, cells()[value]))
    return form


def _closed(form: Form) -> Form:
    """With slots for all its numbers."""
    if isinstance(form, Row):
        return Row(form.cls, tuple(map(_closed, form.items)))
    return form_of(form.value) if isinstance(form, Same) else form


def _one_of(options: list[Form]) -> OneOf:
    """In an order that does not depend on that of the code, since checkpoints hold the numbers."""

    def name(form: Form) -> str:
        is_named = isinstance(form, Same) and isinstance(form.value, str | enum.Enum | None)
        return f"{type(form).__name__} {form.value if isinstance(form, Same) and is_named else ''}"

    return OneOf(tuple(sorted(options, key=name)))


def slots(form: Form) -> list[Slot]:
    match form:
        case Number() | Block():
            return [form]
        case Row(_, items):
            return [slot for item in items for slot in slots(item)]
        case Boxed(_, content):
            return slots(content)
        case OneOf(options):
            inner = [slot for option in options for slot in slots(option)]
            return [TAG, *(Number(s.types) if isinstance(s, Number) else s for s in inner)]
    return []


def flatten(form: Form, value: Any) -> list[Any]:
    """A number or an array for each slot. Options that do not apply have zeros."""
    if isinstance(form, Same):
        return []
    if isinstance(value, Either):
        (_, last), *others = reversed(value.options)
        found = flatten(form, last)
        for lanes, option in others:
            found = [merge(lanes, a, b) for a, b in zip(flatten(form, option), found, strict=True)]
        return found
    match form:
        case Block(dtype):
            array = symbolic_array(value)
            return [array if array.dtype is dtype else arrays.copy(array, dtype)]
        case Row(_, items):
            return [leaf for pair in zip(items, value, strict=True) for leaf in flatten(*pair)]
        case Boxed(_, content):
            return flatten(content, cells()[value])
        case OneOf(options):
            chosen = option_for(form, value)
            assert chosen is not None
            found = [FixedInt(chosen)]
            for at, option in enumerate(options):
                found += flatten(option, value) if at == chosen else map(_zero, slots(option))
            return found
    return [value]


def _zero(slot: Slot) -> Any:
    if isinstance(slot, Block):
        return arrays.of_known(np.zeros(slot.shape, slot.dtype))
    return False if slot.kind == "b" else FixedInt(0)


def assemble(form: Form, leaves: Iterator[Any], copied: bool = False) -> Any:
    """The value whose slots hold `leaves`."""
    match form:
        case Same(value):
            return value
        case Row(cls, items):
            return like(cls, [assemble(item, leaves, copied) for item in items])
        case Boxed(cls, content):
            made = Ref(cls, copied)
            cells()[made] = assemble(content, leaves, copied)
            return made
        case OneOf(options):
            tag = numbers.as_int(next(leaves))
            values = [assemble(option, leaves, copied) for option in options]
            return one_of([(tag.equals(at), value) for at, value in enumerate(values)])
    return next(leaves)


def boxes_in(form: Form, value: Any) -> Iterator[Ref]:
    """The objects that `flatten` copies."""
    if isinstance(form, Same):
        return
    if isinstance(value, Either):
        for _, option in value.options:
            yield from boxes_in(form, option)
    elif isinstance(form, OneOf):
        yield from boxes_in(form.options[option_for(form, value) or 0], value)
    elif isinstance(form, Row):
        for pair in zip(form.items, value, strict=True):
            yield from boxes_in(*pair)
    elif isinstance(form, Boxed):
        yield value
        yield from boxes_in(form.content, cells()[value])
