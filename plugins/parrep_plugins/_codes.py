"""The numbers that stand for labels in lanes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

LaneFunction = Callable[[Any, Any], Any]


def numbered(labels: Sequence[Hashable]) -> Callable[[Hashable], int | None]:
    """The `code_of` of a partition that codes a label by its place, and no state by -1."""
    return lambda label: -1 if label is None else labels.index(label) if label in labels else None


def own_code(label: object, size: int) -> NDArray[np.float64] | None:
    """The label itself, if it is `size` numbers that floats hold exactly."""
    parts = label if isinstance(label, tuple) else (label,)
    exact = all(isinstance(part, Real | np.bool_) and abs(float(part)) < 2**53 for part in parts)
    return np.array(parts, dtype=np.float64) if exact and 0 < len(parts) == size else None


def as_tuple(entries: Iterable[LaneFunction]) -> LaneFunction:
    """Tuples stay in registers, but compiled code can only grow them one function at a time."""
    return functools.reduce(_with_entry, entries, lambda x, data: ())


def _with_entry(earlier: LaneFunction, entry: LaneFunction) -> LaneFunction:
    return lambda x, data: earlier(x, data) + (entry(x, data),)  # noqa: RUF005
