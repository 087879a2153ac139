"""Vector forms, with the same results, of what AVX2 would otherwise do lane by lane."""

from __future__ import annotations

from parrep_framework._compiler.code import Table, float_bits
from parrep_framework._compiler.llvm_text import Text


def to_float(text: Text, typed: str) -> str:
    """Each half of an integer becomes the mantissa of a float. Only the last sum is rounded."""
    ints, floats = text.type("i"), text.type("f")

    def as_mantissa(half: str, around: float) -> str:
        bits = text.do(f"xor {ints} {half}, {text.literal(float_bits(around), 'i')}")
        return text.do(f"bitcast {ints} {bits} to {floats}")

    # The bit of 2**63 flips the sign bit, which makes the upper half unsigned.
    high = as_mantissa(text.do(f"lshr {typed}, {text.literal(32, 'i')}"), 2.0**84 + 2.0**63)
    low = as_mantissa(text.do(f"and {typed}, {text.literal(2**32 - 1, 'i')}"), 2.0**52)
    offset = text.literal(2.0**84 + 2.0**63 + 2.0**52, "f")
    return text.do(f"fadd {floats} {text.do(f'fsub {floats} {high}, {offset}')}, {low}")


def look_up_column(text: Text, rows: Table, column: int, typed: str) -> str:
    """Each lane loads the column with its neighbour, whose look-up then shares the loads."""
    base, length = text.module.table(rows), rows.values.shape[1]
    first = text.do(f"mul {typed}, {text.literal(length, 'i')}")
    pairs = []
    for lane in range(text.width):
        row = text.word(base, text.do(f"extractelement {text.type('i')} {first}, i64 {lane}"))
        address = text.word(row, column - column % 2)
        pairs.append(text.do(f"load <2 x double>, ptr {address}, align 16, !invariant.load !1"))
    fours = []
    for lane in range(0, text.width, 4):
        even, odd = (text.joined(pairs[at : lane + 4 : 2], 2) for at in (lane, lane + 1))
        order = ", ".join(f"i32 {at + column % 2}" for at in (0, 4, 2, 6))
        operands = f"<4 x double> {even}, <4 x double> {odd}, <4 x i32> <{order}>"
        fours.append(text.do(f"shufflevector {operands}"))
    return text.joined(fours, 4)
