"""Formulas in x, y and z, such as `-2*cos(pi*x)`, for potentials and observables.

The text is parsed and checked against a whitelist, and is never evaluated as Python. What runs is
code written from its symbolic form, out of numbers and the functions listed here.
"""

from __future__ import annotations

import ast
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from parrep_framework._errors import InputError, suggest
from parrep_framework.lanes import LaneValue

__all__ = ["Formula"]

MAX_LENGTH = 10_000
MAX_NESTING = 50

_FUNCTIONS = ("abs", "atan", "cos", "cosh", "exp", "log", "sin", "sinh", "sqrt", "tan", "tanh")
_CONSTANTS = {"pi": math.pi, "e": math.e}
_COORDINATES = ("x", "y", "z")
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_GRAMMAR = (
    "A formula may hold numbers, x, y, z, pi, e, the operators + - * / ^, parentheses and the "
    f"functions {', '.join(_FUNCTIONS)}."
)


@attrs.frozen(slots=False)
class Formula:
    """A real function of a position's first three coordinates. `^` and `**` mean power.

    >>> Formula("x^2 + 2*y")([3.0, 1.0])
    11.0
    """

    text: str

    def __attrs_post_init__(self) -> None:
        _parse(self.text)

    @functools.cached_property
    def dimension(self) -> int:
        """The fewest coordinates that a position needs."""
        used = {node.id for node in ast.walk(_parse(self.text)) if isinstance(node, ast.Name)}
        return max((axis + 1 for axis, name in enumerate(_COORDINATES) if name in used), default=1)

    def __call__(self, x: Any) -> float:
        with np.errstate(all="ignore"):
            return float(self._value(self._coordinates(x), ()))

    def lane_value(self, x: Any) -> LaneValue:
        self._coordinates(x)
        return LaneValue(self._value)

    def gradient(self, dimension: int) -> LaneValue:
        """The symbolic gradient, as a lane function that returns a tuple of floats."""
        from parrep_framework import _symbolic

        self._coordinates(np.zeros(dimension))
        return LaneValue(
            _symbolic.gradient(self.text, _parse(self.text), dimension), size=dimension
        )

    @functools.cached_property
    def _value(self) -> Callable[[Any, Any], Any]:
        from parrep_framework import _symbolic

        return _symbolic.value(self.text, _parse(self.text))

    def _coordinates(self, x: Any) -> Any:
        coordinates = np.ravel(x)
        if len(coordinates) < self.dimension:
            raise InputError(
                f"The formula {_shown(self.text)} uses {_COORDINATES[self.dimension - 1]}, but "
                f"the position has {len(coordinates)} coordinate(s). Give a start with "
                f"{self.dimension}."
            )
        return coordinates


def _shown(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _parse(text: str) -> ast.expr:
    if not isinstance(text, str):
        raise InputError(f"A formula must be a string such as 'x^2', got {text!r}.")
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"A formula may have {MAX_LENGTH:,} characters, got {len(text):,}. "
            "Write a longer one as a Python function."
        )
    source = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
    try:
        if "#" in source:
            raise SyntaxError("# is not allowed")
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            tree = ast.parse(source, mode="eval").body
        _check(tree, 0)
    except InputError as error:
        raise InputError(f"In the formula {_shown(text)}: {error}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"The formula {_shown(text)} is nested too deeply. Simplify it.") from None
    except (SyntaxError, ValueError) as error:
        raise InputError(
            f"Cannot read the formula {_shown(text)}: {getattr(error, 'msg', error)}. "
            f"Write products with *, as in 2*x. {_GRAMMAR}"
        ) from None
    return tree


def _check(node: ast.expr, depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"it is nested more than {MAX_NESTING} deep. Simplify it.")
    # A long sum leans left in the tree, but is not nested in any sense that a user would see.
    while isinstance(node, ast.BinOp) and isinstance(node.op, _OPERATORS):
        _check(node.right, depth + 1)
        depth += isinstance(node.op, ast.Pow)
        node = node.left
    match node:
        case ast.Constant(value=number) if type(number) in (int, float):
            return
        case ast.Name(id=name):
            if name not in (*_COORDINATES, *_CONSTANTS):
                raise InputError(
                    f"{name!r} is unknown. {suggest(name, [*_COORDINATES, *_CONSTANTS])}"
                )
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            _check(operand, depth + 1)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            if name not in _FUNCTIONS:
                raise InputError(f"the function {name!r} is unknown. {suggest(name, _FUNCTIONS)}")
            _check(argument, depth + 1)
        case _:
            raise InputError(f"{_shown(ast.unparse(node))} is not allowed. {_GRAMMAR}")
