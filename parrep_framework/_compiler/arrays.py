"""Arrays of a known shape: views of a lane's own memory, or of a table that all lanes share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._compiler import numbers
from parrep_framework._compiler.code import Kind, Memory, Op, Table, both, repeat, select
from parrep_framework._compiler.errors import Raises, Unsupported, side_effect
from parrep_framework._compiler.trace import Restart, trace
from parrep_framework._compiler.values import (
    Scalar,
    Symbolic,
    fixed,
    kind_of,
    lower,
    scalar,
    types_of,
)

Shape = tuple[int, ...]
Index = tuple[Any, ...]
"""An int or an `Op` for each axis, within its bounds."""

UNROLLED = 16
"""Work on up to this many entries is written out, so that they can stay in registers."""


@attrs.define(eq=False)
class Buffer:
    memory: Memory
    made: int
    """When, by the count of operations. So are `read` and `written`."""
    read: int = -1
    written: int = -1
    twins: set[Buffer] = attrs.Factory(set)
    """Those that may be the same array in Python, since a loop has copied one to the other."""
    stale: bool = False
    read_only: bool = False

    def load(self, at: Op | int) -> Op:
        if self.stale:
            raise shared_array()
        self.read, memory = trace().count, self.memory
        trace().touched.append((self, False))
        if not self._selects(at):
            return memory.load(at)
        assert isinstance(at, Op)
        value = memory.load(0)
        for entry in range(1, memory.size):
            value = select(at.equals(entry), memory.load(entry), value)
        return value

    def store(self, at: Op | int, value: Op, lanes: Op | None) -> None:
        memory = self.memory
        if self._selects(at):
            assert isinstance(at, Op)
            for entry in range(memory.size):
                self.store(entry, value, both(lanes, at.equals(entry)))
        else:
            memory.store(at, value if lanes is None else select(lanes, value, memory.load(at)))

    def _selects(self, at: Op | int) -> bool:
        return isinstance(at, Op) and not at.uniform and self.memory.size <= UNROLLED


@attrs.frozen(eq=False)
class Shared:
    """A known array that is read at places that are not known."""

    source: NDArray[Any]

    def load(self, at: Op | int) -> Op:
        tables = trace().tables
        if id(self.source) not in tables:
            tables[id(self.source)] = self.source, trace().table(self.source)
        table: Table = tables[id(self.source)][1]
        return table.load(at)


class Array(Symbolic):
    shape: Shape
    dtype: type

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def get(self, index: Index) -> Any:
        raise NotImplementedError

    def put(self, index: Index, value: Any, lanes: Op | None) -> None:
        raise NotImplementedError

    def viewed(self, change: Callable[[View], Array]) -> Array:
        raise NotImplementedError

    def stores(self) -> list[Buffer | Shared]:
        raise NotImplementedError


@attrs.frozen(eq=False)
class View(Array):
    store: Buffer | Shared
    dtype: type
    shape: Shape
    strides: Shape
    offset: Op | int = 0

    def place(self, index: Index) -> Op | int:
        at: Any = self.offset
        for entry, stride in zip(index, self.strides, strict=False):
            at = at + entry * stride if stride else at
        return at if isinstance(at, Op) else int(at)

    def get(self, index: Index) -> Any:
        at = self.place(index)
        if isinstance(self.store, Shared) and isinstance(at, int):
            return self.store.source.flat[at]
        return scalar(self.store.load(at).to(kind_of([self.dtype])), self.dtype)

    def put(self, index: Index, value: Any, lanes: Op | None) -> None:
        if isinstance(self.store, Shared):
            refuse_write(self.store.source)
        assert isinstance(self.store, Buffer)
        if self.store.read_only:
            raise shared_array()
        self.store.written = trace().count
        trace().touched.append((self.store, True))
        for twin in self.store.twins:
            twin.stale = True
        self.fill(index, value, lanes)

    def fill(self, index: Index, value: Any, lanes: Op | None) -> None:
        assert isinstance(self.store, Buffer)
        converted = numbers.convert(value, self.dtype)
        self.store.store(self.place(index), lower(converted, self.store.memory.kind), lanes)

    def viewed(self, change: Callable[[View], Array]) -> Array:
        return change(self)

    def stores(self) -> list[Buffer | Shared]:
        return [self.store]

    @property
    def is_contiguous(self) -> bool:
        axes = zip(self.shape, self.strides, strides_of(self.shape), strict=True)
        return all(extent == 1 or stride == packed for extent, stride, packed in axes)


@attrs.frozen(eq=False)
class Picked(Array):
    """One array in some lanes and another in the rest. A change reaches the original."""

    condition: Op
    if_true: Array
    if_false: Array
    shape: Shape
    dtype: type

    @classmethod
    def of(cls, condition: Op, if_true: Array, if_false: Array) -> Picked:
        return cls(condition, if_true, if_false, if_true.shape, if_true.dtype)

    def get(self, index: Index) -> Any:
        return numbers.choose(self.condition, self.if_true.get(index), self.if_false.get(index))

    def put(self, index: Index, value: Any, lanes: Op | None) -> None:
        self.if_true.put(index, value, both(lanes, self.condition))
        self.if_false.put(index, value, both(lanes, ~self.condition))

    def viewed(self, change: Callable[[View], Array]) -> Array:
        return Picked.of(self.condition, self.if_true.viewed(change), self.if_false.viewed(change))

    def stores(self) -> list[Buffer | Shared]:
        return self.if_true.stores() + self.if_false.stores()


def shared_array() -> Unsupported:
    return Unsupported(
        "changes in place an array that a loop may have given two names",
        "Copy it where it gets the second name",
    )


def refuse_write(array: NDArray[Any]) -> None:
    """A known array cannot change. If the step made it, translate again with one for each lane."""
    now = trace()
    for made, site in now.made_at.values():
        if np.may_share_memory(made, array):
            now.written_sites.add(site)
            raise Restart
    raise side_effect("changes an array that outlives the step")


def strides_of(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def word_kind(dtype: type) -> Kind:
    return "f" if kind_of([dtype]) == "f" else "i"


def allocate(shape: Shape, dtype: type, field: str | None = None, start: int = 0) -> View:
    dtype = np.dtype(dtype).type
    memory = Memory(word_kind(dtype), math.prod(shape), field, start)
    return View(Buffer(memory, trace().count), dtype, shape, strides_of(shape))


def of_known(array: NDArray[Any]) -> View:
    if array.dtype.kind not in "biuf" or type(array) is not np.ndarray:
        raise Unsupported(f"uses a {type(array).__name__} of {array.dtype}", "Use plain numbers")
    return View(Shared(array), array.dtype.type, array.shape, strides_of(array.shape))


def each(shape: Shape, body: Callable[[Index], object], outer: Index = ()) -> None:
    """`body(index)` for every index, in the order of the rows."""
    if math.prod(shape) <= UNROLLED:
        for index in itertools.product(*map(range, shape)):
            body((*outer, *index))
    else:
        repeat(shape[0], lambda first: each(shape[1:], body, (*outer, first)))


def build(shape: Shape, entry: Callable[[Index], Any], dtype: type | None = None) -> View:
    """A new array. Without a `dtype`, it takes that of its first entry."""
    made: list[View] = [] if dtype is None else [allocate(shape, dtype)]
    # In a loop, lanes that have left it may still need what an earlier pass put here.
    lanes = trace().lanes if trace().loop_depth else None

    def fill(index: Index) -> None:
        value = entry(index)
        if not made:
            made.append(allocate(shape, dtype_of([value])))
        made[0].fill(index, value, lanes)

    each(shape, fill)
    return made[0] if made else allocate(shape, float)


def dtype_of(entries: Sequence[Any]) -> type:
    possible = {one for entry in entries for one in types_of(entry)}
    return np.result_type(*possible).type if possible else np.float64


def copy(array: Array, dtype: type | None = None) -> View:
    return build(array.shape, array.get, dtype or array.dtype)


def assign(target: Array, source: Array) -> None:
    if set(source.stores()) & set(target.stores()):
        source = copy(source)
    while len(source.shape) > len(target.shape) and source.shape[0] == 1:
        source = reshape(source, source.shape[1:])
    spread, lanes = broadcast(source, target.shape), trace().lanes
    each(target.shape, lambda index: target.put(index, spread.get(index), lanes))


def overwrite(place: View, array: Array) -> None:
    """Move a value to where it is kept, which is no change that the step itself makes."""
    lanes = trace().lanes
    each(place.shape, lambda index: place.fill(index, array.get(index), lanes))


def is_same_view(one: Array, other: Array) -> bool:
    if not (isinstance(one, View) and isinstance(other, View)):
        return False
    return attrs.astuple(one, recurse=False) == attrs.astuple(other, recurse=False)


def common_shape(*shapes: Shape) -> Shape:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError as error:
        raise Raises(f"raises ValueError: {error}") from None


def broadcast(array: Array, shape: Shape) -> Array:
    if common_shape(array.shape, shape) != shape:
        raise Raises(f"raises ValueError: the shape {array.shape} does not fit {shape}")

    def stretched(view: View) -> View:
        own = [0 if n == 1 else s for n, s in zip(view.shape, view.strides, strict=True)]
        return attrs.evolve(view, shape=shape, strides=(*[0] * (len(shape) - len(own)), *own))

    return array if array.shape == shape else array.viewed(stretched)


def reshape(array: Array, shape: Shape) -> Array:
    def reshaped(view: View) -> View:
        if len(view.shape) == 1:
            strides = tuple(stride * view.strides[0] for stride in strides_of(shape))
            return attrs.evolve(view, shape=shape, strides=strides)
        if not view.is_contiguous:
            view = copy(view)
            assert isinstance(view.store, Buffer)
            view.store.read_only = True  # NumPy might have given a view
        return attrs.evolve(view, shape=shape, strides=strides_of(shape))

    return array if array.shape == shape else array.viewed(reshaped)


def transpose(array: Array, axes: Sequence[int]) -> Array:
    def turned(view: View) -> View:
        shape, strides = (tuple(of[axis] for axis in axes) for of in (view.shape, view.strides))
        return attrs.evolve(view, shape=shape, strides=strides)

    return array.viewed(turned)


def part(array: Array, leading: Index) -> Any:
    """`array[leading]`, for indices that are within bounds."""
    if len(leading) == len(array.shape):
        return array.get(leading)
    count = len(leading)
    return array.viewed(
        lambda v: View(v.store, v.dtype, v.shape[count:], v.strides[count:], v.place(leading))
    )


def as_number(entry: Op | int) -> Any:
    """An entry of an `Index`, as a Python int."""
    return scalar(entry) if isinstance(entry, Op) else fixed(entry)


def as_entry(number: Any) -> Op | int:
    return number.op if isinstance(number, Scalar) else int(number)
