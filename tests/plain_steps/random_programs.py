"""Steps made at random from branches, loops, draws and shared arrays, to hold against Python."""

import math
import random

import numpy as np

START = (0.5, -1.25, 3, -2, np.array([0.1, -0.2, 0.3]), np.zeros(3), np.array([1, -2, 3]))


def _helper(v, s):
    if s > 0.3:
        v[1] -= 0.25
        return s
    for entry in v:
        if entry < s:
            return entry
    return -s


class _Writer:
    """a and b are floats, i and j integers, u and v arrays of floats and n one of integers."""

    def __init__(self, seed):
        self.rng = random.Random(seed)

    def one_of(self, depth, leaves, others):
        text = self.rng.choice(others if depth > 0 and self.rng.random() < 0.75 else leaves)
        kinds = {"F": self.real, "I": self.whole, "B": self.test, "A": self.array, "K": self.index}
        first, *rest = text.split("$")
        return first + "".join(f"({kinds[part[0]](depth - 1)}){part[1:]}" for part in rest)

    def real(self, depth):
        leaves = ["a", "b", "0.37", "-1.61", "rng.random()", "rng.normal()", "u[0]", "v[-1]"]
        return self.one_of(depth, leaves, [
            "$F + $F", "$F - $I", "$F * $F", "$F / (1.3 + abs($F))", "$F if $B else $F", "u[$K]",
            "max($F, $F)", "min($F, $I) * 1.0", "math.tanh($F)", "$A.sum()", "$A @ $A", "$A[$K]",
            "$A.max()", "$F % 1.7123", "$F % -0.9321", "helper(v, $F)", "($F, $F, $F)[$K]",
            "sum(e * $F for e in $A if e > 0.01)", "rng.uniform(-1, 1 + abs($F))", "$F * $B",
        ])  # fmt: skip

    def whole(self, depth):
        return self.one_of(depth, ["i", "j", "2", "-3", "int(rng.integers(-2, 3))", "n[1]"], [
            "$I + $I", "$I - $I", "$I * $I", "$I // 3", "$I // -2", "$I % 5", "$I % -4", "-$I",
            "$I // (1 + abs($I))", "$I % (-1 - abs($I))", "$I if $B else $I", "$I or $I",
            "int($F + 0.0123)", "math.floor($F + 0.0123)", "round($F + 0.0123)", "int($B)",
            "$I + $B", "$I & $I", "$I ^ $I", "$I >> 1", "~$I", "n[$K]", "n.sum()", "abs($I)",
            "rng.poisson(1.5)", "np.sum($A > 0.0123)", "max($I, $I, $I)",
        ])  # fmt: skip

    def index(self, depth):
        return f"({self.whole(depth)}) % 6 - 3"

    def test(self, depth):
        return self.one_of(depth, ["rng.random() < 0.5", "a > 0.0123", "i < j", "j % 2 == 0"], [
            "$F < $F + 0.0123", "$I == $I", "$I <= $I < $I", "$B and $B", "$B or $B", "not $B",
            "$I in (0, 2, -3)", "($A > 0.0123).any()", "all(e < $F + 0.0123 for e in $A)",
        ])  # fmt: skip

    def array(self, depth):
        return self.one_of(depth, ["u", "v", "u", "v", "np.ones(3)", "rng.normal(size=3)"], [
            "$A + $A", "$A * $F", "$A[::-1]", "$A if $B else $A", "$A.copy()", "np.roll($A, 1)",
            "np.where($A > 0.0123, $A, $F)", "np.array([$F, $F, $F])", "np.tanh($A)", "$A - n",
        ])  # fmt: skip

    def block(self, depth, in_loop):
        lines = []
        for _ in range(self.rng.randint(1, 3)):
            lines += self.statement(depth, in_loop)
        return [f"    {line}" for line in lines]

    def statement(self, depth, in_loop):
        def line(*choices):
            return self.one_of(2, choices, choices)

        kind, count = self.rng.random(), f"count{depth}"
        if depth and kind < 0.25:
            lines = [line("if $B:"), *self.block(depth - 1, in_loop)]
            return lines + ["else:", *self.block(depth - 1, in_loop)] * self.rng.randint(0, 1)
        if depth and kind < 0.35:
            head = line("for j in range($I % 4):", "for _ in range(2):", "for b in $A.copy():")
            lines = [head, *self.block(depth - 1, True)]
            return lines + ["else:", *self.block(0, in_loop)] * (self.rng.random() < 0.3)
        if depth and kind < 0.42:
            head = [f"{count} = 0", line(f"while {count} < 3 and $B:"), f"    {count} += 1"]
            return head + self.block(depth - 1, True)
        if kind > 0.88:
            leave = self.rng.choice(["break", "continue"] * in_loop + [_RETURN])
            return [line("if $B:"), f"    {leave}"]
        return [line(
            "a = math.sin($F)", "b = math.sin($F)", "a, b = b, math.cos($F)", "i = $I % 11 - 5",
            "j = $I % 7 - 3", "i, j = j, i", "u = $A", "v = $A", "u, v = v, u", "u[$K] = $F",
            "v[$K] += math.sin($F)", "u *= 0.5", "v[:] = np.sin($A)", "n[$K] = $I % 9 - 4",
            "u[1:] = v[:-1]", "u[v > 0.0123] = math.sin($F)", "n[0], n[2] = n[2], n[0]",
        )]  # fmt: skip


_RETURN = "return a, b, i, j, np.sin(u), np.sin(v), n"


def random_step(seed):
    """The function, and its source."""
    writer = _Writer(seed)
    body = writer.block(3, False) + writer.block(2, False)
    source = "\n".join(
        ["def step(x, rng):", "    a, b, i, j, u, v, n = x", *body, f"    {_RETURN}"]
    )
    scope = {"math": math, "np": np, "helper": _helper, "__name__": __name__}
    exec(source, scope)
    return scope["step"], source
