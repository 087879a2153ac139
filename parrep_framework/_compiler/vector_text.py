"""LLVM's text for a block of operations, on vectors of a given width or on single numbers."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

from parrep_framework._compiler import avx2
from parrep_framework._compiler.code import (
    PERMUTED_ENTRIES,
    Kind,
    Memory,
    Op,
    Variable,
    cost,
    operations,
)
from parrep_framework._compiler.llvm_text import TYPES, Module, Text, lane_numbers, value_in
from parrep_framework._compiler.maths import ONE, ROUND

Place = tuple[int, int, int]
"""Of a field in the workspace: its first word, and the steps to the next entry and lane."""

REGISTER = 8
"""The words in one of AVX-512's registers."""
SPILL_STRIDE = 64
RARELY = "!prof !0"
_CASTS = {"sitofp", "fptosi", "bitcast"}
_EFFECTS = {"set", "store", "guard", "loop", "output", "remainder"}
_WORTH_A_BRANCH, _WORTH_A_SCALAR_BRANCH = 32, 10


class Writer(Text):
    """Writes into a function that has the arguments %work, %data and %lane."""

    def __init__(self, module: Module, width: int, places: Mapping[str, Place]) -> None:
        super().__init__(module, width)
        self.places = places
        self.allocations: list[str] = []
        self.outputs: list[Op] = []
        self.guards: list[str] = []
        self.failed = Variable("b")
        self.stream: list[Variable] = []
        self._names: dict[Any, str] = {}
        self._last_use: dict[Op, int] = {}
        self._order: dict[Op, int] = {}
        self._taken: list[Op | None] = [None]
        """The sets of lanes that are known not to be empty here."""

    def value(self, op: Op, uniform: bool = False) -> str:
        if op.name == "constant":
            return self.literal(op.detail, op.kind, uniform)
        if self.width == 1 and op in self._taken:
            return "true"
        name = self._names[op]
        return self.splat(name, op.kind) if op.uniform and not uniform else name

    def typed(self, op: Op, uniform: bool = False) -> str:
        return f"{self.type(op.kind, uniform)} {self.value(op, uniform)}"

    def bits(self, lanes: str) -> str:
        """A bit for each lane."""
        return self.do(f"bitcast {self.type('b')} {lanes} to i{self.width}")

    def any(self, lanes: str) -> str:
        return self.do(f"icmp ne i{self.width} {self.bits(lanes)}, 0")

    def _any_of(self, op: Op) -> str:
        return self.value(op, True) if op.uniform else self.any(self.value(op))

    def slot(self, owner: Variable | Memory) -> str:
        if owner not in self._names:
            name = self._names[owner] = f"%s{next(self._numbers)}"
            if isinstance(owner, Variable):
                self.allocations.append(f"{name} = alloca {self.type(owner.kind, owner.uniform)}")
            else:
                words = f"[{owner.size} x {self.type(owner.kind)}]"
                self.allocations.append(f"{name} = alloca {words}, align {8 * min(self.width, 8)}")
        return self._names[owner]

    def get(self, variable: Variable) -> str:
        return self.do(
            f"load {self.type(variable.kind, variable.uniform)}, ptr {self.slot(variable)}"
        )

    def set(self, variable: Variable, value: str) -> None:
        kind = self.type(variable.kind, variable.uniform)
        self.lines.append(f"store {kind} {value}, ptr {self.slot(variable)}")

    def start_of(self, memory: Memory) -> tuple[str, int]:
        """The address of the first lane's first entry, and the step to the next entry."""
        if memory.field is None:
            return self.slot(memory), self.width
        first, entry_step, lane_step = self.places[memory.field]
        own = self.word("%work", self.do(f"mul i64 %lane, {lane_step}"))
        return self.word(own, first + memory.start * entry_step), entry_step

    def write(self, block: list[Op]) -> None:
        block = _needed(block, set())
        for at, op in enumerate(operations(block)):
            self._order[op] = at
            used = [*op.args, op.lanes, op.detail.again if op.name == "loop" else None]
            self._last_use.update({arg: at for arg in used if arg is not None})
        self._last_use.update({op.args[0]: 2**62 for op in block if op.name == "output"})
        self._block(block)

    def _block(self, block: list[Op]) -> None:
        least = _WORTH_A_BRANCH if self.width > 1 else _WORTH_A_SCALAR_BRANCH
        for lanes, run in itertools.groupby(block, lambda op: op.lanes):
            ops = list(run)
            if lanes not in self._taken and (
                cost(ops) > least or any(op.name == "loop" for op in ops)
            ):
                assert lanes is not None
                self._unless_empty(lanes, ops)
            else:
                for op in ops:
                    self._operation(op)

    def _unless_empty(self, lanes: Op, ops: list[Op]) -> None:
        inside, after = self.new_label(), self.new_label()
        self.lines.append(f"br i1 {self._any_of(lanes)}, label %{inside}, label %{after}")
        before = self.label
        self.begin(inside)
        self._taken.append(lanes)
        for op in ops:
            self._operation(op)
        self._taken.pop()
        last = self.label
        self.lines.append(f"br label %{after}")
        self.begin(after)
        for op in ops:
            if self._last_use.get(op, 0) > self._order[ops[-1]]:
                ways = f"[{self._names[op]}, %{last}], [zeroinitializer, %{before}]"
                self._names[op] = self.do(f"phi {self.type(op.kind, op.uniform)} {ways}")

    def _operation(self, op: Op) -> None:
        match op.name:
            case "set":
                self.set(op.detail, self.value(op.args[0], op.detail.uniform))
            case "store":
                self._store(op.detail, *op.args)
            case "guard":
                self._guard(op)
            case "loop":
                self._loop(op)
            case "output":
                self.outputs.append(op)
            case _:
                self._names[op] = self._result(op)

    def _result(self, op: Op) -> str:
        own = self.type(op.kind, op.uniform)
        match op.name:
            case "get":
                return self.get(op.detail)
            case "failed":
                return self.get(self.failed)
            case "datum":
                return self.do(f"load {own}, ptr {self.word('%data', op.detail)}")
            case "load":
                return self._load(op.detail, op.args[0])
            case "look up":
                return self._look_up(op)
            case "remainder":
                return self._remainder(*op.args)
            case "call":
                return self._library_call(op)
        typed = [self.typed(arg, op.uniform) for arg in op.args]
        if op.name == "intrinsic":
            return self._scale(op, typed) if op.detail == "scale" else self._intrinsic(op, typed)
        if op.name == "sitofp" and self._is_for_avx2(op):
            return avx2.to_float(self, typed[0])
        if op.name in _CASTS:
            return self.do(f"{op.name} {typed[0]} to {own}")
        if op.name == "select":
            return self.do(f"select {', '.join(typed)}, !unpredictable !1")
        return self.do(f"{op.name} {', '.join([typed[0], *map(value_in, typed[1:])])}")

    def _intrinsic(self, op: Op, typed: list[str]) -> str:
        lanes = "" if op.uniform or self.width == 1 else f"v{self.width}"
        name = f"llvm.{op.detail}.{lanes}{op.kind}64"
        return self.call(name, self.type(op.kind, op.uniform), *typed)

    def _fills_registers(self, op: Op) -> bool:
        return self.module.has_avx512 and not op.uniform and self.width % REGISTER == 0

    def _is_for_avx2(self, op: Op) -> bool:
        return self.module.ends_at_avx2 and not op.uniform and self.width > 1

    def _by_register(self, typed: list[str], function: Any) -> str:
        """`function` of each register's worth of the vectors gives doubles, which are joined."""
        parts = []
        for first in range(0, self.width, REGISTER):
            taken = (
                self.do(f"shufflevector {one}, {one}, {lane_numbers(first, REGISTER)}")
                for one in typed
            )
            parts.append(function(*taken))
        return self.joined(parts, REGISTER)

    def _scale(self, op: Op, typed: list[str]) -> str:
        """x 2**k, rounded once either way."""
        if self._fills_registers(op):
            kind = f"<{REGISTER} x double>"
            name, rest = "llvm.x86.avx512.mask.scalef.pd.512", (f"{kind} undef", "i8 -1", "i32 4")
            return self._by_register(
                typed, lambda x, k: self.call(name, kind, f"{kind} {x}", f"{kind} {k}", *rest)
            )
        floats, ints = self.type("f", op.uniform), self.type("i", op.uniform)

        def number(value: Any, kind: Kind) -> str:
            return self.literal(value, kind, op.uniform)

        rounded = self.do(f"fadd {typed[1]}, {number(ROUND, 'f')}")
        k = self.do(f"bitcast {floats} {rounded} to {ints}")
        half = self.do(f"lshr {ints} {k}, {number(1, 'i')}")
        result = value_in(typed[0])
        # In two factors, so that results near overflow and underflow come out right.
        for part in half, self.do(f"sub {ints} {k}, {half}"):
            shifted = self.do(f"shl {ints} {part}, {number(52, 'i')}")
            bits = self.do(f"add {ints} {shifted}, {number(ONE, 'i')}")
            result = self.do(
                f"fmul {floats} {result}, {self.do(f'bitcast {ints} {bits} to {floats}')}"
            )
        return result

    def _each_lane(self, kind: Kind, vectors: list[str], function: Any) -> str:
        result = "poison"
        for lane in range(self.width):
            entries = (self.do(f"extractelement {vector}, i64 {lane}") for vector in vectors)
            if (entry := function(lane, *entries)) is not None:
                result = self.do(
                    f"insertelement {self.type(kind)} {result}, {TYPES[kind]} {entry}, i64 {lane}"
                )
        return result

    def _library_call(self, op: Op) -> str:
        def call(_: int, *entries: str) -> str:
            result = self.call(op.detail, "double", *(f"double {entry}" for entry in entries))
            self.module.declarations[op.detail] += " nobuiltin nounwind willreturn memory(none)"
            return result

        if op.uniform or self.width == 1:
            return call(0, *(self.value(arg, True) for arg in op.args))
        return self._each_lane("f", list(map(self.typed, op.args)), call)

    def _look_up(self, op: Op) -> str:
        table, (index,), own = op.detail, op.args, TYPES[op.kind]
        if table.column_of and self._is_for_avx2(op):
            rows, column = table.column_of
            return avx2.look_up_column(self, rows, column, self.typed(index))
        if table.word is None:
            base = self.module.table(table)
        else:
            base = self.do(f"load ptr, ptr {self.word('%data', table.word)}")

        def entry(_: int, at: str) -> str:
            return self.do(f"load {own}, ptr {self.word(base, at)}, !invariant.load !1")

        if op.uniform or self.width == 1:
            return entry(0, self.value(index, True))
        if len(table.values) > PERMUTED_ENTRIES or not self._fills_registers(op):
            return self._each_lane(op.kind, [self.typed(index)], entry)
        kind, name = f"<{REGISTER} x double>", "llvm.x86.avx512.vpermi2var.pd.512"
        low, high = (
            f"{kind} "
            + self.do(f"load {kind}, ptr {self.word(base, at)}, align 8, !invariant.load !1")
            for at in (0, REGISTER)
        )
        found = self._by_register(
            [self.typed(index)],
            lambda at: self.call(name, kind, low, f"<{REGISTER} x i64> {at}", high),
        )
        return self.do(f"bitcast {self.type('f')} {found} to {self.type(op.kind)}")

    def address(self, memory: Memory, index: str) -> str:
        base, step = self.start_of(memory)
        return self.word(base, self.do(f"mul nsw i64 {index}, {step}"))

    def _load(self, memory: Memory, index: Op) -> str:
        if index.uniform or self.width == 1:
            address = self.address(memory, self.value(index, True))
            return self.do(f"load {self.type(memory.kind)}, ptr {address}, align 8")

        def entry(lane: int, at: str) -> str:
            return self.do(
                f"load {TYPES[memory.kind]}, ptr {self.word(self.address(memory, at), lane)}"
            )

        return self._each_lane(memory.kind, [self.typed(index)], entry)

    def _store(self, memory: Memory, index: Op, value: Op) -> None:
        if index.uniform or self.width == 1:
            address = self.address(memory, self.value(index, True))
            self.lines.append(f"store {self.typed(value)}, ptr {address}, align 8")
            return

        def entry(lane: int, at: str, own: str) -> None:
            address = self.word(self.address(memory, at), lane)
            self.lines.append(f"store {TYPES[memory.kind]} {own}, ptr {address}")

        self._each_lane(memory.kind, [self.typed(index), self.typed(value)], entry)

    def _guard(self, op: Op) -> None:
        if self.width > 1:
            self.set(self.failed, self.do(f"or {self.typed(op.args[0])}, {self.get(self.failed)}"))
            return
        self.guards.append(op.detail)
        failed, after = self.new_label(), self.new_label()
        self.lines.append(
            f"br i1 {self.value(op.args[0])}, label %{failed}, label %{after}, {RARELY}"
        )
        self.begin(failed)
        self.lines += [f"store i64 {len(self.guards) - 1}, ptr %reason", "br label %hand_over"]
        self.begin(after)

    def _loop(self, op: Op) -> None:
        top, after = self.new_label(), self.new_label()
        self.lines.append(f"br label %{top}")
        self.begin(top)
        self._taken.append(op.detail.running)
        self._block(op.detail.body)
        self.lines.append(f"br i1 {self._any_of(op.detail.again)}, label %{top}, label %{after}")
        self._taken.pop()
        self.begin(after)

    def _remainder(self, is_rare: Op, usual: Op) -> str:
        """The few lanes whose normal needs it call a function, each with its stream."""
        rare, after, size = self.new_label(), self.new_label(), self.value(usual)
        bits = self.bits(self.value(is_rare))
        test = self.do(f"icmp ne i{self.width} {bits}, 0")
        self.lines.append(f"br i1 {test}, label %{rare}, label %{after}, {RARELY}")
        before, ints, floats = self.label, self.type("i"), self.type("f")
        self.begin(rare)
        *rows, last = (self.word("%spill", row * SPILL_STRIDE) for row in range(5))
        for variable, row in zip(self.stream, rows, strict=True):
            self.lines.append(f"store {ints} {self.get(variable)}, ptr {row}, align 8")
        self.lines.append(f"store {floats} {size}, ptr {last}, align 8")
        lanes = self.do(f"zext i{self.width} {bits} to i64")
        self.lines.append(f"call void @remainders(ptr %spill, i64 {lanes})")
        for variable, row in zip(self.stream, rows, strict=True):
            self.set(variable, self.do(f"load {ints}, ptr {row}, align 8"))
        drawn = self.do(f"load {floats}, ptr {last}, align 8")
        self.lines.append(f"br label %{after}")
        self.begin(after)
        return self.do(f"phi {floats} [{size}, %{before}], [{drawn}, %{rare}]")


def _needed(block: list[Op], used: set[Op | None]) -> list[Op]:
    """Without the operations whose results nothing uses."""
    kept = []
    for op in reversed(block):
        if op.name == "loop":
            used.add(op.detail.again)
            op.detail.body[:] = _needed(op.detail.body, used)
        if op.name in _EFFECTS or op in used:
            used.update([*op.args, op.lanes])
            kept.append(op)
    return kept[::-1]
