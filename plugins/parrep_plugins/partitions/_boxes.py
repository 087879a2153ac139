from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework import InputError
from parrep_framework.arguments import numbers
from parrep_framework.lanes import LaneValue, where
from parrep_plugins._codes import numbered
from parrep_plugins._coordinates import Coordinates
from parrep_plugins.partitions._points import MOST_LOOPED, as_floats, as_rows

Name = TypeVar("Name", str, int)


@attrs.frozen(init=False, eq=False)
class Boxes(Generic[Name]):
    """Named boxes, lower <= x < upper on every axis. What lies in none is in no state.

    Each box is `[lower, upper]`: two numbers, or two corners. A bound may be infinite.
    """

    names: tuple[Name, ...]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]

    def __init__(self, boxes: Mapping[Name, Any]) -> None:
        if not isinstance(boxes, Mapping) or not boxes:
            raise InputError(f"boxes must map names to [lower, upper], got {boxes!r}.")
        corners = {name: _corners(name, box) for name, box in boxes.items()}
        if len({len(lower) for lower, _ in corners.values()}) > 1:
            raise InputError("boxes differ in their number of axes. Give all the same number.")
        for (one, a), (other, b) in itertools.combinations(corners.items(), 2):
            if (np.maximum(a[0], b[0]) < np.minimum(a[1], b[1])).all():
                raise InputError(f"boxes {one!r} and {other!r} overlap. States must be disjoint.")
        lower, upper = (np.array(side) for side in zip(*corners.values(), strict=True))
        self.__attrs_init__(tuple(corners), lower, upper)

    @functools.cached_property
    def _sides(self) -> list[tuple[Name, list[tuple[int, float, float]]]]:
        axes, corners = range(self.lower.shape[1]), (self.lower.tolist(), self.upper.tolist())
        return [
            (name, list(zip(axes, lower, upper, strict=True)))
            for name, lower, upper in zip(self.names, *corners, strict=True)
        ]

    def state_of(self, x: Coordinates) -> Name | None:
        point = as_floats(x)
        if len(point) != self.lower.shape[1] or self.lower.size > MOST_LOOPED:
            return self.states_of(np.asarray(x)[None])[0]
        for name, sides in self._sides:
            for axis, lower, upper in sides:
                if not lower <= point[axis] < upper:
                    break
            else:
                return name
        return None

    def states_of(self, positions: NDArray[Any]) -> list[Name | None]:
        rows = as_rows(positions, self.lower.shape[1], "the boxes have")[:, None]
        inside = np.all((self.lower <= rows) & (rows < self.upper), axis=2)
        found = np.where(inside.any(axis=1), inside.argmax(axis=1), -1)
        return [self.names[box] if box >= 0 else None for box in found.tolist()]

    def bounds(self, state: Name) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        box = self.names.index(state)
        return self.lower[box], self.upper[box]

    def lane_value(self, x: object) -> LaneValue:
        count, axes = self.lower.shape

        def code(x: Any, data: Any) -> Any:
            lower, upper = data
            found = -1.0
            for box in range(count):
                inside = True
                for axis in range(axes):
                    inside = inside & (lower[box, axis] <= x[axis]) & (x[axis] < upper[box, axis])
                found = where(inside, float(box), found)
            return found

        return LaneValue(code, (self.lower, self.upper), code_of=numbered(self.names))


def _corners(name: object, box: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    if isinstance(box, Mapping) and set(box) == {"lower", "upper"}:
        box = box["lower"], box["upper"]
    if not isinstance(box, list | tuple | np.ndarray) or len(box) != 2:
        raise InputError(f"boxes.{name} must be [lower, upper], got {box!r}.")
    lower, upper = (numbers(f"boxes.{name}", corner, infinite=True).ravel() for corner in box)
    if lower.shape != upper.shape or (lower >= upper).any():
        raise InputError(
            f"boxes.{name} must be [lower corner, upper corner], with the first below the second "
            f"on every axis, got {box!r}."
        )
    return lower, upper
