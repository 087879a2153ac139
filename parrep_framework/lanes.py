"""A second form of a chain, for experts: a function of a position and of draws made in advance.

A kernel's `lane_step` and a partition's or observable's `lane_value` return plain Python functions
for one position. They are compiled in place of `step` and `state_of`, by numba where need be. A
function that is not compiled is applied to a NumPy batch instead: `x[i]`, `uniform[i]` and
`normal[i]` are then arrays with one entry a replica.

Code without branches serves both ways, and vectorises if it takes `exp`, `log`, `sin` and `cos`
from this module. Compiled, `sin` and `cos` are within 5e-16 of the truth for |x| <= 1e9, and `exp`
and `log` within a relative 5e-16. Reading past an array is an error.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from parrep_framework._errors import ParRepError
from parrep_framework._members import own_member

__all__ = ["LaneStep", "LaneValue", "NoLanes", "cos", "exp", "log", "own_member", "sin", "where"]


class NoLanes(ParRepError):
    """Raised by `lane_step` or `lane_value` to decline. The result reports the message."""


@attrs.frozen(eq=False)
class LaneStep:
    """One step of a kernel, with the same law as its `step`.

    `function(x, uniform, normal, data)` changes `x` in place. `x` is the flattened position, so a
    scalar position is `x[0]`. `uniform` and `normal` hold fresh draws: uniform on [0, 1) with 52
    random bits, and standard normal.
    """

    function: Callable[[Any, Any, Any, Any], None]
    data: tuple[Any, ...] = ()
    """Read-only numbers and NumPy arrays. Changing their values needs no new compilation."""
    uniforms: int = attrs.field(default=0, kw_only=True)
    normals: int = attrs.field(default=0, kw_only=True)
    dtype: type[float] | type[int] = attrs.field(default=float, kw_only=True)
    """Whether the entries of `x` are 64-bit floats or 64-bit integers."""
    repeat: int = attrs.field(default=1, kw_only=True)
    """How many calls of `function`, each with fresh draws, make one step."""
    compile: bool = attrs.field(default=True, kw_only=True)
    """False asks for NumPy batches, without an attempt to compile."""


@attrs.frozen(eq=False)
class LaneValue:
    """A function of the position: an observable's value, or a code for a partition's state.

    `function(x, data)` returns a number, or a tuple of `size` numbers of one type. A partition may
    use any codes, provided that two positions share a code exactly when they share a label.
    """

    function: Callable[[Any, Any], Any]
    data: tuple[Any, ...] = ()
    size: int = attrs.field(default=1, kw_only=True)
    code_of: Callable[[Any], Any] | None = attrs.field(default=None, kw_only=True)
    """For a partition: a label's code, or None if it is no label. Merging states needs it."""

    @classmethod
    def of(cls, function: Callable[[Any], Any], x: Any, *, size: int = 1) -> LaneValue:
        """The lane form of a function of positions like `x`, which is a number or a vector."""
        if np.ndim(x) > 1:
            raise NoLanes("a plain function of a position with several axes has no lane form")
        made: Any = (lambda x, data: function(x)) if np.ndim(x) else lambda x, data: function(x[0])
        made.is_plain = True  # the compiler would rather take `function` itself
        return cls(made, size=size)


def exp(x: Any) -> Any:
    """The exponential."""
    return np.exp(x)


def log(x: Any) -> Any:
    """The natural logarithm."""
    return np.log(x)


def sin(x: Any) -> Any:
    """The sine."""
    return np.sin(x)


def cos(x: Any) -> Any:
    """The cosine."""
    return np.cos(x)


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose without a branch."""
    return np.where(condition, if_true, if_false)[()]
