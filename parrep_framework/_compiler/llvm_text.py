"""The spelling of LLVM's text: types, names, literals, labels and calls."""

from __future__ import annotations

import itertools
from typing import Any

from parrep_framework._compiler.code import Kind, Table, float_bits

TYPES: dict[Kind, str] = {"b": "i1", "i": "i64", "f": "double"}


class Module:
    """What the functions of one module share."""

    def __init__(self, features: str) -> None:
        self.has_avx512 = "+avx512f" in features
        self.ends_at_avx2 = "+avx2" in features and not self.has_avx512
        self.declarations: dict[str, str] = {}
        self._tables: dict[Table, str] = {}

    def table(self, table: Table) -> str:
        if table not in self._tables:
            name = self._tables[table] = f"@table{len(self._tables)}"
            words = ", ".join(f"i64 {word}" for word in table.values.view("i8").ravel().tolist())
            self.declarations[name] = (
                f"{name} = private constant [{table.values.size} x i64] [{words}], align 64"
            )
        return self._tables[table]


class Text:
    """The lines of a function that works on `width` lanes at once."""

    def __init__(self, module: Module, width: int) -> None:
        self.module, self.width = module, width
        self.lines: list[str] = []
        self.label = "entry"
        self._numbers = itertools.count()

    def type(self, kind: Kind, uniform: bool = False) -> str:
        return TYPES[kind] if uniform or self.width == 1 else f"<{self.width} x {TYPES[kind]}>"

    def do(self, instruction: str) -> str:
        name = f"%v{next(self._numbers)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def new_label(self) -> str:
        return f"b{next(self._numbers)}"

    def begin(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.label = label

    def call(self, name: str, result: str, *typed: str) -> str:
        types = ", ".join(_type_in(argument) for argument in typed)
        self.module.declarations[name] = f"declare {result} @{name}({types})"
        return self.do(f"call {result} @{name}({', '.join(typed)})")

    def literal(self, value: Any, kind: Kind, uniform: bool = False) -> str:
        text = f"0x{float_bits(value) % 2**64:016X}" if kind == "f" else str(int(value))
        return text if uniform or self.width == 1 else f"splat ({TYPES[kind]} {text})"

    def splat(self, name: str, kind: Kind) -> str:
        if self.width == 1:
            return name
        vector = self.type(kind)
        one = self.do(f"insertelement {vector} poison, {TYPES[kind]} {name}, i64 0")
        shuffle = f"{vector} poison, <{self.width} x i32> zeroinitializer"
        return self.do(f"shufflevector {vector} {one}, {shuffle}")

    def word(self, base: str, index: int | str) -> str:
        return self.do(f"getelementptr inbounds i64, ptr {base}, i64 {index}")

    def joined(self, parts: list[str], size: int) -> str:
        """One vector from a power of two of them, each of `size` doubles."""
        while len(parts) > 1:
            kind, pairs = f"<{size} x double>", zip(parts[::2], parts[1::2], strict=True)
            size *= 2
            parts = [
                self.do(f"shufflevector {kind} {a}, {kind} {b}, {lane_numbers(0, size)}")
                for a, b in pairs
            ]
        return parts[0]


def lane_numbers(first: int, count: int) -> str:
    return f"<{count} x i32> <{', '.join(f'i32 {first + at}' for at in range(count))}>"


def _type_in(typed: str) -> str:
    return typed[: typed.index(">") + 1] if typed.startswith("<") else typed.partition(" ")[0]


def value_in(typed: str) -> str:
    return typed[len(_type_in(typed)) + 1 :]
