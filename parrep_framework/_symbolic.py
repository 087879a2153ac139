"""From a checked formula to SymPy, and from SymPy to a lane function."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

from parrep_framework import lanes
from parrep_framework._errors import InputError

_COORDINATES = sympy.symbols("x y z", real=True)
_NAMES = {"pi": sympy.Float(math.pi), "e": sympy.Float(math.e)} | {s.name: s for s in _COORDINATES}
_NUMERIC: dict[str, Callable[..., Any]] = {
    "abs": np.abs, "atan": np.arctan, "cos": lanes.cos, "cosh": np.cosh, "exp": lanes.exp,
    "log": lanes.log, "sign": np.sign, "sin": lanes.sin, "sinh": np.sinh, "sqrt": np.sqrt,
    "tan": np.tan, "tanh": np.tanh, "power": np.power,
}  # fmt: skip
_LARGEST_PRODUCT = 64
"""Whole powers up to this are multiplied out, since a call of `pow` stops vectorisation."""


class _Abs(sympy.Function):  # type: ignore[misc]
    """SymPy's own would expand into real and imaginary parts."""

    def fdiff(self, argindex: int = 1) -> Any:
        return _Sign(self.args[0])


class _Sign(sympy.Function):  # type: ignore[misc]
    pass


class _Power(sympy.Function):  # type: ignore[misc]
    """With a constant exponent. SymPy's own derivative divides by the base, which may be 0."""

    def fdiff(self, argindex: int = 1) -> Any:
        base, exponent = self.args
        return exponent * _power(base, exponent - 1)


def value(text: str, tree: ast.expr) -> Callable[[Any, Any], Any]:
    return _lane_function(text, lambda: [_expression(tree)], as_tuple=False)


def gradient(text: str, tree: ast.expr, dimension: int) -> Callable[[Any, Any], Any]:
    def derivatives() -> list[Any]:
        expression = _expression(tree)
        found = [expression.diff(coordinate) for coordinate in _COORDINATES[:dimension]]
        return found + [sympy.Integer(0)] * (dimension - len(found))

    return _lane_function(text, derivatives, as_tuple=True)


def _expression(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return _number(float(number))
        case ast.Name(id=name):
            return _NAMES[name]
        case ast.UnaryOp(op=sign, operand=operand):
            return -_expression(operand) if isinstance(sign, ast.USub) else _expression(operand)
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            inner = _expression(argument)
            if inner.is_number:
                return _number(_NUMERIC[name](float(inner)))
            if name == "sqrt":
                return _power(inner, sympy.Float(0.5))
            return _Abs(inner) if name == "abs" else getattr(sympy, name)(inner, evaluate=False)
        case ast.BinOp(op=ast.Pow(), left=left, right=right):
            return _power(_expression(left), _expression(right))
    additive = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    family = ast.Add | ast.Sub if additive else ast.Mult | ast.Div
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, family):
        operand = _expression(node.right)
        if isinstance(node.op, ast.Div):
            operand = _power(operand, sympy.Integer(-1))
        operands.append(-operand if isinstance(node.op, ast.Sub) else operand)
        node = node.left
    result = (sympy.Add if additive else sympy.Mul)(_expression(node), *operands)
    return _number(float(result)) if result.is_number else result


def _number(number: float) -> Any:
    """Constants fold in floating point: exact arithmetic would never finish 9^9^9."""
    if not math.isfinite(number):
        raise ArithmeticError("a constant in it is not a finite real number")
    small_whole = number == int(number) and abs(number) <= _LARGEST_PRODUCT
    return sympy.Integer(int(number)) if small_whole else sympy.Float(number)


def _power(base: Any, exponent: Any) -> Any:
    if base.is_number and exponent.is_number:
        return _number(np.power(float(base), float(exponent)))
    if base.is_number and float(base) > 0:
        return sympy.exp(_number(math.log(float(base))) * exponent, evaluate=False)
    if not exponent.is_number:
        return sympy.Pow(base, exponent, evaluate=False)
    return base ** int(exponent) if float(exponent) in (0, 1) else _Power(base, exponent)


def _lane_function(
    text: str, make: Callable[[], Sequence[Any]], as_tuple: bool
) -> Callable[[Any, Any], Any]:
    writer = _Writer()
    try:
        with np.errstate(all="ignore"):
            results = [writer.name_of(expression) for expression in make()]
    except (ArithmeticError, TypeError, RecursionError) as error:
        raise InputError(
            f"The formula {text[:60]!r} has no real value or derivative: {error}. Check it for a "
            "division by zero, or a root or logarithm of a negative number."
        ) from None
    lines = [*writer.lines, f"return ({', '.join(results)}{',' * as_tuple})"]
    namespace: dict[str, Any] = {"__name__": "formula", **_NUMERIC}
    exec("def formula(x, data):\n    " + "\n    ".join(lines), namespace)
    function: Callable[[Any, Any], Any] = namespace["formula"]
    return function


class _Writer:
    """Writes one assignment for each distinct subexpression."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names: dict[str, str] = {}
        self._written: dict[Any, str] = {}

    def name_of(self, expression: Any) -> str:
        if expression.is_Number or (expression.is_Atom and expression.is_number):
            return f"({float(_number(float(expression)))!r})"
        if expression not in self._written:
            self._written[expression] = self._write(expression)
        return self._written[expression]

    def _write(self, expression: Any) -> str:
        if expression.is_Symbol:
            return self._assign(f"x[{_COORDINATES.index(expression)}] * 1.0")
        if expression.is_Pow or isinstance(expression, _Power):
            base, exponent = expression.args
            return self._power(self.name_of(base), exponent)
        names = [self.name_of(argument) for argument in expression.args]
        if expression.is_Add or expression.is_Mul:
            total = names[0]
            for name in names[1:]:
                total = self._assign(f"{total} {'+' if expression.is_Add else '*'} {name}")
            return total
        function = expression.func.__name__.strip("_").lower()
        if function not in _NUMERIC:
            raise ArithmeticError(f"it needs {function}")
        return self._assign(f"{function}({names[0]})")

    def _power(self, base: str, exponent: Any) -> str:
        halves = 2 * float(exponent) if exponent.is_Number else math.inf
        if not (halves.is_integer() and 0 < abs(halves) <= 2 * _LARGEST_PRODUCT):
            return self._assign(f"power({base}, {self.name_of(exponent)})")
        whole, half = divmod(abs(int(halves)), 2)
        factors = [f"sqrt({base})"] * half
        while whole:
            factors += [base] * (whole & 1)
            if whole := whole >> 1:
                base = self._assign(f"{base} * {base}")
        product = " * ".join(factors)
        return self._assign(product if halves > 0 else f"1.0 / ({product})")

    def _assign(self, code: str) -> str:
        if code not in self._names:
            self._names[code] = f"t{len(self._names)}"
            self.lines.append(f"{self._names[code]} = {code}")
        return self._names[code]
