"""The intermediate code: operations on one bool, int64 or float64 in each lane.

It has no branches. Both sides of an `if` are there, one after the other, and each operation names
the lanes that need it. Only loops nest.
"""

from __future__ import annotations

import contextlib
import struct
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._compiler.errors import Unsupported

Kind = Literal["b", "i", "f"]

MOST_OPERATIONS = 30_000
"""LLVM takes some seconds for this many."""
PERMUTED_ENTRIES = 16
"""AVX-512 holds a table this short in two registers."""


def _arithmetic(on_ints: str, on_floats: str = "", swapped: bool = False) -> Callable[..., Op]:
    def method(self: Op, other: Op | float) -> Op:
        pair = self, as_op(other, self.kind)
        name = on_floats if self.kind == "f" else on_ints
        return emit(name, self.kind, *(pair[::-1] if swapped else pair))

    return method


def _comparison(on_ints: str, on_floats: str) -> Callable[..., Op]:
    def method(self: Op, other: Op | float) -> Op:
        name = f"fcmp {on_floats}" if self.kind == "f" else f"icmp {on_ints}"
        return emit(name, "b", self, as_op(other, self.kind))

    return method


@attrs.define(eq=False)
class Op:
    """An operation, and its result. Integers wrap round, and `>>` keeps the sign."""

    name: str
    kind: Kind
    args: tuple[Op, ...] = ()
    detail: Any = None
    uniform: bool = True
    """Whether all lanes have the same result."""
    lanes: Op | None = None
    """Those that need it, or None for all. If none does, the result may be zero."""

    __add__ = __radd__ = _arithmetic("add", "fadd")
    __mul__ = __rmul__ = _arithmetic("mul", "fmul")
    __sub__, __rsub__ = _arithmetic("sub", "fsub"), _arithmetic("sub", "fsub", True)
    __truediv__, __rtruediv__ = _arithmetic("", "fdiv"), _arithmetic("", "fdiv", True)
    __and__, __or__, __xor__ = _arithmetic("and"), _arithmetic("or"), _arithmetic("xor")
    __lshift__, __rshift__ = _arithmetic("shl"), _arithmetic("ashr")
    __lt__, __le__ = _comparison("slt", "olt"), _comparison("sle", "ole")
    __gt__, __ge__ = _comparison("sgt", "ogt"), _comparison("sge", "oge")
    equals, differs = _comparison("eq", "oeq"), _comparison("ne", "une")
    unsigned_below, unsigned_shift = _comparison("ult", ""), _arithmetic("lshr")

    def __invert__(self) -> Op:
        return self ^ (True if self.kind == "b" else -1)

    def __neg__(self) -> Op:
        return emit("fneg", "f", self) if self.kind == "f" else 0 - self

    def __abs__(self) -> Op:
        return intrinsic("fabs", self) if self.kind == "f" else select(self < 0, -self, self)

    def __bool__(self) -> bool:
        raise TypeError("an operation has no value until it runs")

    def to(self, kind: Kind) -> Op:
        """The same number in another kind. A float is truncated."""
        if kind == self.kind:
            return self
        if kind == "b":
            return self.differs(0)
        if self.kind == "b":
            return select(self, constant(1, kind), constant(0, kind))
        if kind == "f":
            return emit("sitofp", kind, self)
        return emit("freeze", kind, emit("fptosi", kind, self))

    def reinterpreted(self) -> Op:
        return emit("bitcast", "i" if self.kind == "f" else "f", self)


@attrs.define(eq=False)
class Variable:
    kind: Kind
    uniform: bool = False

    def get(self) -> Op:
        return builder().add(Op("get", self.kind, (), self, self.uniform))

    def set(self, value: Op | float) -> None:
        """In all lanes."""
        builder().add(Op("set", self.kind, (as_op(value, self.kind),), self, self.uniform))

    def set_where(self, lanes: Op | None, value: Op) -> None:
        self.set(value if lanes is None else select(lanes, value, self.get()))


@attrs.define(eq=False)
class Memory:
    """Words that each lane has to itself."""

    kind: Kind
    size: int
    field: str | None = None
    """Their field of the workspace, or None for the stack."""
    start: int = 0

    def load(self, index: Op | int) -> Op:
        return builder().add(Op("load", self.kind, (as_op(index, "i"),), self, False))

    def store(self, index: Op | int, value: Op) -> None:
        builder().add(Op("store", self.kind, (as_op(index, "i"), value), self, False))


@attrs.define(eq=False)
class Table:
    """Words that all lanes read."""

    values: NDArray[Any]
    word: int | None = None
    """Where the data have its address, or None if it is part of the code."""
    column_of: tuple[Table, int] | None = None

    @classmethod
    def columns(cls, floats: NDArray[Any]) -> list[Table]:
        """An even number of tables, which are always read together."""
        rows = cls(floats)
        return [cls(column.copy(), None, (rows, at)) for at, column in enumerate(floats.T)]

    def load(self, index: Op | int) -> Op:
        kind: Kind = "f" if self.values.dtype.kind == "f" else "i"
        return emit("look up", kind, as_op(index, "i"), detail=self)


@attrs.frozen(eq=False)
class Loop:
    """Runs its body, and then again while `again` holds in any lane."""

    body: list[Op]
    again: Op
    running: Op | None
    trips: int
    """A guess, where it is not known."""


class Builder:
    def __init__(self, *, with_data: bool = True) -> None:
        self.block: list[Op] = []
        self.lanes: Op | None = None
        self.count = 0
        self.data: list[Any] = []
        """The model's numbers and tables. They are not part of the code, so they may change."""
        self.stream = [Variable("i") for _ in range(4)]
        self._with_data = with_data

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        token = _BUILDER.set(self)
        try:
            yield
        finally:
            _BUILDER.reset(token)

    def add(self, op: Op) -> Op:
        self.count += 1
        if self.count > MOST_OPERATIONS:
            raise Unsupported("makes too much code", "Use loops over arrays for long lists")
        op.lanes = self.lanes
        self.block.append(op)
        return op

    def datum(self, value: Any, kind: Kind) -> Op:
        if kind == "b" or not self._with_data:
            return constant(value, kind)
        self.data.append(float(value) if kind == "f" else int(value))
        return self.add(Op("datum", kind, (), len(self.data) - 1))

    def table(self, values: NDArray[Any]) -> Table:
        words = np.ascontiguousarray(values, float if values.dtype.kind == "f" else np.int64)
        words = words.ravel()
        if len(words) < PERMUTED_ENTRIES:
            words = np.pad(words, (0, PERMUTED_ENTRIES - len(words)))
        if not self._with_data:
            return Table(words)
        self.data.append(words)
        return Table(words, len(self.data) - 1)

    @contextlib.contextmanager
    def nested(self) -> Iterator[list[Op]]:
        """Collect the body of a loop."""
        outer, lanes, self.block = self.block, self.lanes, []
        try:
            yield self.block
        finally:
            self.block, self.lanes = outer, lanes


_BUILDER: ContextVar[Builder] = ContextVar("builder")


def builder() -> Builder:
    return _BUILDER.get()


def emit(name: str, kind: Kind, *args: Op, detail: Any = None) -> Op:
    return builder().add(Op(name, kind, args, detail, all(arg.uniform for arg in args)))


def constant(value: Any, kind: Kind) -> Op:
    return Op("constant", kind, (), {"b": bool, "i": int, "f": float}[kind](value))


def as_op(value: Op | float, kind: Kind) -> Op:
    if isinstance(value, Op):
        assert value.kind == kind
        return value
    return constant(value, kind)


def select(condition: Op, if_true: Op | float, if_false: Op | float) -> Op:
    kinds = [side.kind for side in (if_true, if_false) if isinstance(side, Op)]
    kind: Kind = kinds[0] if kinds else "f"
    return emit("select", kind, condition, as_op(if_true, kind), as_op(if_false, kind))


def both(one: Op | None, other: Op) -> Op:
    return other if one is None else one & other


def intrinsic(name: str, *args: Op | float) -> Op:
    """One of LLVM's, whose arguments and result are of one kind."""
    kind = next(arg.kind for arg in args if isinstance(arg, Op))
    return emit("intrinsic", kind, *(as_op(arg, kind) for arg in args), detail=name)


def fma(a: Op | float, b: Op | float, c: Op | float) -> Op:
    return intrinsic("fma", a, b, c)


def library_call(name: str, *args: Op) -> Op:
    """A function of the C library, called for one lane after another."""
    return emit("call", "f", *args, detail=name)


def repeat(count: int, body: Callable[[Op], object]) -> None:
    """`body(index)` for each index below `count`, which is positive."""
    counter = Variable("i", uniform=True)
    counter.set(0)
    with builder().nested() as block:
        index = counter.get()
        body(index)
        counter.set(following := index + 1)
        again = following < count
    builder().add(Op("loop", "b", (), Loop(block, again, builder().lanes, count)))


def float_bits(value: float) -> int:
    bits: int = struct.unpack("q", struct.pack("d", value))[0]
    return bits


_COSTS = {"call": 100, "fdiv": 8, "look up": 4, "get": 0, "set": 0, "datum": 0, "bitcast": 0}


def cost(block: list[Op]) -> int:
    """About how many instructions it runs."""
    return sum(
        op.detail.trips * cost(op.detail.body) if op.name == "loop" else _COSTS.get(op.name, 1)
        for op in block
    )


def operations(block: list[Op]) -> Iterator[Op]:
    """All of them, each loop after its body."""
    for op in block:
        if op.name == "loop":
            yield from operations(op.detail.body)
        yield op
